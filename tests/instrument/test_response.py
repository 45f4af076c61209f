"""The simulator and the compiled kernel against the LISA Consortium's simulators."""

import dataclasses

import h5py
import numpy as np
import pytest
from support import DATA, problem_of, small

from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument import sky, tdi
from hpcgaps._instrument.basis import Basis, modulation_width, nodes_needed
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import equal_arm, keplerian, load_orbits
from hpcgaps._instrument.response import Response, by_walker
from hpcgaps._instrument.source import Source, complex_amplitudes, extrinsic_parameters
from hpcgaps._simulation.simulate import simulate

ORBITS = {"equal_arm": ["equal-arm"], "keplerian": ["keplerian", str(DATA / "keplerian_orbits.h5")]}
with h5py.File(DATA / "tdi_response.h5") as reference:
    TIMES = reference["t"][()]
    CASES = [
        pytest.param(orbits, Source(**group.attrs), {k: v[()] for k, v in group.items()}, id=f"{kind}{i}-{name}")
        for kind, choices in ORBITS.items()
        for i, orbits in enumerate(choices)
        for name, group in reference[kind].items()
    ]


def error(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def kernel_envelope(basis, orbits, source, times, channel, epoch=0.0):
    """Relative to the source's own carrier, like the references."""
    response = Response(basis, orbits(basis.nodes()), (channel,), epoch)
    walker = np.array([[[source.frequency, source.fdot, source.latitude, source.longitude]]])
    values = source.amplitudes() @ by_walker(response.envelopes(walker), 1)[0, :, 0]
    cycles = basis.carrier * (times - basis.origin) - source.frequency * (times - epoch)
    return basis.matrix(times - basis.origin) @ values * np.exp(2j * np.pi * cycles)


@pytest.mark.parametrize(("orbits", "source", "signals"), CASES)
def test_both_responses_match_the_consortium(orbits, source, signals):
    positions = load_orbits(orbits, 0, YEAR)
    width = 1e-7 + source.fdot * YEAR + modulation_width(source.frequency)
    assert len(signals) == 6
    for (channel, digit), truth in signals.items():
        generation = 1.5 if digit == "1" else 2
        basis = Basis(0, YEAR, YEAR / 500, source.frequency + 1e-7, nodes_needed(width, YEAR), generation)
        assert error(tdi.envelope(source, positions, TIMES, channel, generation), truth) < 2e-3
        assert error(kernel_envelope(basis, positions, source, TIMES, channel), truth) < 2e-3


@pytest.mark.parametrize(("orbits", "source", "signals"), CASES)
def test_simulated_series_match_the_consortium(orbits, source, signals):
    per_point = int(3 * TIMES[1] * source.frequency)
    keys = {"dt": TIMES[1] / per_point, "duration": TIMES[-1] + TIMES[1] / 2, "orbits": orbits, "noise": False}
    series = simulate(Simulation(**keys, source=[dataclasses.asdict(source)]), 0)
    truth = (signals["X1"] * np.exp(2j * np.pi * source.frequency * TIMES)).real
    assert error(series.channels["X"][::per_point], truth) < 2e-3


@pytest.mark.parametrize("channel", "AET")
def test_a_e_and_t_are_the_ldc_combinations(channel):
    _, source, signals = next(case.values for case in CASES if case.id == "keplerian0-chirp_6mHz")
    x, y, z = (signals[f"{name}2"] for name in "XYZ")
    truths = {"A": (z - x) / 2**0.5, "E": (x - 2 * y + z) / 6**0.5, "T": (x + y + z) / 3**0.5}
    basis = Basis(0, YEAR, YEAR / 500, source.frequency, 120, 2)
    miss = kernel_envelope(basis, keplerian, source, TIMES, channel) - truths[channel]
    # T is a residue of 1% of the others, so each error is weighed against its noise and the SNR in A.
    noise = {name: instrument_psd(np.array([source.frequency]), name, 2)[0] ** 0.5 for name in truths}
    assert np.linalg.norm(miss) / noise[channel] < 2e-3 * np.linalg.norm(truths["A"]) / noise["A"]


@pytest.mark.parametrize(
    ("frequency", "fdot", "years", "t0", "epoch"),
    [
        (1e-4, 0, 1, 0, 0),
        (2e-3, 0, 1 / 12, 9.8e7, 0),
        (2e-3, 1e-17, 4, -3e7, 1e7),
        (1e-2, -3e-14, 2, 9.8e7, 9.8e7),
        (2.5e-2, 2.4e-13, 1, 8.9e6, 0),
        (2.5e-2, 2.4e-13, 4, 0, 0),
    ],
)
def test_a_band_has_enough_nodes_at_its_edges(frequency, fdot, years, t0, epoch):
    spread = 1 / (years * YEAR) ** 2 if fdot else 0
    band = {"frequency": [frequency - 1e-7, frequency + 1e-7], "fdot": [fdot - spread, fdot + spread] if fdot else 0}
    data = {"dt": 0.4 / frequency, "duration": years * YEAR, "t0": t0, "epoch": epoch, "tdi": 2, "orbits": "keplerian"}
    keys = small(simulation=data | {"source": [], "noise": False, "gaps": None, "gap_duration": None}, band=[band])
    basis = problem_of(keys | {"noise": {"model": "instrument"}}).bands[0].basis
    random = np.random.default_rng(1)
    times = t0 + years * YEAR * np.linspace(0, 1, 1500)
    for side, latitude in ((-1, 0.0), (1, 0.05), (1, 1.0), (-1, -np.pi / 2)):
        angles = random.uniform(0, 3, 4)
        source = Source(frequency + side * 1e-7, latitude, angles[0], 1.0, *angles[1:], fdot + side * spread)
        truth = tdi.envelope(source, keplerian, times, "A", 2, epoch)
        assert error(kernel_envelope(basis, keplerian, source, times, "A", epoch), truth) < 5e-4


def test_a_wave_along_an_arm_is_finite():
    basis = Basis(0, YEAR, YEAR / 500, 2e-3, 56, 1.5)
    positions = equal_arm(basis.nodes())
    arm = positions[20, 0] - positions[20, 1]
    source = Source(2e-3, *sky.angles(arm / np.linalg.norm(arm)), 1.0, 1.0, 0.3, 0.2)
    times = basis.nodes()[15:25]
    assert (
        error(kernel_envelope(basis, equal_arm, source, times, "X"), tdi.envelope(source, equal_arm, times, "X", 1.5))
        < 1e-4
    )


def test_amplitudes_follow_the_ldc_definition_and_invert():
    amplitude, inclination, polarization, phase = 2.0, 2.2, 0.4, 1.1
    angle = np.linspace(0, 6, 7)
    p = -amplitude * (1 + np.cos(inclination) ** 2) * np.cos(angle - phase)
    x = -2 * amplitude * np.cos(inclination) * np.sin(angle - phase)
    cos, sin = np.cos(2 * polarization), np.sin(2 * polarization)
    values = complex_amplitudes(amplitude, inclination, polarization, phase)
    np.testing.assert_allclose((values[:, None] * np.exp(1j * angle)).real, [p * cos - x * sin, p * sin + x * cos])
    anything = np.random.default_rng(0).standard_normal((100, 4)).view(complex)
    np.testing.assert_allclose(complex_amplitudes(*extrinsic_parameters(anything).T), anything)


def test_equatorial_coordinates_of_the_galactic_centre():
    equatorial, ecliptic = np.radians([-29.00781, 266.41683]), np.radians([-5.60768, 266.85174])
    np.testing.assert_allclose(sky.to_ecliptic(*equatorial), ecliptic, atol=2e-5)
    np.testing.assert_allclose(sky.to_equatorial(*ecliptic), equatorial, atol=2e-5)
