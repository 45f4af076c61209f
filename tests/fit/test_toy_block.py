"""A block that is defined outside the package goes through a run, a kill, a resume and a report."""

import json

import dense
import numpy as np
import pytest
from cluster.runs import saved
from fit import toy_block
from launch import run_hpcgaps, run_python, start_python
from support import AS_SIMULATED, assert_identical, command, model_of, problem_of, pulls, small, write_config

import hpcgaps
from hpcgaps._instrument.noise import instrument_psd

DT, SIZE, AMPLITUDE = 200.0, 12_000, 2.3e-21
BINARY = {"frequency": 1.1e-3, "latitude": 0.47, "longitude": 4.19, "snr": 40, "inclination": 1.0}


def keys_of(folder, sources=(), **tables):
    """Data with the burst in them, and a gap across a third of it."""
    simulation = {"dt": DT, "duration": SIZE * DT, "source": list(sources), "gap_duration": 1000}
    times = DT * np.arange(SIZE)
    values = problem_of(small(simulation=simulation, band=[{"frequency": [1e-3, 1.001e-3]}])).series.channels["X"]
    values = values + AMPLITUDE * toy_block.burst(times)
    values[np.abs(times - toy_block.CENTRE - 2000) < 2200] = np.nan
    np.savez(folder / "data.npz", t=times, X=values)
    data = {"file": str(folder / "data.npz"), "tdi": 1.5} | AS_SIMULATED
    return {"seed": 5, "data": data, "noise": {"model": "instrument"}, "output": {"report": False}} | tables


def test_alone_it_has_the_dense_posterior(tmp_path):
    results = hpcgaps.run(keys_of(tmp_path), tmp_path / "out", blocks=[toy_block.Burst()])
    data, near = np.load(tmp_path / "data.npz"), slice(1500, 4500)
    covariance = dense.autocovariance(lambda f: instrument_psd(f, "X", 1.5), DT, 2**16)
    whiten = dense.whitener(covariance, np.isnan(data["X"][near]))
    shape, observed = whiten(toy_block.burst(data["t"][near])), whiten(data["X"][near])
    mean, width = shape @ observed / (shape @ shape), 1 / np.linalg.norm(shape)

    ((row,), (draws,)) = results.catalogue(), results.samples("burst")
    assert (results.summary["status"], results.summary["data"]["transients"]) == ("converged", [])
    assert draws["amplitude"].shape == (1, toy_block.DRAWS)
    assert AMPLITUDE / width > 30  # loud enough to be masked, were it not in the block's region
    assert row["amplitude"] == pytest.approx(mean, abs=0.25 * width)
    assert row["amplitude_error"] == pytest.approx(width, rel=0.15)


@pytest.mark.long
def test_beside_a_binary_it_survives_a_kill_and_is_reported(tmp_path, capsys):
    tables = {
        "band": [{"name": "gb", "frequency": [1.0995e-3, 1.1005e-3], "latitude": 0.47, "longitude": 4.19}],
        "sampler": {"ensembles": 2, "temperatures": 4, "walkers": 16, "iterations": 120},
        "checkpoint": {"every_seconds": 0},
    }
    config, folder = write_config(tmp_path, keys_of(tmp_path, [BINARY], **tables)), tmp_path / "killed"
    with start_python(toy_block.__file__, config, folder, ranks=3) as job:
        job.wait_until(lambda: saved(folder) >= 20)
    killed_at = saved(folder)
    assert killed_at < 120
    assert hpcgaps.load(folder).summary["toy"]["draws"] == killed_at - hpcgaps.load(folder).summary["burn_in"]
    stranger = run_hpcgaps("report", folder)
    assert stranger.returncode == 2 and 'the kind "toy burst"' in stranger.stderr
    assert command(config, "--output", folder) == 2
    assert "the added blocks was" in capsys.readouterr().err

    resumed = run_python(toy_block.__file__, config, folder, ranks=4)
    assert f"from iteration {killed_at}." in resumed.stdout, resumed.stderr
    results = hpcgaps.run(config, tmp_path / "undisturbed", blocks=[toy_block.Burst()])
    assert_identical(folder, tmp_path / "undisturbed")
    binary, burst = results.catalogue()
    assert abs(pulls(model_of(results)["sources"][0], BINARY, ["frequency"])[0]) < 4
    assert (binary["name"], burst["amplitude"]) == ("gb", pytest.approx(AMPLITUDE, abs=4 * burst["amplitude_error"]))
    assert "toy draws" in json.loads((folder / "progress.json").read_text())["line"]

    assert run_hpcgaps("report", folder).returncode == 0  # in a process that has never seen the block
    page = (folder / "report.html").read_text()
    assert "A toy burst" in page and "The burst has" in page and "could not" not in page
