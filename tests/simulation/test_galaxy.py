"""The simulated Galaxy: its signal against the time-domain response, and its population against published figures."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

import hpcgaps
from hpcgaps import InputError
from hpcgaps._config.simulation import Simulation
from hpcgaps._data import catalogue
from hpcgaps._data.files.table import BLOCK
from hpcgaps._data.write import write_series
from hpcgaps._instrument import sky
from hpcgaps._instrument.constants import LIGHT_SPEED, PARSEC, YEAR
from hpcgaps._instrument.source import BINARY, physical_range, radiation_drift
from hpcgaps._simulation.galaxy import foreground_psd
from hpcgaps._simulation.population import draw_population, galaxy_binaries
from hpcgaps._simulation.simulate import simulate

GBGPU_COLUMNS = ["amp", "f0", "fdot", "fddot", "phi0", "iota", "psi", "lam", "beta"]


def some_binaries(frequencies):
    """Of similar strength in the data, and drifting as fast as binaries can."""
    random, count = np.random.default_rng(5), len(frequencies)
    binaries = np.empty(count, BINARY)
    binaries["frequency"], binaries["amplitude"] = frequencies, 1e-28 / np.minimum(frequencies, 0.01) ** 2
    binaries["fdot"] = random.uniform(*physical_range(np.array(frequencies)))
    binaries["latitude"] = random.uniform(-1.5, 1.5, count)
    for name in ("longitude", "inclination", "polarization", "phase"):
        binaries[name] = random.uniform(0, np.pi, count)
    return binaries


def as_table(path, binaries, without=()):
    names = [name for name in BINARY.names if name not in without]
    np.savetxt(path, binaries[names].tolist(), delimiter=",", header=",".join(names), comments="")
    return path


def power(values, dt, low, high):
    """The mean PSD between two frequencies, or between each pair of them."""
    values = values[: len(values) // 1024 * 1024]
    taper = np.hanning(len(values))
    psd = 2 * dt * np.abs(np.fft.rfft(values * taper)) ** 2 / np.sum(taper**2)
    frequencies = np.fft.rfftfreq(len(values), dt)
    ranges = np.searchsorted(frequencies, np.column_stack([low, high]))
    return np.array([psd[start:stop].mean() for start, stop in ranges]).squeeze()


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"channels": ["A", "E"]},
        {"channels": ["Y"], "tdi": 2, "orbits": "keplerian", "t0": 4e6, "epoch": -2e6, "duration": YEAR / 3},
        {"channels": ["X"], "duration": 6e5},
    ],
    ids=["a year", "TDI 2 and another epoch", "a week"],
)
def test_the_sum_is_that_of_the_time_domain_response(tmp_path, keys):
    binaries = some_binaries([3e-4, 1e-3, 1.00001e-3, 1.0011e-3, 4e-3, 4.0003e-3, 9e-3, 1.5e-2, 2.4e-2])
    keys = keys | {"dt": 20, "noise": False}
    sources = [dict(zip(BINARY.names, row, strict=True)) for row in binaries.tolist()]
    expected = simulate(Simulation(**keys, source=sources), 0).channels
    found = simulate(Simulation(**keys, galaxy={"file": as_table(tmp_path / "galaxy.csv", binaries)}), 0).channels
    for name, values in expected.items():
        near = 20, binaries["frequency"] - 1e-4, binaries["frequency"] + 1e-4
        assert np.all(power(found[name] - values, *near) < 1e-6 * power(values, *near))
        assert np.linalg.norm(found[name] - values) < 1e-3 * np.linalg.norm(values)


def test_a_crowded_cell_is_the_sum_of_its_parts(tmp_path):
    binaries = some_binaries(1e-3 + 1e-9 * np.arange(300))

    def signal(part):
        galaxy = {"file": as_table(tmp_path / "galaxy.csv", part)}
        return simulate(Simulation(dt=400, noise=False, galaxy=galaxy), 0).channels["X"]

    whole = signal(binaries)
    assert np.linalg.norm(whole - sum(signal(part) for part in np.split(binaries, 3))) < 1e-3 * np.linalg.norm(whole)


def test_the_population_has_the_published_counts_masses_and_shape():
    binaries = draw_population(1e-3, 3)
    edges = np.array([1, 2, 3, 4, 6]) * 1e-3
    expected = -np.diff(1.2e6 * (edges / 5e-4) ** (-8 / 3))
    assert np.all(np.abs(np.histogram(binaries["frequency"], edges)[0] - expected) < 4 * np.sqrt(expected))
    assert 100 < np.count_nonzero(binaries["frequency"] > 8e-3) < 300  # Mojito has 148

    detached = binaries[binaries["fdot"] > 0]
    masses = (detached["fdot"] / radiation_drift(detached["frequency"], 1.0)) ** 0.6
    np.testing.assert_allclose(np.quantile(masses, [0.05, 0.5, 0.95]), [0.19, 0.23, 0.59], rtol=0.02)
    low, high = physical_range(binaries["frequency"])
    assert np.all((binaries["fdot"] >= low) & (binaries["fdot"] <= high))
    assert stats.kstest(np.cos(binaries["inclination"]), "uniform", (-1, 2)).pvalue > 1e-3

    centre = sky.unit_vector(*np.radians([-5.54, 266.84]))  # Sgr A*, on the ecliptic
    directions = sky.unit_vector(binaries["latitude"], binaries["longitude"])
    assert np.linalg.norm(np.median(directions, axis=0) - centre) < 0.03


def test_the_distances_are_those_of_a_published_galaxy():
    """The quantiles, in kpc, are of LISAanalysistools' 2,059 binaries between 3.5 and 4 mHz."""
    binaries = galaxy_binaries(Simulation(galaxy={"frequency": [3.5e-3, 4e-3]}), 1)
    assert len(binaries) == pytest.approx(2059, rel=0.1)
    binaries = binaries[binaries["fdot"] > 0]
    seconds = 5 * binaries["fdot"] / (48 * np.pi**2 * binaries["frequency"] ** 3 * binaries["amplitude"])
    quantiles = np.quantile(seconds * LIGHT_SPEED / (1000 * PARSEC), [0.05, 0.25, 0.5, 0.75, 0.95])
    np.testing.assert_allclose(quantiles, [4.4, 7.7, 8.8, 10.9, 16.1], rtol=0.2)


@pytest.mark.long
def test_a_range_is_part_of_the_whole_galaxy():
    part, whole, other = (
        galaxy_binaries(Simulation(galaxy=galaxy), seed)
        for galaxy, seed in (({"frequency": [2e-3, 2.1e-3]}, 4), ({"seed": 4}, 9), ({}, 9))
    )
    np.testing.assert_array_equal(part, whole[(whole["frequency"] >= 2e-3) & (whole["frequency"] < 2.1e-3)])
    assert len(whole) == pytest.approx(5e5, rel=0.05)
    assert not np.isin(part["frequency"], other["frequency"]).any()


def test_the_binaries_replace_the_foreground_in_their_range():
    """At 0.8 mHz hardly any is resolved, so their sum is near the published foreground."""
    keys = {"dt": 200, "channels": ["A"], "galaxy": {"frequency": [8e-4, 8.2e-4]}}
    plain, both = (simulate(Simulation(**keys, foreground=foreground), 2).channels["A"] for foreground in (False, True))
    alone = simulate(Simulation(**keys, noise=False), 2).channels["A"]
    inside, beside = (200, 8.01e-4, 8.19e-4), (200, 8.21e-4, 8.4e-4)
    published = foreground_psd(np.array(8.1e-4), "A", 1.5, YEAR)
    assert 0.5 < power(alone, *inside) / published < 2
    assert power(both - plain, *inside) < 1e-3 * published
    assert power(both - plain, *beside) == pytest.approx(published, rel=0.3)


@pytest.mark.parametrize("asked", [{}, {"frequency": [4e-4, 7e-3]}])
def test_a_few_listed_binaries_keep_the_foreground(tmp_path, asked):
    galaxy = {"file": as_table(tmp_path / "two.csv", some_binaries([4.7e-4, 6.2e-3]))} | asked
    keys = {"dt": 50, "duration": 3e6, "channels": ["A"], "foreground": True}
    listed, plain = (simulate(Simulation(**keys, galaxy=choice), 2) for choice in (galaxy, None))
    between = (50, 1e-3, 2e-3)
    assert power(listed.channels["A"], *between) == pytest.approx(power(plain.channels["A"], *between), rel=0.01)
    assert "its foreground stays" in listed.notes[0]


def test_a_listed_galaxy_replaces_the_foreground(tmp_path):
    keys = {"dt": 50, "duration": 3e6, "channels": ["A"]}
    np.save(tmp_path / "all.npy", galaxy_binaries(Simulation(**keys, galaxy={"frequency": [3e-3, 3.3e-3]}), 1))
    galaxy = {"file": tmp_path / "all.npy"}
    plain, both = (
        simulate(Simulation(**keys, galaxy=galaxy, foreground=foreground), 2) for foreground in (False, True)
    )
    added = both.channels["A"] - plain.channels["A"]
    assert power(added, 50, 3.02e-3, 3.28e-3) < 1e-3 * power(added, 50, 2.7e-3, 2.98e-3)


def test_the_limit_on_a_file_s_binaries_counts_those_in_the_range(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "MAX_BINARIES", 1000)
    binaries = some_binaries(np.linspace(1e-3, 2e-3, 2 * BLOCK + 1))
    np.save(tmp_path / "all.npy", binaries)
    around_a_seam = binaries["frequency"][[BLOCK - 5, BLOCK + 5]].tolist()
    found = galaxy_binaries(Simulation(galaxy={"file": tmp_path / "all.npy", "frequency": around_a_seam}), 0)
    np.testing.assert_array_equal(found, binaries[BLOCK - 5 : BLOCK + 5])
    with pytest.raises(InputError, match=r"over 1,000 of its .* simulation\.galaxy\.frequency"):
        galaxy_binaries(Simulation(galaxy={"file": tmp_path / "all.npy"}), 0)


def test_a_written_galaxy_can_be_simulated_again(tmp_path):
    keys = {"dt": 50, "duration": 3e6, "noise": False}
    first = simulate(Simulation(**keys, galaxy={"frequency": [5e-3, 5.1e-3]}), 1)
    write_series(tmp_path / "year.h5", first)
    second = simulate(Simulation(**keys, galaxy={"file": tmp_path / "year.h5"}), 2)
    np.testing.assert_array_equal(second.galaxy, first.galaxy)
    np.testing.assert_array_equal(second.channels["X"], first.channels["X"])


def test_other_columns_and_frames_give_the_same_binaries(tmp_path):
    binaries = some_binaries([1e-3, 2e-3, 3e-3])
    order = ("amplitude", "frequency", "fdot", "fdot", "phase", "inclination", "polarization", "longitude", "latitude")
    np.save(tmp_path / "gbgpu.npy", np.column_stack([binaries[name] for name in order]))
    turned = binaries.copy()
    turned["latitude"], turned["longitude"] = sky.to_equatorial(binaries["latitude"], binaries["longitude"])
    path = as_table(tmp_path / "equatorial.csv", turned)
    path.write_text(path.read_text().replace("latitude,longitude", "dec [rad],ra [rad]"))
    for galaxy in ({"file": tmp_path / "gbgpu.npy", "columns": GBGPU_COLUMNS}, {"file": path}):
        np.testing.assert_allclose(
            galaxy_binaries(Simulation(galaxy=galaxy), 0).tolist(), binaries.tolist(), rtol=1e-12
        )


def test_what_a_file_lacks_or_cannot_give_is_named(tmp_path, caplog):
    binaries, path = some_binaries([1e-3, 2e-3, 9e-3]), tmp_path / "galaxy.csv"
    with pytest.raises(InputError, match="no column holds the phase"):
        galaxy_binaries(Simulation(galaxy={"file": as_table(path, binaries, without=["phase"])}), 0)
    with pytest.raises(InputError, match=r"no binary between 0\.004 and 0\.005 Hz"):
        galaxy_binaries(Simulation(galaxy={"file": as_table(path, binaries), "frequency": [4e-3, 5e-3]}), 0)
    assert len(galaxy_binaries(Simulation(dt=100, galaxy={"file": path}), 0)) == 2
    assert "1 of the binaries lie outside" in caplog.text
    binaries["amplitude"][1] = np.nan
    with pytest.raises(InputError, match="the amplitude is missing"):
        galaxy_binaries(Simulation(galaxy={"file": as_table(path, binaries)}), 0)


@pytest.mark.parametrize(
    ("galaxy", "cause"),
    [
        ({"frequency": [1e-4, 1e-3]}, "begins at"),
        ({"frequency": [3, 4]}, "mHz typed"),
        ({"file": "galaxy.csv", "seed": 1}, "not to a file"),
        ({"columns": ["f0"]}, "none is given"),
    ],
)
def test_wrong_settings_are_named(galaxy, cause):
    with pytest.raises(ValidationError, match=cause):
        Simulation(galaxy=galaxy)


def test_a_run_is_not_resumed_with_another_galaxy(tmp_path):
    path = as_table(tmp_path / "galaxy.csv", some_binaries([1e-3]))
    keys = {
        "band": [{"frequency": [0.9999e-3, 1.0001e-3]}],
        "sampler": {"iterations": 1, "temperatures": 1},
        "output": {"report": False},
    }
    simulation = {"dt": 200, "duration": 3e6}
    with_galaxy = keys | {"simulation": simulation | {"galaxy": {"file": str(path)}}}
    hpcgaps.run(keys | {"simulation": simulation}, tmp_path / "without")
    hpcgaps.run(with_galaxy, tmp_path / "with")
    as_table(path, some_binaries([1.1e-3]))
    for folder in ("without", "with"):
        with pytest.raises(InputError, match=r"simulation\.galaxy was"):
            hpcgaps.run(with_galaxy, tmp_path / folder)
