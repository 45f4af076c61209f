"""The search for transients, on series whose events are known."""

import dense
import numpy as np
import pytest

from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.constants import ARM_TIME, DAY
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._residual.transients import Whitened, find_transients, fit_filter
from hpcgaps._simulation.glitches import Glitch, add_glitch
from hpcgaps._simulation.simulate import simulate

LOUD = [
    {"frequency": frequency, "snr": snr, "latitude": 0.3, "longitude": number, "inclination": 1.5}
    for number, (frequency, snr) in enumerate([(2e-4, 1000), (1e-3, 3000), (3e-3, 2000), (3.00002e-3, 2000)])
]


def series_of(seed=0, **keys):
    return simulate(Simulation(**{"dt": 40, "channels": ["A", "E"]} | keys), seed)


def search(series):
    none = np.zeros(series.size, bool)
    return find_transients(series, none, none)


def with_glitches(series, glitches):
    for name, values in series.channels.items():
        for glitch in glitches:
            add_glitch(values, glitch, series.dt, name, series.tdi)
    return series


def optimal_snr(channels, dt, tdi):
    squared = 0
    for name, values in channels.items():
        psd = instrument_psd(np.fft.rfftfreq(len(values), dt)[1:], name, tdi, 1e-4)
        squared += 4 * dt / len(values) * np.sum(np.abs(np.fft.rfft(values)[1:]) ** 2 / psd)
    return np.sqrt(squared)


def test_whitening_across_gaps_gives_the_chi_squared_of_the_observed_samples():
    values = series_of(dt=100, duration=3e5, channels=["X"]).channels["X"]
    missing = np.zeros(3000, bool)
    missing[500:520] = missing[530:531] = missing[1500:2300] = True
    whitened = Whitened(values, missing, taps := fit_filter(values, 100), 100)
    covariance = dense.autocovariance(
        lambda f: 200 / np.abs(np.polyval(taps, np.exp(200j * np.pi * f))) ** 2, 100, 2**22
    )
    expected = np.square(dense.whitener(covariance, missing)(values)).sum()
    assert expected == pytest.approx(np.count_nonzero(~missing), rel=0.2)
    for white in (whitened.forward(), whitened.backward()):
        assert white @ white == pytest.approx(expected, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"gaps": "daily", "dt": 10},
        {"gaps": "mission", "tdi": 2},
        {"gaps": "mission", "source": LOUD},
        {"gaps": "five-day", "foreground": True},
        {"gaps": "daily", "gap_duration": 10_800, "gap_interval": 48_400, "dt": 400},
        {"duration": 7 * DAY, "dt": 2.5, "tdi": 2},
        {"duration": 7 * DAY, "dt": 400},
        {"dt": 6000, "gaps": "five-day", "gap_duration": 20_000},
    ],
    ids=["paper", "mission", "loud binaries", "the Galaxy", "a fifth missing", "fast", "short", "slow"],
)
def test_clean_data_are_left_alone(keys):
    assert [search(series_of(seed, **keys)) for seed in range(3)] == [[]] * 3


def test_an_offset_is_no_transient():
    series = series_of(gaps="mission", tdi=2)
    series.channels["A"] += 1000 * np.nanstd(series.channels["A"])
    assert search(series) == []


@pytest.mark.long
def test_level_steps_cost_next_to_nothing():
    series = series_of(gaps="mission", level_scatter=0.5, foreground=True)
    assert sum(transient.length for transient in search(series)) < 0.005 * series.duration


@pytest.mark.parametrize("tdi", [1.5, 2])
@pytest.mark.parametrize(
    ("damping", "impulse", "longest"),
    [(0.3, 2e-12, 400), (0.3, 2e-8, 400), (15, 2e-8, 1000), (300, 1e-10, 5000), (3600, 3e-10, 60_000)],
)
def test_a_glitch_gets_a_mask_of_its_own_length_that_leaves_little_of_it(damping, impulse, longest, tdi):
    keys, glitch = {"dt": 10, "duration": 60 * DAY, "tdi": tdi}, Glitch(2e6 + 3, damping, impulse, 0, 1)
    (found,) = search(with_glitches(series_of(**keys), [glitch]))
    alone = with_glitches(series_of(**keys, noise=False), [glitch]).channels
    peak = glitch.time + damping  # TDI repeats it over the next four light times or more
    assert found.start - 4 * ARM_TIME <= peak < found.start + found.length < glitch.time + longest
    assert found.length < longest
    if damping < 1000:  # a longer one lies mostly below the frequencies that the filter resolves
        assert found.snr == pytest.approx(optimal_snr(alone, 10, tdi), rel=0.15)

    masked = np.abs(10 * np.arange(len(alone["A"])) - found.start - found.length / 2 + 5) < found.length / 2
    left = 0
    for name, values in series_of(**keys).channels.items():
        left += np.square(Whitened(alone[name], masked, fit_filter(values, 10), 10).forward()).sum()
    assert left < 100


def test_a_glitch_is_found_beside_a_gap_and_at_either_end_and_its_channel_is_named():
    series = series_of(duration=60 * DAY)
    series.channels["A"][50_000:53_000] = series.channels["E"][50_000:53_000] = np.nan
    places = [1, 49_998, 53_001, series.size - 2]
    series.channels["E"][places] += 30 * np.nanstd(np.diff(series.channels["E"]))
    found = search(series)
    assert [transient.channels for transient in found] == [["E"]] * 4
    for transient, place in zip(found, places, strict=True):
        assert transient.start <= 40 * place < transient.start + transient.length < transient.start + 1000


def test_a_mergers_last_days_are_one_event():
    mergers = [{"time": 1.2e7, "snr": 2000}, {"time": 2.5e7, "snr": 400, "mass": 6e5, "longitude": 2.0}]
    found = search(series_of(gaps="daily", merger=mergers))
    assert [transient.snr for transient in found] == pytest.approx([2000, 400], rel=0.1)
    for transient, merger in zip(found, mergers, strict=True):
        assert 0.5 * DAY < merger["time"] - transient.start < 10 * DAY
        assert abs(transient.start + transient.length - merger["time"]) < DAY  # a light one fades before it merges
