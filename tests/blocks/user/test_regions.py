"""A user's model beside other blocks, in a region of time or frequency, and with the TDI response."""

import dense
import numpy as np
import pytest
from scipy import special
from support import AS_SIMULATED, command, model_of, problem_of, pulls, sample, small, write_config

from hpcgaps._config.simulation import Simulation
from hpcgaps._errors import InputError
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._simulation.simulate import true_sources

MODELS = """
import numpy as np

def tone(times, channel, amplitude, frequency=6e-4):
    return amplitude * np.cos(2 * np.pi * frequency * times)

def burst(times, channel, amplitude, centre):
    return amplitude * np.exp(-0.5 * ((times - centre) / 3000) ** 2) * np.cos(2 * np.pi * 8e-4 * (times - centre))

def local_burst(times, channel, amplitude, centre):
    assert times.min() >= 2.38e6 and times.max() <= 2.42e6
    return burst(times, channel, amplitude, centre)

def sparse_tone(times, channel, amplitude, frequency):
    assert len(times) < 20_000
    return tone(times, channel, amplitude, frequency)

def binary(times, channel, response, amplitude, phase):
    def polarizations(t):
        angle = 2 * np.pi * 1.5e-3 * t - phase
        return -amplitude * (1 + np.cos(1.0) ** 2) * np.cos(angle), -2 * amplitude * np.cos(1.0) * np.sin(angle)
    return response(polarizations, 0.47, 4.19, polarization=0.8)
"""
OWN = {"frequency": 1.5e-3, "fdot": 0, "latitude": 0.47, "longitude": 4.19, "snr": 30, "inclination": 1.0}
OWN |= {"polarization": 0.8, "phase": 2.0}
NEIGHBOUR = OWN | {"frequency": 1.5004e-3, "latitude": -0.2, "longitude": 1.0, "snr": 40}
GB = {"name": "gb", "frequency": [1.4998e-3, 1.5002e-3], "latitude": 0.47, "longitude": 4.19}
MONTHS = {"dt": 250, "duration": 4e6, "gaps": "daily", "source": [OWN]}
BURST = {"amplitude": [0, 1e-20], "centre": [2.3997e6, 2.4003e6]}
LIGHT = {"ensembles": 2, "temperatures": 4, "iterations": 45}


@pytest.fixture
def models(tmp_path):
    (tmp_path / "models.py").write_text(MODELS)
    functions = {}
    exec(MODELS, functions)

    def band(function, parameters, **keys):
        return {"name": function, "model": f"{tmp_path}/models.py:{function}", "parameters": parameters} | keys

    band.functions = functions
    return band


def with_data(folder, simulation, added=lambda times: 0.0, **tables):
    """A configuration for a file of these simulated data, with a signal `added`."""
    series = problem_of({"simulation": simulation, "band": [GB], "transients": {"mask": False}}).series
    times = series.dt * np.arange(series.size)
    np.savez(folder / "data.npz", t=times, X=series.channels["X"] + added(times))
    data = {"file": str(folder / "data.npz"), "tdi": 1.5} | AS_SIMULATED
    return {"seed": 1, "data": data, "sampler": LIGHT, "output": {"report": False}} | tables


def assert_same_binary(results, alone):
    (found,), (expected,) = model_of(results)["sources"], model_of(alone)["sources"]
    for name in ("frequency", "amplitude", "inclination"):
        assert found[name]["median"] == pytest.approx(expected[name]["median"], abs=0.5 * expected[name]["std"])
        assert found[name]["std"] == pytest.approx(expected[name]["std"], rel=0.3)


@pytest.mark.long
@pytest.mark.parametrize("hazard", ["neighbour", "glitches", "line", "changing noise"])
def test_a_model_without_a_region_does_not_change_a_distant_binary(tmp_path, models, hazard):
    changed = {
        "neighbour": {"source": [OWN, NEIGHBOUR]},
        "glitches": {"glitches_per_day": 4},
        "line": {"source": [OWN, OWN | {"frequency": 1e-3, "snr": 3000}]},
        "changing noise": {"level_scatter": 0.5, "gaps": "five-day", "gap_duration": 8000},
    }
    keys = with_data(tmp_path, MONTHS | changed[hazard], band=[GB], sampler=LIGHT | {"method": "augment"})
    alone = sample(tmp_path / "alone", keys)
    results = sample(tmp_path / "both", keys | {"band": [GB, models("tone", {"amplitude": [0, 1e-23]})]})
    assert_same_binary(results, alone)
    assert model_of(results)["log_evidence_approximate"] == model_of(alone)["log_evidence_approximate"]
    treated = {
        "neighbour": results.summary["bands"]["gb"].get("neighbours"),
        "glitches": results.summary["data"]["transients"],
        "line": results.summary["data"]["notches"],
        "changing noise": len(results.psd_by_segment()[0]) > 1,
    }
    assert treated[hazard]


@pytest.mark.long
def test_a_burst_a_binary_and_a_search_are_fitted_together_among_glitches(tmp_path, models):
    truth = {"amplitude": 4e-21, "centre": 2.4e6}
    simulation = MONTHS | {"source": [OWN, OWN | {"frequency": 1.52e-3, "snr": 50}], "glitches_per_day": 2}
    bands = [GB, models("local_burst", BURST, time=[2.38e6, 2.42e6])]
    tables = {"band": bands, "search": {"frequency": [1.49e-3, 1.53e-3], "draws": 80}, "output": {"report": True}}
    keys = with_data(tmp_path, simulation, lambda t: models.functions["burst"](t, "X", **truth), **tables)
    results = sample(tmp_path, keys)

    binary, burst, found = (row for row in results.catalogue() if row["probability"] > 0.9)
    assert abs(pulls(model_of(results)["sources"][0], OWN, ["frequency"])[0]) < 4
    assert (binary["snr"], found["snr"]) == (pytest.approx(30, rel=0.15), pytest.approx(50, rel=0.15))
    assert burst["snr"] > 30
    assert all(abs(burst[name] - value) < 4 * burst[f"{name}_error"] for name, value in truth.items())
    starts = np.array([transient["start"] for transient in results.summary["data"]["transients"]])
    assert len(starts) > 10 and not np.any((starts > 2.38e6) & (starts < 2.42e6))
    assert "could not" not in (tmp_path / "out/report.html").read_text()


def test_a_burst_without_a_time_is_kept_from_the_masks_by_its_prior(tmp_path, models, caplog):
    simulation = MONTHS | {"glitches_per_day": 2}
    keys = with_data(tmp_path, simulation, lambda t: models.functions["burst"](t, "X", 4e-21, 2.4e6))

    def masks(bands, **tables):
        transients = problem_of(keys | {"band": bands} | tables).series.transients
        return len(transients), any(mask.start < 2.4e6 < mask.start + mask.length for mask in transients)

    count, masked = masks([GB])
    assert count > 10 and masked
    assert masks([GB, models("burst", BURST)]) == (count - 1, False)
    assert "may be the signal of band burst" in caplog.text
    assert masks([GB, models("burst", BURST)], transients={"mask": True}) == (count, True)
    with pytest.raises(InputError, match=r"would spoil the binaries.*`time`"):
        masks([GB, models("burst", BURST | {"centre": [1e5, 3.9e6]})])


@pytest.mark.long
@pytest.mark.parametrize("region", ["time", "frequency"])
def test_a_region_has_the_posterior_and_the_evidence_of_quadrature(tmp_path, models, region):
    if region == "time":
        simulation, near = MONTHS | {"source": [], "gap_interval": 1e4, "gap_duration": 1500}, slice(8600, 10_600)
        function, truth, priors = "local_burst", (1.5e-21, 2.4e6), BURST
        band = models(function, priors, time=[2.38e6, 2.42e6])
    else:
        simulation, near = MONTHS | {"source": [], "dt": 10, "duration": 1e6, "gap_duration": 8000}, slice(0, None, 1)
        function, truth, priors = (
            "sparse_tone",
            (1.1e-22, 6e-4),
            {"amplitude": [0, 3e-22], "frequency": [5.999e-4, 6.001e-4]},
        )
        band = models(function, priors, frequency=[5.9e-4, 6.1e-4])
    signal = models.functions[function.partition("_")[2]]
    sampler = {"ensembles": 2, "temperatures": 8, "effective_samples": 400}
    tables = {"band": [band], "noise": {"model": "instrument"}, "sampler": sampler, "transients": {"mask": False}}
    keys = with_data(tmp_path, simulation, lambda t: signal(t, "X", *truth), **tables)
    keys["data"]["decimation"] = 1
    model = model_of(sample(tmp_path, keys), function)

    data = np.load(tmp_path / "data.npz")
    times, values = data["t"][near], data["X"][near]
    amplitudes, others = (np.linspace(*ends, 801)[1::2] for ends in priors.values())
    shapes = np.transpose([signal(times, "X", 1.0, other) for other in others])
    if region == "time":
        covariance = dense.autocovariance(lambda f: instrument_psd(f, "X", 1.5), 250, 2**16)
        whiten = dense.whitener(covariance, np.isnan(values))
        shapes = whiten(shapes)
        projections, norms = whiten(values) @ shapes, np.square(shapes).sum(axis=0)
    else:  # too long for dense algebra, so the whole series' likelihood, which is tested against that, stands in
        projections, norms = _of_whole_series(keys, values, shapes)
    logs = np.outer(amplitudes, projections) - np.outer(amplitudes**2, norms) / 2
    weights = special.softmax(logs)
    for name, grid in zip(priors, np.meshgrid(amplitudes, others, indexing="ij"), strict=True):
        mean = np.average(grid, weights=weights)
        width = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert model["sources"][0][name]["mean"] == pytest.approx(mean, abs=0.2 * width)
        assert model["sources"][0][name]["std"] == pytest.approx(width, rel=0.1)
    expected = special.logsumexp(logs) - np.log(logs.size)
    assert expected > 30 and model["log_evidence_error"] < 0.5
    assert model["log_evidence"] == pytest.approx(expected, abs=3 * model["log_evidence_error"])


def _of_whole_series(keys, values, shapes):
    from hpcgaps._parallel.layout import plan
    from hpcgaps._parallel.team import Team
    from hpcgaps._residual.regions import Region
    from hpcgaps._residual.views import RegionGrid, View

    residual = problem_of(keys).new_residual(Team(plan(1, 1, None)))
    residual.scatter([1024])
    grid = RegionGrid.of(Region(), 0.0, residual.padded_grid)
    view = View.of_observed_samples(residual, grid, np.empty((1, 0)), np.zeros((1, grid.grid.bins), complex))
    whitened = (view.whiten(shape[None]) for shape in shapes.T)
    return np.transpose([(white @ view.data, white @ white) for white in whitened])


@pytest.mark.long
def test_the_response_gives_back_a_simulated_binary(tmp_path, models):
    simulation = MONTHS | {"duration": 1e6, "t0": 3e6, "epoch": 0, "channels": ["A", "E"], "orbits": "keplerian"}
    (truth,) = true_sources(Simulation.model_validate(simulation))
    band = models("binary", {"amplitude": [0, 3 * truth.amplitude], "phase": [0, 2 * np.pi]}, periodic=["phase"])
    sampler = {"ensembles": 1, "temperatures": 1, "walkers": 12, "iterations": 16}
    results = sample(
        tmp_path, {"simulation": simulation, "band": [band], "sampler": sampler, "output": {"report": False}}
    )
    (row,) = results.catalogue()
    assert row["snr"] == pytest.approx(30, rel=0.15)
    assert row["amplitude"] == pytest.approx(truth.amplitude, abs=4 * row["amplitude_error"])
    assert row["phase"] == pytest.approx(truth.phase, abs=4 * row["phase_error"])


def test_the_response_needs_the_orbits(tmp_path, models, capsys):
    keys = with_data(tmp_path, MONTHS, band=[models("binary", {"amplitude": [0, 1e-21], "phase": 0})])
    del keys["data"]["orbits"]
    assert command("check", write_config(tmp_path, keys)) == 2
    assert "data.orbits" in capsys.readouterr().err


def test_a_time_that_cuts_the_signal_is_named(tmp_path, models):
    bands = [models("burst", BURST, time=[2.398e6, 2.42e6])]
    keys = with_data(tmp_path, MONTHS | {"source": []}, lambda t: models.functions["burst"](t, "X", 4e-21, 2.4e6))
    results = sample(tmp_path, keys | {"band": bands, "sampler": {"temperatures": 1, "burn_in": 2, "iterations": 3}})
    assert any("reaches beyond its `time`" in text for text in results.summary["warnings"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": [5e7, 6e7]}, "holds no sample of the data"),
        ({"frequency": [0.5, 0.7]}, "mHz typed for Hz"),
        ({"frequency": 6e-4}, "frequency = [low, high]"),
        ({"time": [2e5, 1e5]}, "time"),
    ],
)
def test_a_wrong_region_is_bad_input(tmp_path, models, capsys, keys, message):
    config = write_config(tmp_path, small(band=[models("tone", {"amplitude": [0, 1e-23]}, **keys)]))
    assert command("check", config) == 2
    assert message in capsys.readouterr().err
