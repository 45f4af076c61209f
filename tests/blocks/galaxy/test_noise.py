"""The PSD within a narrow search and beside it, among the Galaxy's unfitted sources."""

import numpy as np
import pytest
from support import sample

from hpcgaps._blocks.galaxy import greedy_stage
from hpcgaps._catalogue.results import datasets_of
from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._simulation.simulate import simulate

pytestmark = pytest.mark.long

SIMULATION = {"dt": 60, "channels": ["A", "E"], "gaps": "daily", "galaxy": {"frequency": [2.5e-3, 7.5e-3]}}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    keys = {"seed": 3, "simulation": SIMULATION, "search": {"frequency": [6e-3, 6.008e-3], "draws": 96}}
    return sample(tmp_path_factory.mktemp("narrow"), keys | {"output": {"report": False}})


def test_within_the_range_the_psd_is_the_instrument_s_at_all_times(results):
    """The window's 400 bins measure it to 5%. The sources around it have seasons, which it must not take on."""
    for channel in "AE":
        _, frequencies, (psd,) = results.psd_by_segment(channel)
        truth = instrument_psd(np.array([6.004e-3]), channel, 1.5)[0]
        assert np.interp(6.004e-3, frequencies, psd) / truth == pytest.approx(1, abs=0.15)


def test_a_narrow_search_follows_the_seasons_of_a_foreground_that_it_cannot_resolve(tmp_path):
    simulation = SIMULATION | {"dt": 200, "galaxy": {"frequency": [1.2e-3, 1.8e-3]}}
    keys = {"seed": 3, "simulation": simulation, "search": {"frequency": [1.5e-3, 1.52e-3], "draws": 48}}
    starts, frequencies, psds = sample(tmp_path, keys | {"output": {"report": False}}).psd_by_segment("A")
    angles = 2 * np.pi * (starts + np.diff(starts, append=YEAR) / 2) / YEAR
    seasons = 1 + 0.22 * np.cos(angles - 3.95) + 0.63 * np.cos(2 * angles - 2.97)  # of the LDC's Galaxy and orbits
    assert np.corrcoef([np.interp(1.51e-3, frequencies, psd) for psd in psds], seasons)[0, 1] > 0.7


def test_beside_the_range_the_psd_follows_the_complete_data(results):
    values = simulate(Simulation.model_validate(SIMULATION | {"gaps": "none"}), 3).channels["A"]
    power = 2 * 60 / len(values) * np.abs(np.fft.rfft(values * np.hanning(len(values)) ** 0.1)) ** 2
    power /= np.mean(np.hanning(len(values)) ** 0.2)
    bins, stored = np.fft.rfftfreq(len(values), 60), datasets_of(results)
    frequencies, low, psd, high = (
        stored[f"noise/A/{key}"].values for key in ("frequency", "psd_q05", "psd", "psd_q95")
    )
    half_step = np.sqrt(frequencies[1] / frequencies[0])
    beside = np.flatnonzero((frequencies > 1e-3) & (frequencies < 5.8e-3))
    middles = frequencies[beside]
    means = np.array([power[(bins > middle / half_step) & (bins < middle * half_step)].mean() for middle in middles])
    assert np.max(means / instrument_psd(middles, "A", 1.5)) > 10
    np.testing.assert_allclose(psd[beside], means, rtol=0.2)
    assert np.all((low < psd) & (psd < high))


def test_sources_that_tilt_the_first_psd_of_a_range_do_not_raise_it_up_to_the_nyquist_frequency(tmp_path, monkeypatch):
    """The gaps would be filled with that power, which then passes for noise that changes with the gaps."""
    refitted, top, ratios = greedy_stage._refitted, np.array([1.23e-2]), []

    def watched(noise, residual, *arguments):
        noise = refitted(noise, residual, *arguments)
        ratios.extend(residual.noise_models[0].psd(noise.values[0], top) / instrument_psd(top, "A", 1.5))
        return noise

    monkeypatch.setattr(greedy_stage, "_refitted", watched)
    angles = {"latitude": -0.1, "longitude": 4.6, "inclination": 1.0}
    sources = [angles | {"frequency": 9.11e-3 + 1.1e-5 * number, "snr": 25} for number in range(8)]
    simulation = {"duration": YEAR / 6, "dt": 40, "channels": ["A", "E"], "gaps": "mission", "source": sources}
    keys = {"seed": 3, "simulation": simulation, "search": {"frequency": [9e-3, 9.2e-3], "draws": 16}}
    results = sample(tmp_path, keys | {"output": {"report": False}})
    assert len(ratios) >= 5 and ratios == pytest.approx([1] * len(ratios), abs=0.1)
    assert results.summary["search"]["confident"] == len(sources)
