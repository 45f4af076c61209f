"""What a released version stored must open whole. Add a folder for each new format, and change none."""

import json
import shutil

import h5py
import numpy as np
import pytest
from support import DATA, arrays_of, command

import hpcgaps


@pytest.fixture(params=["format1"])
def stored(request, tmp_path):
    return shutil.copytree(DATA / request.param, tmp_path / "stored")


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
        np.testing.assert_allclose(rebuilt[name], values, rtol=1e-12, err_msg=name)

    assert command(stored / "run.toml", "--output", stored / "out", "--set", "sampler.iterations=20") == 0
    name = "bands/gb/1/source_1/frequency"
    old, new = np.split(arrays_of(stored / "out")[name], [before[name].shape[1]], axis=1)
    np.testing.assert_array_equal(old, before[name])
    assert abs(np.median(new) - np.median(old)) < old.std()
