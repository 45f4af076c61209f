"""The response to any polarizations, against the LISA Consortium's simulators and against a binary's envelope."""

from unittest.mock import Mock

import h5py
import numpy as np
import pytest
from support import DATA

from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import equal_arm, keplerian
from hpcgaps._instrument.source import Source
from hpcgaps._instrument.tdi import envelope, strain_response

ORBITS = {"equal_arm": equal_arm, "keplerian": keplerian}
with h5py.File(DATA / "tdi_response.h5") as reference:
    TIMES = reference["t"][()]
    CASES = [
        pytest.param(orbits, Source(**group.attrs), {k: v[()] for k, v in group.items()}, id=f"{kind}-{name}")
        for kind, orbits in ORBITS.items()
        for name, group in reference[kind].items()
    ]


def ldc_polarizations(source):
    def polarizations(t):
        phase = 2 * np.pi * source.frequency * t + np.pi * source.fdot * t**2 - source.phase
        cosine = np.cos(source.inclination)
        return -source.amplitude * (1 + cosine**2) * np.cos(phase), -2 * source.amplitude * cosine * np.sin(phase)

    return polarizations


def response(source, orbits, times, channel, tdi, polarizations=None):
    angles = (source.latitude, source.longitude, source.polarization)
    return strain_response(polarizations or ldc_polarizations(source), *angles, orbits, times, channel, tdi)


def assert_close(source, orbits, tdi, envelopes, tolerance):
    """T is a small residue, so its error is weighed against its noise and the SNR in A."""
    noise = {name: instrument_psd(np.array([source.frequency]), name, tdi)[0] ** 0.5 for name in "AT"}
    truths = {name: (value * np.exp(2j * np.pi * source.frequency * TIMES)).real for name, value in envelopes.items()}
    sizes = {name: np.linalg.norm(truth) for name, truth in truths.items()}
    sizes["T"] = sizes["A"] * noise["T"] / noise["A"]
    # At 0.1 mHz, T is no larger than the rounding of a year's phase, which some fifty values of the strain each have.
    rounding = 10 * source.amplitude * np.spacing(2 * np.pi * source.frequency * YEAR) * len(TIMES) ** 0.5
    for channel, truth in truths.items():
        miss = np.linalg.norm(response(source, orbits, TIMES, channel, tdi) - truth)
        assert miss < tolerance * sizes[channel] + (rounding if channel == "T" else 0)


@pytest.mark.parametrize("tdi", [1.5, 2])
@pytest.mark.parametrize(("orbits", "source", "signals"), CASES)
def test_a_binary_matches_the_consortium(orbits, source, signals, tdi):
    x, y, z = (signals[f"{name}{int(tdi)}"] for name in "XYZ")
    envelopes = {"X": x, "A": (z - x) / 2**0.5, "E": (x - 2 * y + z) / 6**0.5, "T": (x + y + z) / 3**0.5}
    assert_close(source, orbits, tdi, envelopes, 2e-3)


@pytest.mark.parametrize("tdi", [1.5, 2])
@pytest.mark.parametrize(("orbits", "source", "signals"), CASES)
def test_a_binary_matches_its_envelope(orbits, source, signals, tdi):
    envelopes = {name: envelope(source, orbits, TIMES, name, tdi) for name in "XAET"}
    assert_close(source, orbits, tdi, envelopes, 1e-4 + 1e-7 / source.frequency)


def test_the_orbits_and_the_polarizations_are_called_once():
    source = Source(3e-3, 0.3, 1.0, 1e-21, 0.8, 0.4, 1.1)
    orbits, polarizations = Mock(wraps=keplerian), Mock(wraps=ldc_polarizations(source))
    response(source, orbits, TIMES, "E", 2, polarizations)
    assert orbits.call_count == polarizations.call_count == 1
    assert polarizations.call_args.args[0].ndim == 1


def test_a_sample_does_not_depend_on_the_length_of_the_series():
    source = Source(3e-3, 0.3, 1.0, 1.0, 0.8, 0.4, 1.1)
    times = np.linspace(0, YEAR, 70_000)
    whole = response(source, equal_arm, times, "X", 1.5)
    np.testing.assert_allclose(whole[::100], response(source, equal_arm, times[::100], "X", 1.5), atol=1e-9)
    assert response(source, equal_arm, times[:0], "X", 1.5).shape == (0,)
