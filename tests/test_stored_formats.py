"""What a released version stored must open whole. Add a folder for each new format, and change none."""

import json
import shutil

import h5py
import numpy as np
import pytest
from support import DATA, arrays_of, command, model_of

import hpcgaps

STATED = ("--set", "data.orbits=equal-arm", "--set", "data.channels=X")


@pytest.fixture(params=["format1", "format1-window", "format2", "format2-changing", "format2-search", "format3"])
def stored(request, tmp_path):
    return shutil.copytree(DATA / request.param, tmp_path / "stored")


@pytest.mark.long
def test_the_posterior_opens(stored):
    results = hpcgaps.load(stored / "out/posterior.h5")
    assert results.summary == json.loads((stored / "out/summary.json").read_text())
    with h5py.File(stored / "out/posterior.h5") as file:
        for number, source in enumerate(results.samples("gb", 1), 1):
            assert source.keys() == file[f"bands/gb/1/source_{number}"].keys()
            np.testing.assert_array_equal(source["frequency"], file[f"bands/gb/1/source_{number}/frequency"])
        np.testing.assert_array_equal(results.psd()[1], file["noise/X/psd"])
    assert command("report", stored / "out") == 0
    assert "<img" in (stored / "out/report.html").read_text()


def test_the_checkpoint_gives_back_the_results_and_the_run_goes_on(stored):
    before = arrays_of(stored / "out")
    (stored / "out/posterior.h5").unlink()
    assert command(stored / "run.toml", "--output", stored / "out") == 0
    rebuilt = arrays_of(stored / "out")
    for name, values in before.items():
        if values.dtype.kind == "S":
            np.testing.assert_array_equal(rebuilt[name], values)
        else:
            np.testing.assert_allclose(
                rebuilt[name], values, rtol=1e-6 if values.dtype == "f4" else 1e-12, err_msg=name
            )

    assert command(stored / "run.toml", "--output", stored / "out", "--set", "sampler.iterations=20") == 0
    name = "bands/gb/1/source_1/frequency"
    old, new = np.split(arrays_of(stored / "out")[name], [before[name].shape[1]], axis=1)
    np.testing.assert_array_equal(old, before[name])
    assert abs(np.median(new) - np.median(old)) < old.std()


@pytest.mark.long
def test_a_run_of_format_1_keeps_the_defaults_that_it_began_with(tmp_path, capsys):
    """Today its band would get the physical prior and a range of fdot. It was stopped in its burn-in."""
    stored = shutil.copytree(DATA / "format1-stopped", tmp_path / "stored")
    words = stored / "run.toml", "--output", stored / "out"
    assert command(*words, "--set", "band.amplitude_prior=physical") == 2
    assert "amplitude_prior was gaussian" in capsys.readouterr().err
    for iterations in (10, 40):  # the second time, it comes from a checkpoint of today's format
        assert command(*words, "--set", f"sampler.iterations={iterations}") == 0
        results = hpcgaps.load(stored / "out")
        band = results.summary["bands"]["gb"]
        assert (band["amplitude_prior"], band["fixed"]) == ("gaussian", {"fdot": 0})
        assert not model_of(results)["log_evidence_approximate"]
    assert model_of(results)["descents"] > 0

    gaussian = ("--set", "band.amplitude_prior=gaussian", "--set", "band.fdot=0", "--set", "sampler.iterations=40")
    for name, settings in (("gaussian", gaussian), ("today", ())):
        assert command(stored / "run.toml", "--output", tmp_path / name, *settings) == 0
    (resumed,), (fresh,), (today,) = (
        hpcgaps.load(f).samples() for f in (stored / "out", tmp_path / "gaussian", tmp_path / "today")
    )
    assert "fdot" in today
    for name in ("frequency", "inclination", "amplitude"):
        assert resumed[name].mean() == pytest.approx(fresh[name].mean(), abs=0.3 * fresh[name].std())
    assert abs(today["inclination"].mean() - fresh["inclination"].mean()) > fresh["inclination"].std()


def test_a_run_of_format_1_reads_its_file_as_it_first_did(tmp_path):
    """Today its noise would be known for TDI 2, and its 31 equal samples taken for a gap."""
    stored = shutil.copytree(DATA / "format1-tdi2", tmp_path / "stored")
    for iterations in (4, 5):  # the second time, it comes from a checkpoint of today's format
        words = "--output", stored / "out", "--set", f"sampler.iterations={iterations}"
        assert command(stored / "run.toml", *words) == 0
    log = (stored / "out/run.log").read_text()
    assert log.count("Resuming") == log.count("data.npy, TDI 1.5") == log.count("Channel X: 1 gap,") == 2
    assert "looks like TDI 2" in log

    assert command(stored / "run.toml", "--output", tmp_path / "today", *STATED) == 0
    log = (tmp_path / "today/run.log").read_text()
    assert "data.npy, TDI 2" in log and "Channel X: 2 gaps," in log


def test_a_run_of_format_2_keeps_its_channel_its_orbits_and_its_bands(tmp_path, capsys):
    """Today its file would need data.orbits and give A and E, and its row's errors would widen the band."""
    stored = shutil.copytree(DATA / "format2-guessed", tmp_path / "stored")
    for iterations in (4, 5):  # the second time, it comes from a checkpoint of today's format
        words = "--output", stored / "out", "--set", f"sampler.iterations={iterations}"
        assert command(stored / "run.toml", *words) == 0
        summary = hpcgaps.load(stored / "out").summary
        assert (list(summary["data"]["channels"]), summary["data"]["orbits"]) == (["X"], "equal-arm")
        assert summary["bands"]["gb"]["fixed"] == {"fdot": 0}
    assert (stored / "out/run.log").read_text().count("Resuming") == 2

    assert command(stored / "run.toml", "--output", tmp_path / "today") == 2
    assert "data.orbits" in capsys.readouterr().err
    assert command(stored / "run.toml", "--output", tmp_path / "today", "--set", "data.orbits=equal-arm") == 0
    summary = hpcgaps.load(tmp_path / "today").summary
    assert (list(summary["data"]["channels"]), summary["bands"]["gb"]["fixed"]) == (["A", "E"], {})
