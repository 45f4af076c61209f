import numpy as np
import pytest
from scipy import signal, stats

from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._intervals import find_runs
from hpcgaps._simulation.gaps import draw_gaps
from hpcgaps._simulation.simulate import coloured_noise, simulate


def test_spectra_are_the_mission_formulas():
    f, c = np.geomspace(1e-5, 0.1, 50), 299792458
    x = 2 * np.pi * f * 2.5e9 / c
    a = 9e-30 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4) / (2 * np.pi * f * c) ** 2
    o = 2.25e-22 * (1 + (2e-3 / f) ** 4) * (2 * np.pi * f / c) ** 2
    spectra = {
        "X": 16 * (o + 2 * (1 + np.cos(x) ** 2) * a),
        "E": 8 * ((2 + np.cos(x)) * o + 2 * (3 + 2 * np.cos(x) + np.cos(2 * x)) * a),
        "T": 16 * (1 - np.cos(x)) * (o + 2 * (1 - np.cos(x)) * a),
    }
    for name, psd in spectra.items():
        np.testing.assert_allclose(instrument_psd(f, name, 1.5), psd * np.sin(x) ** 2, rtol=1e-7)
        np.testing.assert_allclose(instrument_psd(f, name, 2), psd * (2 * np.sin(x) * np.sin(2 * x)) ** 2, rtol=1e-7)


def test_noise_has_the_spectrum_and_channels_are_independent():
    channels = simulate(Simulation(duration=1e7, channels=["A", "E"], tdi=2), 3).channels
    f, psd = signal.welch(channels["A"], 0.1, nperseg=4096)
    ratios = (psd / instrument_psd(f.clip(1e-9), "A", 2))[(f > 2e-4) & (f < 0.025)]
    assert abs(ratios.mean() - 1) < 0.01
    assert abs(ratios[:50].mean() - 1) < 0.04
    assert abs(np.corrcoef(channels["A"], channels["E"])[0, 1]) < 0.01


def test_red_noise_wanders_like_a_random_walk_and_its_ends_do_not_meet():
    random = np.random.default_rng(0)
    series = np.array([coloured_noise(lambda f: 1 / f**2, 500, 1.0, random) for _ in range(1000)])
    # A walk of this PSD spreads as 2π² t; being half of a loop takes half of that off at the far end.
    assert np.var(series[:, 50] - series[:, 0]) == pytest.approx(2 * np.pi**2 * 50 * 0.95, rel=0.15)
    assert np.var(series[:, -1] - series[:, 0]) == pytest.approx(2 * np.pi**2 * 500 / 2, rel=0.15)


@pytest.mark.parametrize(
    ("pattern", "interval", "duration", "spread"),
    [("daily", 1, 600, 60), ("daily-regular", 1, 600, 60), ("five-day", 5, 3600, 600)],
)
def test_gap_patterns_are_the_papers(pattern, interval, duration, spread):
    gaps = 10.0 * find_runs(draw_gaps(Simulation(gaps=pattern), 30_000_000, np.random.default_rng(0)))
    days = np.diff(gaps[:, 0]) / 86400
    assert days.mean() == pytest.approx(interval, rel=0.06)
    assert np.median(np.diff(gaps)) == pytest.approx(duration, rel=0.03)
    assert stats.iqr(np.diff(gaps), scale="normal") == pytest.approx(spread, rel=0.15)
    scatter = {"daily": 1, "daily-regular": 2**0.5 / 24, "five-day": 2**0.5}[pattern]
    assert days.std() == pytest.approx(scatter, rel=0.1)


def test_a_source_given_by_snr_has_it():
    source = {"frequency": 3e-3, "latitude": 0.3, "longitude": 1.0, "inclination": 1.0, "snr": 46}
    series = simulate(Simulation(dt=100, channels=["A", "E"], noise=False, source=[source]), 0)
    energy = sum(values @ values for values in series.channels.values())
    assert np.sqrt(2 * 100 * energy / instrument_psd(np.array([3e-3]), "A", 1.5)[0]) == pytest.approx(46, rel=1e-3)
