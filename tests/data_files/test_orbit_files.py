import h5py
import numpy as np
import pytest
from data_files.made_up import SAMPLES, save_hdf5, save_text
from numpy.testing import assert_allclose, assert_array_equal

from hpcgaps._errors import InputError
from hpcgaps._instrument.orbit_files import read_positions

TIMES, POSITIONS = read_positions(SAMPLES / "keplerian_orbits.h5")


@pytest.mark.parametrize(("name", "t0", "size"), [("keplerian_orbits", -6e5, 165), ("mojito_l1", 97329089.327664, 6)])
def test_equatorial_files_are_rotated_to_the_ecliptic(name, t0, size):
    times, positions = read_positions(SAMPLES / f"{name}.h5")
    assert_array_equal(times, t0 + 2e5 * np.arange(size))
    x, y, z = positions.mean(axis=1).T
    assert np.abs(z).max() < 1e7
    assert_allclose(np.diff(np.unwrap(np.arctan2(y, x))), 2 * np.pi * 2e5 / 31_558_150, rtol=1e-3)
    assert_allclose(np.linalg.norm(positions - np.roll(positions, 1, axis=1), axis=-1), 2.5e9, rtol=0.01)


def test_rotation_keeps_the_equinox():
    with h5py.File(SAMPLES / "keplerian_orbits.h5") as file:
        assert_array_equal(POSITIONS[..., 0], file["tcb/x"][..., 0])


def test_older_files_in_the_ecliptic_are_left_as_they_are(tmp_path):
    first = {f"tcb/sc_{i + 1}": np.rec.fromarrays(POSITIONS[:, i].T, names="x,y,z") for i in range(3)}
    for path in (
        save_hdf5(tmp_path / "1.h5", first | {"tcb/t": TIMES}),
        save_hdf5(tmp_path / "2.h5", {"tcb/x": POSITIONS}, t0=-6e5, dt=2e5),
    ):
        times, positions = read_positions(path)
        assert_array_equal(times, TIMES)
        assert_array_equal(positions, POSITIONS)


@pytest.mark.parametrize(
    ("datasets", "words"),
    [
        ({"obs": TIMES}, "only obs"),
        ({"tcb/x": POSITIONS / 1e3}, "1 AU"),
        ({"tcb/x": POSITIONS[:, 0]}, "shape"),
        ({"tcb/x": POSITIONS[..., ::-1]}, "does not follow the ecliptic"),
    ],
)
def test_bad_orbits(tmp_path, datasets, words):
    with pytest.raises(InputError, match=words):
        read_positions(save_hdf5(tmp_path / "a.h5", datasets, t0=0, dt=2e5))


def test_what_is_not_an_orbit_file(tmp_path):
    with pytest.raises(InputError, match="no such orbit file"):
        read_positions(tmp_path / "none.h5")
    with pytest.raises(InputError, match="cannot be read"):
        read_positions(save_text(tmp_path / "a.h5", "text"))


def save_oem(folder, names="lisa{}.oem", frame="EME2000", encoding="utf-8", scale="TCB"):
    """The Keplerian sample, from a day after the LISA epoch, in two segments that share a state."""
    with h5py.File(SAMPLES / "keplerian_orbits.h5") as file:
        positions = file["tcb/x"][()] / 1e3
    stamps = np.datetime64("2035-01-02T00:00:00.500") + np.timedelta64(200_000, "s") * np.arange(len(positions))
    for craft in range(3):
        lines = ["CCSDS_OEM_VERS = 2.0  ", "CREATION_DATE = 2024-11-15T14:45:30", "ORIGINATOR = TEST", " "]
        for part in (slice(0, 81), slice(80, None)):
            lines += ["META_START", "OBJECT_NAME = LISA", "OBJECT_ID = 1", "CENTER_NAME = SUN", f"REF_FRAME = {frame}"]
            lines += [f"TIME_SYSTEM = {scale}", f"START_TIME = {stamps[part][0]}", f"STOP_TIME = {stamps[part][-1]}"]
            lines += ["META_STOP", ""]
            lines += [
                f"{t} {x} {y} {z} 0 0 0" for t, (x, y, z) in zip(stamps[part], positions[part, craft], strict=True)
            ]
        save_text(folder / names.format(craft + 1), "\n".join(lines), encoding)
    return tuple(str(folder / names.format(craft)) for craft in "123")


@pytest.mark.parametrize(("names", "encoding"), [("lisa{}.oem", "utf-8"), ("crema_2p0.oem{}", "utf-16")])
def test_oem_files_by_list_by_folder_or_by_one_of_them(tmp_path, names, encoding):
    files = save_oem(tmp_path, names, encoding=encoding)
    for source in (files, tmp_path, tmp_path / names.format(2)):
        times, positions = read_positions(source)
        assert_allclose(times, 86_400.5 + 2e5 * np.arange(165), rtol=0, atol=1e-6)
        assert_allclose(positions, POSITIONS, rtol=0, atol=1e-3)


def test_oem_times_in_tdb_count_from_the_same_instant(tmp_path):
    """By IAU 2006 Resolution B3, TDB falls behind TCB by L_B of the time since 1977."""
    since_1977 = (np.datetime64("2035-01-01") - np.datetime64("1977-01-01")) / np.timedelta64(1, "s")
    times, _ = read_positions(save_oem(tmp_path, scale="TDB"))
    assert_allclose(times, 86_400.5 + 2e5 * np.arange(165) + 1.550519768e-8 * since_1977, rtol=0, atol=1e-3)


def test_bad_oem_files(tmp_path):
    files = save_oem(tmp_path, frame="ITRF")
    with pytest.raises(InputError, match="its frame is ITRF"):
        read_positions(files)
    with pytest.raises(InputError, match="an OEM file of its own"):
        read_positions(files[:1] * 3)
    save_text(tmp_path / "lisa1.oem", (tmp_path / "lisa1.oem").read_text()[:150])
    with pytest.raises(InputError, match="not a whole OEM file"):
        read_positions(files)
    (tmp_path / "lisa3.oem").unlink()
    with pytest.raises(InputError, match="the other two are not beside it"):
        read_positions(tmp_path / "lisa2.oem")
