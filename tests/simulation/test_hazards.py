"""What the simulator adds to stationary noise, each against facts that it does not use."""

import numpy as np
import pytest
from scipy import signal

from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.constants import ARM_TIME, CHANNELS, DAY, LIGHT_SPEED, YEAR
from hpcgaps._instrument.noise import instrument_psd, leak_into_t
from hpcgaps._instrument.orbits import equal_arm, keplerian
from hpcgaps._intervals import find_runs
from hpcgaps._simulation.galaxy import seasons
from hpcgaps._simulation.gaps import draw_gaps
from hpcgaps._simulation.glitches import Glitch, add_glitch, draw_glitches
from hpcgaps._simulation.simulate import simulate


def added(seed=1, **keys):
    """What the last key adds to a simulation with the others."""
    without = simulate(Simulation(**dict(list(keys.items())[:-1])), seed).channels
    return {name: values - without[name] for name, values in simulate(Simulation(**keys), seed).channels.items()}


def test_the_missions_plan_loses_a_sixth():
    missing = draw_gaps(Simulation(gaps="mission", dt=50), int(20 * YEAR / 50), np.random.default_rng(0))
    lengths = 50 * np.diff(find_runs(missing)).ravel()
    assert missing.mean() == pytest.approx(1 / 6, abs=0.015)
    assert np.count_nonzero(lengths == 100) / 20 == pytest.approx(1095 * (1 - missing.mean()), rel=0.02)
    assert np.count_nonzero(np.abs(lengths - 3.3 * 3600) < 200) / 20 == pytest.approx(26 * 5 / 6, rel=0.1)


def test_the_level_changes_after_long_gaps_alone():
    keys = {"dt": 100, "gaps": "mission", "duration": 4 * YEAR, "channels": ["A", "E"]}
    plain, stepped = (simulate(Simulation(**keys, level_scatter=scatter), 2).channels for scatter in (0, 0.5))
    observed = np.flatnonzero(~np.isnan(plain["A"]))
    levels = np.log(stepped["A"] / plain["A"])[observed]
    np.testing.assert_allclose(np.log(stepped["E"] / plain["E"])[observed], levels, atol=1e-12)
    changes = np.abs(np.diff(levels)) > 1e-9
    np.testing.assert_array_equal(changes, 100 * (np.diff(observed) - 1) >= 7200)
    assert levels[1:][changes].std() == pytest.approx(0.5, rel=0.15)


def test_the_seasons_are_those_of_the_ldcs_galaxy():
    angle = np.linspace(0, 2 * np.pi, 200)
    known = {"A": (0.22, 3.95, 0.63, 2.97), "E": (0.16, 3.55, 0.52, 3.14)}
    for name, (yearly, first, twice, second) in known.items():
        power = 1 + yearly * np.cos(angle - first) + twice * np.cos(2 * angle - second)
        simulated = seasons(angle * YEAR / (2 * np.pi), name, equal_arm)
        assert np.std(simulated / simulated.mean() - power) < 0.1


def test_the_foreground_is_most_of_the_noise_from_1_to_3_mhz_and_follows_the_seasons():
    foreground = added(dt=100, channels=["A", "E", "T"], foreground=True)
    f, psd = signal.welch(foreground["A"], 0.01, nperseg=256)
    near = (f > 1.2e-3) & (f < 2.4e-3)
    shares = psd[near] / (psd[near] + instrument_psd(f[near], "A", 1.5))
    assert 0.75 < shares.min() < shares.max() < 0.92
    assert not foreground["T"].any()
    weeks = foreground["E"][: 52 * 6048].reshape(52, -1).var(axis=1)
    expected = seasons(604_800 * (np.arange(52) + 0.5), "E", equal_arm)
    np.testing.assert_allclose(weeks / weeks.mean(), expected / expected.mean(), rtol=0.15)


@pytest.mark.parametrize("tdi", [1.5, 2])
@pytest.mark.parametrize(("vertex", "facing"), [(0, 1), (0, 2), (2, 1)])
def test_a_glitch_is_its_mass_seen_through_the_links(vertex, facing, tdi):
    """A mass that moves shifts the beam that it receives at once, and the one that it sends an arm later."""
    dt, glitch = 0.25, Glitch(100.1, 20.0, 3e-13, vertex, facing)
    omega = 2 * np.pi * np.fft.rfftfreq(8000, dt)[1:200]
    delay = np.exp(-1j * omega * ARM_TIME)
    velocity = glitch.impulse * np.exp(-1j * omega * glitch.time) / (1j * omega * (1 + 1j * omega * 20) ** 2)
    link = np.zeros((3, 3, len(omega)), complex)
    link[vertex, facing], link[facing, vertex] = velocity / LIGHT_SPEED, delay * velocity / LIGHT_SPEED
    loop = link + delay * link.transpose(1, 0, 2)
    michelson = [(1 - delay**2) * (loop[i, (i + 1) % 3] - loop[i, (i + 2) % 3]) for i in range(3)]
    for name, weights in CHANNELS.items():
        values = np.zeros(8000)
        add_glitch(values, glitch, dt, name, tdi)
        expected = np.dot(weights, michelson) * (1 - delay**4 if tdi == 2 else 1)
        np.testing.assert_allclose(dt * np.fft.rfft(values)[1:200], expected, atol=1e-3 * np.abs(michelson).max())


def test_glitches_are_like_pathfinders():
    glitches = draw_glitches(4, 10 * YEAR, np.random.default_rng(0))
    damping, impulse = np.abs([(glitch.damping, glitch.impulse) for glitch in glitches]).T
    assert len(glitches) == pytest.approx(4 * 10 * YEAR / DAY, rel=0.03)
    assert np.median(impulse) == pytest.approx(3e-13, rel=0.15, abs=0)
    assert np.median(damping) < 1
    assert 1e-8 < impulse.max() < 2.1e-8
    assert 0.01 < np.mean(damping > 3600) < 0.05
    assert len({(glitch.vertex, glitch.facing) for glitch in glitches}) == 6


@pytest.mark.parametrize("tdi", [1.5, 2])
def test_a_merger_has_its_snr_mostly_in_its_last_day_and_chirps_as_newton_says(tdi):
    merger = {"time": 2e6, "snr": 2000, "mass": 3e6, "latitude": 0.4}
    keys = {"duration": 3e6, "channels": ["A", "E"], "tdi": tdi, "noise": False, "merger": [merger]}
    channels = simulate(Simulation(**keys), 0).channels
    f = np.fft.rfftfreq(300_000, 10).clip(1e-9)
    window = signal.windows.tukey(300_000, 0.1)
    white = [
        np.fft.irfft(np.fft.rfft(channels[name] * window) / np.sqrt(instrument_psd(f, name, tdi, 1e-4) / 20))
        for name in "AE"
    ]
    energy = np.square(white).sum(axis=0)
    assert np.sqrt(energy.sum()) == pytest.approx(2000, rel=0.01)
    assert energy[200_000 - 8640 : 200_000 + 360].sum() > 0.9 * energy.sum()
    chirp_mass = 3e6 * 4.9255e-6 * 0.25**0.6
    cycles = [(wait / (5 * chirp_mass)) ** (5 / 8) / np.pi for wait in (1.5e6, 0.5e6)]
    assert np.count_nonzero(np.diff(channels["A"][50_000:150_000] > 0)) / 2 == pytest.approx(
        cycles[0] - cycles[1], abs=1
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"merger": [{"time": 4e7, "snr": 100}]}, "outside the data"),
        ({"gaps": "mission", "gap_duration": 600}, "do not apply"),
        ({"foreground": True, "noise": False}, "need noise"),
    ],
)
def test_bad_settings_are_named(keys, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(**keys)


@pytest.mark.parametrize("generation", [1.5, 2])
def test_unequal_arms_copy_a_and_e_into_t_alike_for_signals_and_noise(generation):
    """The signal's copy comes from the full response, which the Consortium's simulators have checked."""
    source = {"frequency": 1e-4, "latitude": 0.4, "longitude": 2.0, "inclination": 1.0, "amplitude": 1e-20}
    keys = {"dt": 1000, "channels": ["A", "E", "T"], "orbits": "keplerian", "tdi": generation}
    signal = simulate(Simulation(**keys, noise=False, source=[source]), 0).channels
    factors = leak_into_t(keplerian, 1000.0 * np.arange(len(signal["T"])), generation).T
    assert np.std(signal["T"] - factors[0] * signal["A"] - factors[1] * signal["E"]) < 0.05 * np.std(signal["T"])
    noise, unleaked = (
        simulate(Simulation(**keys | {"orbits": orbits}), 0).channels for orbits in ("keplerian", "equal-arm")
    )
    left = noise["T"] - factors[0] * noise["A"] - factors[1] * noise["E"]
    assert np.std(left - unleaked["T"]) < 1e-3 * np.std(noise["T"] - unleaked["T"])
