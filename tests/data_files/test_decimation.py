"""Oversampled files: the band is kept as it is, nothing aliases, and no gap's content gets through."""

import tracemalloc

import h5py
import numpy as np
import pytest
from data_files.made_up import noise, read, refusal, save_hdf5, save_ldc, save_npy, warnings_of
from numpy.testing import assert_allclose
from scipy import signal

from hpcgaps._data import sampling
from hpcgaps._data.decimation import Decimation, Decimator
from hpcgaps._data.files import archive
from hpcgaps._instrument.noise import instrument_psd

DT, SIZE = 0.25, 1_000_003
TIMES = 1e6 + DT * np.arange(SIZE)
NOISE = noise(2**20, DT, tdi=2)[:SIZE]


def wave(times):
    return 1e-21 * np.cos(2 * np.pi * 2.7e-3 * times + 1)


def times_of(series):
    return series.t0 + series.dt * np.arange(series.size)


def save(path, values, **datasets):
    return save_hdf5(path, {"X2": values} | datasets, dt=DT, t0=1e6, orbits="keplerian")


@pytest.mark.parametrize(("highest", "dt"), [(1e-3, 30), (0.014, 20.25), (0.028, 10)])
def test_the_bands_set_the_factor_and_keep_their_signal(tmp_path, highest, dt):
    lines = sum(np.cos(2 * np.pi * (k / dt + 2.7e-3) * TIMES) for k in (1, -1, 2, -7, 19))  # all alias onto the wave
    series = read(save(tmp_path / "a.h5", wave(TIMES) + 1e-18 * lines), highest, check_level=False)
    assert series.dt == dt
    assert series.highest_frequency > highest
    assert_allclose(series.channels["X"], wave(times_of(series)), atol=1e-24)


@pytest.mark.parametrize("factor", [2, 7, 120])
def test_pieces_of_any_length_give_one_convolution(factor):
    decimator, values = Decimator(Decimation(factor)), NOISE[:20_000]
    cuts = np.sort(np.r_[np.random.default_rng(0).integers(0, len(values), 300), 5, 5, 6])
    kept = np.concatenate([decimator.add(piece) for piece in np.split(values, cuts)])
    taps = signal.firwin(24 * factor + 1, 1 / factor, window=("kaiser", 14.5))[:-1]
    assert_allclose(kept, np.correlate(values, taps)[::factor], atol=1e-30)


def test_the_noise_model_is_folded_as_the_noise_is(tmp_path):
    series = read(save(tmp_path / "a.h5", NOISE), 0.014)
    frequency, measured = signal.welch(series.channels["X"], 1 / series.dt, "blackman", 256)
    expected = series.decimation.folded(lambda f: instrument_psd(f, "X", 2), series.dt, frequency[8:-1])
    ratios = [part.mean() for part in np.array_split(measured[8:-1] / expected, 6)]
    assert_allclose(ratios, 1, atol=0.15)
    assert expected[-1] < 0.8 * instrument_psd(frequency[-2:-1], "X", 2)


@pytest.mark.parametrize("way", ["nan", "flags", "mask", "gaps", "absent rows", "zeros", "constant", "line"])
def test_every_kind_of_gap_gives_the_same_series(tmp_path, way):
    gap, values, keys, path = slice(131_000, 262_345), NOISE.copy(), {}, tmp_path / "a.h5"
    flags = np.zeros(SIZE, int)
    flags[gap] = 1
    line = np.linspace(values[gap.start - 1], values[gap.stop], gap.stop - gap.start + 2)[1:-1]
    values[gap] = {"nan": np.nan, "zeros": 0, "constant": 3e-20, "line": line}.get(way, 1e5 * values[gap])
    save(path, values, **{"tdi_flags": flags} if way == "flags" else {})
    if way == "absent rows":
        save_ldc(path, values[flags == 0], times=TIMES[flags == 0], tdi_generation=2)
    keys = {
        "mask": {"mask": save_npy(tmp_path / "mask.npy", 1 - flags)},
        "gaps": {"gaps": [[TIMES[gap.start], TIMES[gap.stop]]]},
        "zeros": {"zeros": "gap"},
    }.get(way, {})
    series, whole = read(path, 1e-3, **keys), read(save(tmp_path / "b.h5", NOISE), 1e-3)
    missing, times = np.isnan(series.channels["X"]), times_of(series)
    assert_allclose(series.channels["X"][~missing], whole.channels["X"][~missing], rtol=0, atol=1e-33)
    distance = np.maximum(TIMES[gap.start] - times, times - TIMES[gap.stop])
    assert missing[distance < 11.9 * 30].all()
    assert not missing[distance > 12.1 * 30].any()


def test_zeros_are_refused_though_the_filter_would_hide_them(tmp_path):
    values = np.where(np.abs(np.arange(SIZE) - 65_536) < 3, 0, NOISE)
    assert "1 run(s) of exact zeros, the first of 5 samples" in refusal(save(tmp_path / "a.h5", values), highest=1e-3)


def test_many_short_gaps_are_not_widened_more_than_they_must_be(tmp_path):
    for spacing, dt, warned in ((100_000, 8.5, False), (5000, 2.5, True)):
        values = np.where(np.arange(SIZE) % spacing == 4999, np.nan, NOISE)
        series = read(save(tmp_path / "a.h5", values), 1e-3)
        assert series.dt == pytest.approx(dt, abs=0.5)
        assert ("adds" in warnings_of(series)) == warned


def test_what_is_not_oversampled_or_is_wanted_whole_is_left_alone(tmp_path):
    path = save(tmp_path / "a.h5", NOISE)
    assert read(path).dt == read(path, 1e-3, decimation=1).dt == DT
    assert read(save_ldc(tmp_path / "b.h5", noise()), 1e-3).dt == 5
    assert "leaves under 256 samples" in refusal(path, decimation=10_000)


@pytest.mark.parametrize("form", ["hdf5", "npy", "npy rows", "npy fortran", "npz", "npz rows"])
def test_memory_does_not_follow_the_file(tmp_path, monkeypatch, form):
    """The thresholds from which times and NumPy's files are read in parts are lowered to meet this file."""
    size = 3_000_000
    matrix = np.c_[1e6 + DT * np.arange(size), np.resize(NOISE, size)]
    matrix = np.delete(matrix, slice(2_000_000, 2_200_000), axis=0)
    stored = {"rows": matrix.T.copy(), "fortran": np.asfortranarray(matrix)}.get(form.split()[-1], matrix)
    path = tmp_path / f"a.{form[:3]}"
    {"hdf": lambda: save_hdf5(path, {"a": stored}), "npy": lambda: np.save(path, stored)}.get(
        form[:3], lambda: np.savez(path, a=stored)
    )()
    expected = read(path, 1e-3)
    monkeypatch.setattr(sampling, "_MOST_ROWS_AT_ONCE", 2**20)
    monkeypatch.setattr(sampling, "_FIRST_ROWS", 2**16)
    monkeypatch.setattr(archive, "_MOST_BYTES_AT_ONCE", 2**20)
    tracemalloc.start()
    series = read(path, 1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert series.fingerprint() == expected.fingerprint()
    assert peak < (0.9 if form.startswith("npz") else 0.25) * matrix.nbytes  # a zip file seeks by reading


def test_a_long_time_column_is_checked_as_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_ROWS_AT_ONCE", 2**17)
    monkeypatch.setattr(sampling, "_FIRST_ROWS", 2**16)
    path = save_ldc(tmp_path / "a.h5", NOISE, 1e6, DT)
    with h5py.File(path, "a") as file:
        file["obs/tdi"][2**18] = file["obs/tdi"][2**18 - 1]
    assert "row 262145: the time" in refusal(path, highest=1e-3)
