"""Whole searches of sources with several modes, a loud blend, heavy and triple systems, and the instrument's lines."""

import numpy as np
import pytest
from scipy import special
from support import AS_SIMULATED, command, sample, write_config

from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._simulation.simulate import simulate

ORIENTED = {"inclination": 1.0, "polarization": 0.8, "phase": 2.0}
A_AND_E = {"channels": ["A", "E"], "gaps": "daily"}


def search(folder, simulation, frequency, seed=1, **keys):
    tables = {"seed": seed, "simulation": A_AND_E | simulation, "output": {"report": False}}
    return sample(folder, tables | {"search": {"frequency": frequency} | keys})


def confident(results):
    return [row for row in results.catalogue() if row["probability"] > 0.5]


def pulls(row, source, names=("frequency", "fdot", "latitude", "longitude")):
    return np.array([(row[name] - source[name]) / row[f"{name}_error"] for name in names])


@pytest.mark.long
@pytest.mark.parametrize(("lowest", "step", "snr"), [(1.5e-3, 5e-6, 40), (8e-3, 1e-5, 16)], ids=["1.5 mHz", "8 mHz"])
def test_in_46_days_the_modes_on_the_sky_have_the_weights_that_a_tempered_band_gives(tmp_path, lowest, step, snr):
    """At 8 mHz, the Doppler shift puts a source's modes up to six bins apart."""
    skies = [(0.51, 5.07), (0.02, 1.79), (-0.79, 2.41), (0.69, 5.3)]
    places = [(lowest + number * step, *sky) for number, sky in enumerate(skies)]
    sources = [{"frequency": f, "latitude": b, "longitude": lon, "snr": snr} | ORIENTED for f, b, lon in places]
    simulation = {"dt": 0.375 / lowest // 5 * 5, "duration": 4e6, "source": sources}
    results = search(tmp_path / "search", simulation, [lowest - 0.6 * step, lowest + 3.6 * step], draws=960)
    reach = 3e-7 + 2e-4 * lowest
    bands = [{"name": f"b{i}", "frequency": [f - reach, f + reach]} for i, (f, _, _) in enumerate(places)]
    keys = {"seed": 1, "simulation": A_AND_E | simulation, "band": bands, "output": {"report": False}}
    named = sample(tmp_path / "bands", keys | {"sampler": {"crowd": False}})

    shares = []
    for number, (row, (_, *place)) in enumerate(zip(confident(results), places, strict=True)):
        both = [results.samples(row["name"])[0], named.samples(f"b{number}")[0]]
        near = [unit_vector(draws["latitude"], draws["longitude"]) @ unit_vector(*np.array(place)) for draws in both]
        shares.append([np.mean(cosines > np.cos(0.7)) for cosines in near])
        if 0.1 < shares[-1][1] < 0.9:
            modes = results.summary["search"]["modes"][row["name"]]
            assert (row["modes"], row["mode_weight"]) == (len(modes), modes[0]["weight"])
            assert row["best_latitude"] == pytest.approx(row["latitude"], abs=4 * row["latitude_error"])
            assert any(row["name"] in warning for warning in results.summary["warnings"])
    ours, theirs = np.transpose(shares)
    assert np.any((theirs > 0.1) & (theirs < 0.9))
    np.testing.assert_allclose(ours, theirs, atol=0.15)


@pytest.mark.long
def test_the_verdict_fails_if_the_chains_cannot_change_modes(tmp_path, monkeypatch):
    """Each chain then stays where its greedy fit has put a source. The two can also agree by chance."""
    monkeypatch.setattr("hpcgaps._blocks.galaxy.greedy.Greedy.find_modes", lambda *arguments: None)
    monkeypatch.setattr("hpcgaps._blocks.galaxy.chain.move_groups", lambda grid, data, *others: data)
    monkeypatch.setattr("hpcgaps._blocks.galaxy.tasks.reconcile", lambda best, other, *others: (best, other))
    skies = np.random.default_rng(0).uniform([-1, 0], [1, 6], (12, 2)).tolist()
    places = [{"frequency": 1.5e-3 + 5e-6 * n, "latitude": b, "longitude": lon} for n, (b, lon) in enumerate(skies)]
    simulation = {"dt": 200, "duration": 4e6, "source": [place | ORIENTED | {"snr": 40} for place in places]}
    runs = (search(tmp_path / str(seed), simulation, [1.497e-3, 1.558e-3], seed, draws=96) for seed in (1, 2, 3))
    failed = next(results for results in runs if "agree on only" in results.summary["search"]["verdict"])
    assert not failed.summary["converged"]
    assert any("two chains disagree on GB" in warning for warning in failed.summary["warnings"])


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_loud_blend_is_told_apart(tmp_path, seed):
    loud = {"frequency": 0.007430873, "fdot": 4.43e-15, "snr": 130, "latitude": -0.164, "longitude": 4.736}
    faint = {"frequency": 0.007430885, "fdot": 8e-16, "snr": 30, "latitude": 0.028, "longitude": 4.749}
    loud |= {"inclination": 0.8, "polarization": 2.62, "phase": 3.07}
    faint |= {"inclination": 0.33, "polarization": 2.47, "phase": 2.56}
    simulation = {"tdi": 2, "dt": 40, "seed": 1, "source": [loud, faint]}
    rows = sorted(confident(search(tmp_path, simulation, [7.428e-3, 7.434e-3], seed)), key=lambda row: -row["snr"])
    for row, source in zip(rows, (loud, faint), strict=True):
        assert np.abs(pulls(row, source)).max() < 4


HEAVY = {"frequency": 4.01e-3, "fdot": 1.4e-14, "snr": 150, "latitude": -0.3, "longitude": 4.5} | ORIENTED


@pytest.mark.long
@pytest.mark.parametrize(
    ("changed", "keys"),
    [({}, {}), ({"fdot": 2.5e-15}, {}), ({"fdot": 4e-14, "snr": 30}, {}), ({"fdot": -1e-13}, {"fdot": [-2e-13, 0]})],
    ids=["five suns", "just too heavy", "fainter and heavier", "a given range"],
)
def test_a_binary_beyond_the_ordinary_drifts_is_one_entry(tmp_path, changed, keys):
    source = HEAVY | changed
    results = search(tmp_path, {"tdi": 2, "dt": 80, "source": [source]}, [4.005e-3, 4.015e-3], draws=96, **keys)
    (row,) = confident(results)
    assert np.abs(pulls(row, source)).max() < 4
    assert row["snr"] == pytest.approx(source["snr"], abs=4, rel=0.04)


@pytest.mark.long
def test_a_binary_in_a_triple_system_is_marked_as_a_clump_and_a_lone_one_is_not(tmp_path):
    """An outer orbit of four months modulates the phase by 2 rad, which gives sidebands of amplitude J_k(2)."""
    centre = {"frequency": 2e-3, "fdot": 0, "latitude": 0.6, "longitude": 1.0} | ORIENTED
    sidebands = [
        centre | {"frequency": 2e-3 + k / 1e7, "snr": 100 * abs(weight), "phase": 2.0 + np.pi * (weight < 0)}
        for k in range(-4, 5)
        for weight in [float(special.jv(k, 2.0))]
    ]
    lone = centre | {"frequency": 2.006e-3, "snr": 30}
    results = search(tmp_path, {"dt": 150, "source": [*sidebands, lone]}, [1.995e-3, 2.01e-3], draws=96)
    *parts, other = confident(results)
    assert len(parts) >= 5 and all(row["clump"] >= 4 for row in parts)
    assert (other["clump"], other["settled"]) == (0, 1)
    assert any("side by side" in warning for warning in results.summary["warnings"])


def test_a_range_of_fdot_that_no_tile_can_hold_is_refused(tmp_path, capsys):
    keys = {"simulation": {"dt": 250}, "search": {"frequency": [1e-3, 1.1e-3], "fdot": [0, 1e-9]}}
    assert command(write_config(tmp_path, keys), "--output", tmp_path / "out") == 2
    assert "search.fdot reaches 1e-09 Hz/s" in capsys.readouterr().err


def test_steady_tones_are_listed_as_lines_and_a_binary_among_them_is_not(tmp_path):
    binary = {"frequency": 1.52e-3, "fdot": 0, "latitude": 1.0, "longitude": 2.0, "snr": 20} | ORIENTED
    series = simulate(Simulation.model_validate(A_AND_E | {"dt": 200, "duration": 1.58e7, "source": [binary]}), 1)
    times, tones = 200.0 * np.arange(series.size), {1.505e-3: 15, 1.515e-3: 40, 1.525e-3: 150}
    in_x = sum(
        snr * np.sqrt(1.5 * instrument_psd(f, "A", 1.5) / times[-1]) * np.cos(2 * np.pi * f * times)
        for f, snr in tones.items()
    )
    np.savez(
        tmp_path / "data.npz", t=times, A=series.channels["A"] - in_x / 2**0.5, E=series.channels["E"] + in_x / 6**0.5
    )
    data = AS_SIMULATED | {"file": str(tmp_path / "data.npz"), "channels": ["A", "E"], "ae_convention": "ldc"}
    keys = {"data": data, "search": {"frequency": [1.5e-3, 1.53e-3], "draws": 80}, "output": {"report": False}}
    results = sample(tmp_path, keys)
    (row,), lines = confident(results), results.summary["search"]["lines"]
    assert np.abs(pulls(row, binary, ["frequency", "latitude", "longitude"])).max() < 4
    assert [line["frequency"] for line in lines] == pytest.approx(list(tones), abs=0.2 / times[-1])
    assert [line["snr"] for line in lines] == pytest.approx(list(tones.values()), abs=3.5, rel=0.05)
    assert any("steady lines" in warning for warning in results.summary["warnings"])
