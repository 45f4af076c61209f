import os
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
from data_files.made_up import (
    SAMPLE_GAPS,
    SAMPLES,
    missing,
    noise,
    read,
    refusal,
    save_hdf5,
    save_ldc,
    save_npy,
    save_text,
    tone,
)
from numpy.testing import assert_allclose, assert_array_equal

from hpcgaps._data.files.table import MAX_STORED_SAMPLES, check_size
from hpcgaps._data.series import Series
from hpcgaps._data.write import write_series
from hpcgaps._errors import InputError, StorageError

X, Y, Z = tone(1), tone(2), tone(3)
TIMES = 100 + 5.0 * np.arange(2000)
EXPECTED = {
    "X": X,
    "Y": Y,
    "Z": Z,
    "A": (Z - X) / 2**0.5,
    "E": (X - 2 * Y + Z) / 6**0.5,
    "T": (X + Y + Z) / 3**0.5,
}


@pytest.mark.parametrize("channels", ["X", "Y", "Z", ["A", "E", "T"]])
@pytest.mark.parametrize(
    ("name", "t0", "dt", "gaps"),
    [
        ("ldc_radler", 0, 15, []),
        ("ldc_spritz", 8899200, 5, SAMPLE_GAPS),
        ("mojito_l1", 97729089.327664, 5, SAMPLE_GAPS),
    ],
)
def test_community_samples(name, t0, dt, gaps, channels):
    series = read(SAMPLES / f"{name}.h5", channels=channels)
    assert (series.t0, series.dt, list(series.channels)) == (t0, dt, list(channels))
    for channel, values in series.channels.items():
        expected = EXPECTED[channel].copy()
        expected[gaps] = np.nan
        assert_allclose(values, expected, rtol=0, atol=1e-35)


def test_mojito_gives_generation_and_orbits_and_the_configuration_wins():
    path = SAMPLES / "mojito_l1.h5"
    assert (read(path).tdi, read(path).orbits) == (2, path)
    series = read(path, tdi=1.5, orbits="keplerian", t0=0, dt=2.5)
    assert (series.tdi, series.orbits, series.t0, series.dt) == (1.5, "keplerian", 0, 2.5)
    assert sum("overrides the file's" in note for note in series.notes) == 4


def _npz(path, **arrays):
    with open(path, "wb") as stream:
        np.savez_compressed(stream, **arrays)


def _npy(path, array):
    with open(path, "wb") as stream:
        np.save(stream, array)


MATRIX = np.column_stack([TIMES, X, Y, Z])
WRITERS = {
    "npy": (lambda p: _npy(p, MATRIX), {}),
    "npy rows": (lambda p: _npy(p, MATRIX.T), {}),
    "npy big-endian": (lambda p: _npy(p, MATRIX.astype(">f8")), {}),
    "npy records": (lambda p: _npy(p, np.rec.fromarrays([Z, Y, X, TIMES], names="Z,Y,X,time")), {}),
    "npy without times": (lambda p: _npy(p, MATRIX[:, 1:]), {"dt": 5, "t0": 100}),
    "npy of A and E": (lambda p: _npy(p, np.c_[TIMES, EXPECTED["A"], EXPECTED["E"]]), {}),
    "npy named": (lambda p: _npy(p, MATRIX[:, ::-1]), {"columns": ["Z", "Y", "X", "t"]}),
    "npz": (lambda p: _npz(p, t=TIMES, x=X, y=Y, z=Z), {}),
    "npz scalars": (lambda p: _npz(p, dt=5, t0=100, A=EXPECTED["A"], E=EXPECTED["E"], T=Z), {}),
    "npz matrix": (lambda p: _npz(p, times=TIMES, data=MATRIX[:, 1:]), {}),
    "hdf5 matrix": (lambda p: save_hdf5(p, {"my/data": MATRIX}), {}),
    "hdf5 group": (lambda p: save_hdf5(p, {"a/X": X, "a/Y": Y, "a/Z": Z, "b": Z}, fs=0.2, t0=100), {}),
    "hdf5 chosen": (lambda p: save_hdf5(p, {"a": MATRIX, "b": 2 * MATRIX}), {"dataset": "/a"}),
    "hdf5 own names": (
        lambda p: save_hdf5(p, {"clock": TIMES, "tdi/one": EXPECTED["A"], "tdi/two": EXPECTED["E"]}),
        {"dataset": {"t": "clock", "A": "tdi/one", "E": "tdi/two"}},
    ),
    "hdf5 in hertz": (
        lambda p: save_hdf5(p, {"d": MATRIX * [1, 3e14, 3e14, 3e14]}, units="Hz", laser_frequency=3e14),
        {},
    ),
    "text": (lambda p: np.savetxt(p, MATRIX), {}),
    "text commented header": (lambda p: np.savetxt(p, MATRIX[:, ::-1], header="made today\nZ Y X t"), {}),
    "text in hours": (
        lambda p: np.savetxt(p, MATRIX / [3600, 1, 1, 1], delimiter=",", header="T [h],X,Y,Z", comments=""),
        {},
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_layout_is_detected_from_content(tmp_path, form):
    write, keys = WRITERS[form]
    write(tmp_path / "data.bin")
    series = read(tmp_path / "data.bin", channels=["A", "E"], **keys)
    assert (series.t0, series.dt) == (pytest.approx(100, rel=1e-15), 5)
    assert (series.tdi, series.orbits) == (1.5, "equal-arm")
    for name in "AE":
        assert_allclose(series.channels[name], EXPECTED[name], rtol=0, atol=1e-35)


def test_a_single_dataset_is_the_requested_channel(tmp_path):
    series = read(save_hdf5(tmp_path / "a.h5", {"strain": Y, "time": TIMES}), channels="Y")
    assert_array_equal(series.channels["Y"], Y)
    assert "channels" not in series.unstated


def test_names_give_the_generation(tmp_path):
    path = save_hdf5(tmp_path / "a.h5", {"X1": X, "X2": Y}, dt=5)
    assert "data.tdi" in refusal(path)
    assert_array_equal(read(path, tdi=2).channels["X"], Y)
    assert read(path, dataset="X2").tdi == 2


def test_each_channel_has_its_own_gaps(tmp_path):
    matrix = MATRIX.copy()
    matrix[10, 1], matrix[20, 2], matrix[30, [1, 3]] = np.nan, -np.inf, np.inf
    series = read(save_npy(tmp_path / "a.npy", matrix), channels=["A", "E"])
    assert (missing(series, "A"), missing(series, "E")) == ([10, 30], [10, 20, 30])


@pytest.mark.parametrize("orbits", ["keplerian", SAMPLES / "keplerian_orbits.h5"])
def test_written_series_reads_back(tmp_path, orbits):
    channels = {name: noise(70_000, 10 / 3, 2, seed, name) for seed, name in enumerate("AET")}
    channels["E"][5:50] = np.nan
    truths = ({"frequency": 1e-3, "phase": 7.0}, {"frequency": 2e-3, "fdot": 1e-17, "declination": -1.0})
    series = Series(channels, 1e8 / 3, 10 / 3, 2, orbits, truths=truths)
    write_series(tmp_path / "new" / "a.h5", series)
    again = read(tmp_path / "new" / "a.h5", channels=["A", "E", "T"])
    assert (again.fingerprint(), again.orbits, again.truths) == (series.fingerprint(), orbits, truths)
    assert os.listdir(tmp_path / "new") == ["a.h5"]
    with h5py.File(tmp_path / "new" / "a.h5") as file:
        assert (file["obs/tdi"].shape, file["obs/tdi"].dtype.names) == ((70_000, 1), ("t", "A", "E", "T"))
        assert file["obs/tdi"].attrs["coord"] == "t"


def test_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = save_text(tmp_path / "a.h5", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        write_series(path, Series({"X": X}, 0, 5, 1.5))
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["a.h5"])
    with pytest.raises(InputError, match="is a folder"):
        write_series(tmp_path, Series({"X": X}, 0, 5, 1.5))


def test_lost_orbit_file_can_be_replaced(tmp_path):
    path = save_ldc(tmp_path / "a.h5", X, orbits="gone.h5")
    assert "gone.h5, which is not there" in refusal(path)
    assert read(path, orbits="keplerian").orbits == "keplerian"


@pytest.mark.parametrize("kind", ["text", "wrong columns", "huge"])
def test_unusable_truths_do_not_stop_a_run(tmp_path, kind):
    path = shutil.copy(SAMPLES / "ldc_spritz.h5", tmp_path)
    with h5py.File(path, "a") as file:
        if kind == "huge":
            file.create_dataset("sky/cat", (30_000_000, 1), [("Frequency", float)], chunks=True)
        else:
            file["sky/cat"] = "none" if kind == "text" else np.zeros((2, 1), [("Mass1", float)])
    series = read(path)
    assert series.truths == ()
    assert any("list of sources is not shown" in note for note in series.notes)


@pytest.mark.parametrize("form", ["npy", "npz", "hdf5 matrix", "text"])
@pytest.mark.parametrize("kept", [0.001, 0.503, 0.9995])
def test_truncated_file(tmp_path, form, kept):
    path = tmp_path / "data.bin"
    WRITERS[form][0](path)
    os.truncate(path, int(kept * path.stat().st_size))
    message = refusal(path)
    assert message.startswith(str(path))
    assert "truncated" in message or "cut short" in message or "complete" in message


@pytest.mark.parametrize(
    ("datasets", "keys", "words"),
    [
        ({"a": MATRIX, "b": MATRIX}, {}, "a (2000, 4), b (2000, 4). Choose with data.dataset"),
        ({"a": MATRIX}, {"dataset": "b"}, 'no dataset "b". Name one of: a (2000, 4)'),
        ({"t": TIMES, "A": X, "E": Y}, {"channels": "X"}, "no channel X; the columns are: A, E, t"),
        ({"t": TIMES, "X": X}, {"channels": "A"}, "no channel A, nor X, Z"),
        ({"t": TIMES, "X": X[1:]}, {}, "X has 1,999, t has 2,000"),
        ({"X": X}, {}, "Set data.dt"),
        ({"X": X, "dt": "fast"}, {}, "attribute dt is 'fast'"),
        ({"X": X * 1j}, {"dt": 5}, "complex"),
        ({"X": X * np.nan}, {"dt": 5}, "every sample of X is missing"),
        ({"a": np.zeros((9, 9, 9))}, {"dataset": "a"}, "shape (9, 9, 9)"),
        ({"a": MATRIX[:, :3]}, {}, "data.columns"),
        ({"a": MATRIX}, {"columns": ["t", "X"]}, "2 names for 4 columns"),
        ({"X": X[:0]}, {"dataset": "X"}, "fewer than two samples"),
        ({}, {}, "no dataset could be"),
    ],
)
def test_bad_content_is_explained(tmp_path, datasets, keys, words):
    path = save_hdf5(tmp_path / "a.h5", datasets)
    message = refusal(path, **keys)
    assert message.startswith(str(path))
    assert words in message


@pytest.mark.parametrize(("form", "offset"), [("npy", 18), ("hdf5 matrix", 100)])
def test_damaged_header(tmp_path, form, offset):
    WRITERS[form][0](tmp_path / "data.bin")
    with open(tmp_path / "data.bin", "r+b") as stream:
        stream.seek(offset)
        stream.write(bytes(64))
    assert "damaged" in refusal(tmp_path / "data.bin")


def test_what_is_not_a_data_file(tmp_path):
    assert "No such file" in refusal(tmp_path / "none.h5")
    assert "Is a directory" in refusal(tmp_path)
    assert "no rows of numbers" in refusal(save_text(tmp_path / "empty.h5", ""))
    assert "binary file" in refusal(save_text(tmp_path / "a.gz", "\x1f\x8b\x08\x00abcdefgh", "latin-1"))
    assert "Python objects" in refusal(save_npy(tmp_path / "a.npy", np.array([{"X": 1}])))


def test_size_is_refused_before_allocating(tmp_path):
    check_size(int(4 * 365.25 * 86400 / 2.5), "four years")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("obs/tdi", (MAX_STORED_SAMPLES + 1, 1), [("t", float), ("X", float)], chunks=True)
    wild = save_ldc(tmp_path / "b.h5", X, times=np.append(TIMES[:-1], 1e15))
    tracemalloc.start()
    messages = refusal(tmp_path / "a.h5"), refusal(wild)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all("exceed the limit of 2,147,483,64" in message for message in messages)
    assert "row 2000: the time jumps" in messages[1]
    assert peak < 10e6


def test_memory_is_little_more_than_the_channel(tmp_path):
    size = 3_000_000
    path = save_hdf5(tmp_path / "a.h5", {"a": np.c_[5.0 * np.arange(size), np.tile(tone(1, size), (3, 1)).T]})
    tracemalloc.start()
    series = read(path, channels="X")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.7 * series.channels["X"].nbytes
