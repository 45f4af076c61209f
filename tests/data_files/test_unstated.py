"""What a file does not say is told from its samples, or asked for. It is never guessed."""

import shutil

import h5py
import numpy as np
import pytest
from data_files.made_up import SAMPLES, noise, read, save_hdf5, save_ldc, save_npy
from numpy.testing import assert_allclose
from support import command, problem_of, write_config

from hpcgaps import InputError

DT = 100
A, E, T = (noise(dt=DT, seed=seed, channel=name) for seed, name in enumerate("AET"))
X, Y, Z = (np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])).T @ [A, E, T]
BAND = [{"frequency": [1e-3, 1.001e-3]}]
ORBITS = {"orbits": "equal-arm"}
UNSTATED = {
    "orbits": (lambda folder: save_ldc(folder / "a.h5", X, dt=DT), {}, ORBITS, ("Sangria", '"keplerian"', "Spritz")),
    "ae_convention": (
        lambda folder: save_hdf5(folder / "a.h5", {"A": A, "E": E}, dt=DT),
        ORBITS,
        {"ae_convention": "ldc"},
        ('"ldc"', '"x-aligned"'),
    ),
    "tdi": (  # its noise lies halfway between the two generations'
        lambda folder: save_ldc(folder / "a.h5", np.sqrt(20) * noise(dt=400, tdi=2), dt=400),
        ORBITS,
        {"tdi": 2},
        ("1.5", "or 2"),
    ),
    "channels": (lambda folder: save_npy(folder / "a.npy", Y), ORBITS | {"dt": DT}, {"channels": "Y"}, ('"X", "Y"',)),
    "columns": (
        lambda folder: save_npy(folder / "a.npy", np.c_[A, E, T]),
        ORBITS | {"dt": DT, "ae_convention": "ldc"},
        {"columns": ["A", "E", "T"]},
        ('["A", "E", "T"]', '["X", "Y", "Z"]'),
    ),
    "gaps": (
        lambda folder: save_hdf5(folder / "a.h5", {"tdi/X": X, "quality/DQmask": np.ones(50)}, dt=DT),
        ORBITS,
        {"gaps": []},
        ("quality/DQmask",),
    ),
}


@pytest.mark.parametrize("key", UNSTATED)
def test_one_line_names_the_key_and_its_values(tmp_path, capsys, key):
    save, given, answer, words = UNSTATED[key]
    keys = {"data": {"file": save(tmp_path).name} | given, "band": BAND}
    assert command(write_config(tmp_path, keys), "--output", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert [word for word in (f"data.{key}", *words) if word not in line] == []
    assert not (tmp_path / "out").exists()
    keys["data"] |= answer
    assert command("check", write_config(tmp_path, keys)) == 0


def test_all_that_is_missing_is_asked_for_at_once(tmp_path):
    path = save_hdf5(tmp_path / "a.h5", {"A": A, "E": E}, dt=DT)
    with pytest.raises(InputError, match=r"data\.ae_convention.*data\.orbits"):
        problem_of({"data": {"file": str(path)}, "band": BAND})


def test_filling_needs_no_orbits_and_invents_none(tmp_path):
    lost = np.arange(len(A)) % 1000 < 10
    path = save_hdf5(tmp_path / "a.h5", {"A": np.where(lost, np.nan, A), "E": E}, dt=DT)
    assert command("fill", path, "--output", tmp_path / "filled.h5") == 0
    assert read(tmp_path / "filled.h5").unstated.keys() == {"orbits", "ae_convention"}
    with h5py.File(tmp_path / "filled.h5") as file:
        assert file["obs/tdi"].attrs["coord"] == "t"  # which the LDC's TDI.load asks for


def test_filling_does_not_name_a_lone_column(tmp_path):
    path = save_npy(tmp_path / "a.npy", np.where(np.arange(len(Y)) % 1000 < 10, np.nan, Y))
    assert command("fill", path, "--set", f"data.dt={DT}", "--output", tmp_path / "filled.h5") == 0
    assert "channels" in read(tmp_path / "filled.h5").unstated
    assert_allclose(read(tmp_path / "filled.h5", channels="Y").channels["Y"][10:1000], Y[10:1000])


@pytest.mark.parametrize(
    ("stored", "expected"),
    [("XYZ", "AE"), ("AE", "AE"), ("AET", "AE"), ("XYZAET", "AE"), ("YZ", "Y"), ("E", "E")],
)
def test_the_default_channels_are_the_best_that_the_file_holds(tmp_path, stored, expected):
    named = dict(zip("XYZAET", (X, Y, Z, A, E, T), strict=True))
    series = read(save_hdf5(tmp_path / "a.h5", {name: named[name] for name in stored}, dt=DT))
    assert list(series.channels) == list(expected)
    for name in expected:
        assert_allclose(series.channels[name], named[name], atol=1e-33)


def test_three_columns_of_equal_noise_are_x_y_and_z(tmp_path):
    series = read(save_npy(tmp_path / "a.npy", np.c_[X, Y, Z]), dt=DT, **ORBITS)
    assert not series.unstated
    assert_allclose(series.channels["A"], A, atol=1e-33)


@pytest.mark.parametrize(("empty", "expected"), [("AET", "AE"), ("XYZ", "AE"), ("AETYZ", "X")])
def test_mojito_s_empty_channels_are_absent(tmp_path, empty, expected):
    path = shutil.copyfile(SAMPLES / "mojito_l1.h5", tmp_path / "a.h5")
    whole = read(path, channels=list(expected))
    with h5py.File(path, "a") as file:
        for name in empty:
            file[f"tdis/{name}2"][:] = 0
    series = read(path)
    assert list(series.channels) == list(expected)
    for name in expected:
        assert_allclose(series.channels[name], whole.channels[name], atol=1e-33)
