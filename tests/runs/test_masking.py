"""Whole runs on data with glitches and mergers, and the keys of [transients]."""

import shutil
import tomllib

import h5py
import numpy as np
import pytest
from launch import run_hpcgaps
from support import ROOT, assert_identical, command, model_of, problem_of, pulls, sample, small, write_config

from hpcgaps._errors import InputError
from hpcgaps._problem import problem as problem_module

SOURCE = small()["simulation"]["source"][0] | {"frequency": 6e-4}
BAND = {"name": "gb", "frequency": [5.999e-4, 6.001e-4]}
MERGER = {"time": 1.2e7, "snr": 2000, "mass": 6e6}
CLEAN = {"dt": 100, "source": [SOURCE]}
SPOILED = CLEAN | {"glitches_per_day": 4, "merger": [MERGER]}
BRIEF = {"iterations": 30, "temperatures": 1}


def keys_of(simulation, **tables):
    return small(**{"simulation": simulation, "band": [BAND], "sampler": BRIEF} | tables)


def widths(results):
    (source,) = model_of(results)["sources"]
    return np.array([source[name]["std"] for name in ("frequency", "latitude", "longitude")])


def starts(keys):
    return [each.start for each in problem_of(keys).series.transients]


@pytest.mark.long
def test_by_default_they_cost_little_and_are_listed_and_drawn(tmp_path):
    clean = sample(tmp_path / "clean", keys_of(CLEAN))
    masked = sample(tmp_path / "masked", keys_of(SPOILED, output={"report": True}))
    unmasked = sample(
        tmp_path / "unmasked", keys_of(SPOILED, transients={"mask": False}, sampler=BRIEF | {"crowd": False})
    )
    assert np.mean(widths(masked) / widths(clean)) < 1.15
    assert np.mean(widths(unmasked) / widths(clean)) > 2
    assert np.abs(pulls(model_of(masked)["sources"][0], SOURCE)).max() < 4

    assert clean.summary["data"]["transients"] == unmasked.summary["data"]["transients"] == []
    listed = masked.summary["data"]["transients"]
    (merger,) = (each for each in listed if each["start"] < MERGER["time"] < each["start"] + each["length"])
    assert (merger["channels"], merger["snr"]) == (["X"], pytest.approx(2000, rel=0.15))
    page = (tmp_path / "masked/out/report.html").read_text()
    assert "The masked transients" in page
    assert f"loudest 10 of {len(listed)}" in page
    assert "could not be drawn" not in page


@pytest.mark.long
def test_unmasked_ones_that_pass_for_neighbours_are_named(tmp_path):
    results = sample(tmp_path, keys_of(SPOILED, transients={"mask": False}, sampler=BRIEF | {"iterations": 1}))
    assert any("may come from transients" in text for text in results.summary["warnings"])


@pytest.mark.long
def test_ranks_and_restarts_change_nothing_and_a_stored_run_keeps_its_masks(tmp_path, monkeypatch):
    keys = keys_of(SPOILED | {"dt": 400}, sampler=BRIEF | {"iterations": 10})
    whole = sample(tmp_path / "whole", keys)
    brief = write_config(tmp_path, keys | {"checkpoint": {"wall_time": 1e-3}})
    assert run_hpcgaps(brief, "--output", tmp_path / "out", ranks=3).returncode == 75
    monkeypatch.setattr(problem_module, "list_transients", lambda *_: [])
    assert sample(tmp_path, keys).summary["data"] == whole.summary["data"]
    assert_identical(tmp_path / "whole/out", tmp_path / "out")
    other = write_config(tmp_path, keys | {"transients": {"protect": [[1e7, 1.3e7]]}})
    assert command(other, "--output", tmp_path / "out") == 2


def test_a_user_adds_and_protects():
    merging = CLEAN | {"merger": [MERGER]}
    assert len(starts(keys_of(merging))) == 1
    assert starts(keys_of(merging, transients={"protect": [[1e7, 1.21e7]]})) == []
    series = problem_of(keys_of(merging, transients={"mask": False, "add": [[5030, 5040], [1.19e7, 1.21e7]]})).series
    brief, long = series.transients
    assert (brief.start, brief.length, brief.channels) == (5000, 100, [])
    assert brief.snr < 4
    assert long.snr == pytest.approx(2000, rel=0.15)
    assert np.isnan(series.channels["X"][119_000:121_000]).all()


@pytest.mark.parametrize(
    ("transients", "cause"),
    [
        ({"add": [[4e7, 5e7]]}, "transients.add: .* lies outside the data"),
        ({"protect": [[-5, 0]]}, "transients.protect: .* lies outside the data"),
        ({"add": [[0, 4e7]]}, "leaves no sample"),
        ({"add": [[0, 100]], "protect": [[50, 200]]}, "overlaps"),
        ({"add": [[100, 0]]}, "low < high"),
    ],
)
def test_bad_lists_are_named(transients, cause):
    with pytest.raises(InputError, match=cause):
        problem_of(keys_of(CLEAN, transients=transients))


def test_a_protected_stretch_is_not_masked_beside_a_users_model(tmp_path):
    shutil.copy(ROOT / "input/chirp_model.py", tmp_path)
    (band,) = tomllib.loads((ROOT / "input/chirp.toml").read_text())["band"]
    keys = keys_of(SPOILED, band=[band | {"model": str(tmp_path / band["model"])}, BAND])
    others = np.array(starts(keys | {"transients": {"protect": [[1e7, 1.21e7]]}}))
    assert len(others) > 100
    assert not np.any((others >= 1e7) & (others < 1.21e7))


@pytest.mark.long
def test_fill_keeps_them_unless_asked(tmp_path, capsys):
    keys = keys_of(CLEAN | {"dt": 400, "merger": [MERGER]})
    peaks = []
    for name, table in (("kept", {}), ("masked", {"mask": True})):
        config = write_config(tmp_path / name, keys | {"transients": table})
        assert command("fill", config, "--output", tmp_path / f"{name}.h5") == 0
        assert ("are not masked" in capsys.readouterr().err) == (name == "kept")
        with h5py.File(tmp_path / f"{name}.h5") as file:
            peaks.append(np.abs(np.diff(file["obs/tdi"]["X"].ravel())).max())
    assert peaks[0] > 10 * peaks[1]
