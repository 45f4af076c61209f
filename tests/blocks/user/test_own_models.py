"""The examples in input/ of a plug-in model and of the imputer inside emcee."""

import runpy
import shutil
import tomllib

import dense
import numpy as np
import pytest
from launch import run_hpcgaps, run_python
from scipy import linalg, special
from support import ROOT, assert_identical, command, model_of, problem_of, sample, small, write_config

from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._noise.autoregression import TabulatedPsd


@pytest.fixture
def chirp(tmp_path):
    shutil.copy(ROOT / "input/chirp_model.py", tmp_path)
    assert run_python(ROOT / "input/chirp_data.py", tmp_path).returncode == 0
    return tomllib.loads((ROOT / "input/chirp.toml").read_text()) | {"output": {"report": False}}


@pytest.mark.long
def test_a_chirp_across_a_gap_has_the_dense_posterior(tmp_path, chirp):
    chirp["sampler"] |= {"effective_samples": 200, "temperatures": 1, "walkers": 24}
    results = sample(tmp_path, chirp)
    (draws,) = results.samples()
    data, signal = np.load(tmp_path / "chirp.npz"), runpy.run_path(str(tmp_path / "chirp_model.py"))["chirp"]
    covariance = dense.autocovariance(TabulatedPsd(*np.loadtxt(tmp_path / "chirp_psd.txt").T), 20, 8192)
    whiten = dense.whitener(covariance, np.isnan(data["X"]))

    # Importance sampling of the dense likelihood, from a Gaussian twice as wide as the draws.
    table = np.array([own.ravel() for own in draws.values()])
    scales, random = table.std(axis=1), np.random.default_rng(0)
    steps = random.standard_normal((8000, 4))
    points = table.mean(axis=1) + 2 * scales * (steps @ np.linalg.cholesky(np.corrcoef(table)).T)
    residuals = whiten(np.transpose([data["X"] - signal(data["t"], "X", *point) for point in points]))
    logs = 0.5 * (np.square(steps).sum(axis=1) - np.square(residuals).sum(axis=0))
    weights = np.exp(logs - logs.max())
    means = np.average(points, axis=0, weights=weights)
    widths = np.sqrt(np.average((points - means) ** 2, axis=0, weights=weights))
    assert np.abs((table.mean(axis=1) - means) / widths).max() < 0.2
    np.testing.assert_allclose(scales, widths, rtol=0.1)
    assert model_of(results, "chirp")["converged"]


@pytest.fixture
def tone(tmp_path):
    """A tone of phase 0 in five days of data, a fifth of them missing."""
    days = {"duration": 409_600, "gap_duration": 4000, "gap_interval": 20_000, "source": []}
    noise = problem_of(small(simulation=days)).series.channels["X"]
    times = 400.0 * np.arange(len(noise))
    np.savez(tmp_path / "tone.npz", t=times, X=noise + 3e-23 * np.cos(2 * np.pi * 6e-4 * times))
    (tmp_path / "tone.py").write_text(
        "import numpy as np\n"
        "def tone(times, channel, amplitude, phase):\n"
        "    return amplitude * np.cos(2 * np.pi * 6e-4 * times + phase)\n"
    )
    band = {"name": "tone", "model": "tone.py:tone", "parameters": {"amplitude": [0, 1e-22], "phase": [0, 2 * np.pi]}}
    sampler = {"ensembles": 1, "walkers": 16, "temperatures": 8, "steps": None, "effective_samples": 200, "rhat": 1.02}
    return small(
        simulation=None, data={"file": "tone.npz"}, band=[band], noise={"model": "instrument"}, sampler=sampler
    )


@pytest.mark.long
def test_a_periodic_phase_has_the_dense_posterior_and_evidence(tmp_path, tone):
    tone["band"][0]["periodic"] = ["phase"]
    results = sample(tmp_path, tone)
    data = np.load(tmp_path / "tone.npz")
    whiten = dense.whitener(
        dense.autocovariance(lambda f: instrument_psd(f, "X", 1.5), 400, 2**16), np.isnan(data["X"])
    )
    waves = whiten(np.exp(-2j * np.pi * 6e-4 * data["t"])[:, None].view(float))
    amplitude, phase = np.meshgrid((np.arange(500) + 0.5) * 2e-25, (np.arange(800) + 0.5) * np.pi / 400 - np.pi)
    linear = (amplitude * np.exp(1j * phase))[..., None].view(float)
    logs = linear @ (waves.T @ whiten(data["X"])) - 0.5 * (linear @ (waves.T @ waves) * linear).sum(-1)
    mean = np.average(phase, weights=special.softmax(logs))
    std = np.sqrt(np.average((phase - mean) ** 2, weights=special.softmax(logs)))

    model, (draws,) = model_of(results, "tone"), results.samples()
    found = model["sources"][0]["phase"]
    assert draws["phase"].min() < 0.1 and draws["phase"].max() > 6.2
    assert abs(np.angle(np.exp(1j * (found["mean"] - mean)))) < 0.2 * std
    assert found["std"] == pytest.approx(std, rel=0.1)
    assert (results.summary["warnings"], model["modes"]) == ([], [[]])
    expected = special.logsumexp(logs) - np.log(logs.size)
    assert model["log_evidence"] == pytest.approx(expected, abs=3 * model["log_evidence_error"])
    assert model["log_evidence_error"] < 0.5


@pytest.mark.long
def test_a_period_that_is_not_declared_is_suggested(tmp_path, tone):
    tone["sampler"] |= {"iterations": 14, "walkers": 32, "temperatures": 4}
    results = sample(tmp_path, tone)
    assert any('set periodic = ["phase"]' in text for text in results.summary["warnings"])
    assert model_of(results, "tone")["sources"][0]["phase"]["std"] < 0.1


@pytest.mark.long
def test_a_model_runs_on_the_pool_with_the_same_samples(tmp_path, chirp):
    chirp["sampler"] |= {"iterations": 2, "ensembles": 1, "temperatures": 4}
    sample(tmp_path, chirp)
    done = run_hpcgaps(tmp_path / "run.toml", "--output", tmp_path / "pool", ranks=4)
    assert done.returncode == 0, done.stderr
    assert_identical(tmp_path / "out", tmp_path / "pool")
    with (tmp_path / "chirp_model.py").open("a") as file:
        file.write("\nWIDTH = 2\n")
    assert command(tmp_path / "run.toml", "--output", tmp_path / "pool") == 2


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def other(): pass", "cannot be loaded"),
        ("def chirp(times): pass", "cannot be called as"),
        ("def chirp(times, channel, **rest): return times[:5]", "one finite real number per time"),
        ("def chirp(times, channel, **rest): return times * float('nan')", "one finite real number per time"),
    ],
)
def test_a_faulty_model_is_bad_input(tmp_path, chirp, capsys, code, message):
    (tmp_path / "chirp_model.py").write_text(code)
    assert command(write_config(tmp_path, chirp), "--output", tmp_path / "out") == 2
    assert message in capsys.readouterr().err


@pytest.mark.long
def test_the_emcee_loop_gives_the_generalised_least_squares_posterior():
    example, random = runpy.run_path(str(ROOT / "input/emcee_loop.py")), np.random.default_rng(0)
    data = example["make_data"](random)
    draws = example["sample"](data, 200, random)
    whiten = dense.whitener(dense.autocovariance(example["psd"], 1, 1024), np.isnan(data))
    design = whiten(example["WAVES"].T)
    covariance = linalg.inv(design.T @ design)
    widths = np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(axis=0) - covariance @ design.T @ whiten(data)) / widths).max() < 0.2
    np.testing.assert_allclose(draws.std(axis=0), widths, rtol=0.1)
