"""The Fourier–Bessel waveform against the full response and the Consortium's signals."""

import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from hpcgaps import InputError, fourier_bessel
from hpcgaps._instrument import tdi
from hpcgaps._instrument.basis import Basis
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.fourier_bessel import VALID_BELOW, SeriesResponse
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.response import Response, by_walker
from hpcgaps._instrument.source import Source
from validation.fourier_bessel import distance, error, error_against, random_sources, waveform

REFERENCE = Path(__file__).parents[1] / "data" / "tdi_response.h5"
SOURCE = Source(2e-4, 0.47, 4.19, 2e-20, 0.179, 3.97, 5.78)


def bound(frequency):
    """The documented limit on the relative error: 2% at VALID_BELOW, in proportion to the frequency."""
    return 0.02 * frequency / VALID_BELOW


@pytest.mark.parametrize("name", ["paper_0.1mHz", "paper_0.2mHz", "paper_0.5mHz", "paper_second_source"])
@pytest.mark.parametrize("dataset", ["X1", "Y1", "Z1", "X2", "Y2", "Z2"])
def test_it_matches_the_consortium_signals(name, dataset):
    with h5py.File(REFERENCE) as file:
        group = file["equal_arm"][name]
        source, envelope = Source(**group.attrs), make_interp_spline(file["t"][()], group[dataset][()], 5)
    keys = {"channel": dataset[0], "tdi": {"1": 1.5, "2": 2}[dataset[1]]}
    assert error_against(envelope, source, **keys) < bound(source.frequency)


@pytest.mark.parametrize("channel", "XYZAE")
@pytest.mark.parametrize("generation", [1.5, 2])
def test_it_matches_the_full_response_at_the_limit_of_validity(channel, generation):
    errors = [error(source, YEAR, channel, generation) for source in random_sources(VALID_BELOW, 10)]
    assert max(errors) < bound(VALID_BELOW)


@pytest.mark.parametrize("fdot", [0, 1e-17, -1e-17, 2e-14, -2e-14])
@pytest.mark.parametrize("duration", [0.3 * YEAR, YEAR, 1.5 * YEAR])
def test_it_follows_a_chirp_of_either_sign(fdot, duration):
    assert error(dataclasses.replace(SOURCE, fdot=fdot), duration) < bound(SOURCE.frequency)


def test_the_error_grows_in_proportion_to_the_frequency():
    frequencies = VALID_BELOW * np.array([0.1, 0.3, 1, 3, 10])
    errors = np.array([np.median([error(source) for source in random_sources(f, 9)]) for f in frequencies])
    assert errors / errors[2] == pytest.approx(frequencies / VALID_BELOW, rel=0.1)
    assert errors[2] < bound(VALID_BELOW) < errors[-1]


def test_it_is_the_transform_of_the_real_series_at_every_frequency():
    """With 20 cycles the line at −f matters. The midpoint rule stands in for the integral."""
    duration, times = 1e5, np.arange(0.5, 1e5)
    envelope = tdi.envelope(SOURCE, equal_arm, times, "X", 1.5)
    series = (envelope * np.exp(2j * np.pi * SOURCE.frequency * times)).real
    frequencies = np.array([-2e-4, 0, 3.3e-5, 2e-4, 1.234e-3])
    expected = np.exp(-2j * np.pi * np.outer(frequencies, times)) @ series
    assert distance(waveform(frequencies, SOURCE, duration), expected) < bound(SOURCE.frequency)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("fdot", [1e-18, 1e-21, 1e-24, 4e-26, 3e-26, 1e-30, 1e-300])
def test_a_vanishing_chirp_tends_to_the_monochromatic_waveform(fdot, sign):
    frequencies = SOURCE.frequency + np.r_[np.arange(-20, 20, 0.25), 1e-6, 1e5] / YEAR
    chirping = waveform(frequencies, dataclasses.replace(SOURCE, fdot=sign * fdot))
    assert distance(chirping, waveform(frequencies, SOURCE)) < np.pi * fdot * YEAR**2 + 1e-10


@pytest.mark.parametrize("shape", [(), (0,), (2, 3)])
def test_the_result_has_the_shape_of_the_frequencies(shape):
    assert waveform(np.full(shape, 2e-4), dataclasses.replace(SOURCE, fdot=1e-16)).shape == shape


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("frequencies", [1e-4, np.nan]),
        ("frequencies", [1j]),
        ("frequencies", [[1e-4], []]),
        ("frequencies", "all"),
        ("duration", 0),
        ("frequency", 0.2),
        ("frequency", -1e-4),
        ("frequency", [1e-4, 2e-4]),
        ("fdot", -1e-9),
        ("latitude", 47),
        ("amplitude", -1e-21),
        ("phase", np.inf),
        ("polarization", None),
        ("channel", "T"),
        ("channel", ["X"]),
        ("tdi", 1),
    ],
)
def test_bad_input_is_named(name, value):
    keys = {"frequencies": [2e-4], "duration": YEAR, **dataclasses.asdict(SOURCE), name: value}
    with pytest.raises(InputError, match=f"^{name} "):
        fourier_bessel(**keys)


@pytest.mark.parametrize("generation", [1.5, 2])
@pytest.mark.parametrize(("origin", "epoch", "drift"), [(0, 0, 0), (8.1e6, 2e6, 0), (8.1e6, 3e7, -1e-14)])
def test_the_series_at_the_nodes_matches_the_kernel(generation, origin, epoch, drift):
    basis = Basis(origin, YEAR, 1e5, 2e-4, 48, generation, drift, 5e-7)
    centre = [basis.carrier_at(epoch), drift, 0, np.pi]
    walkers = centre + np.random.default_rng(1).uniform(-1, 1, (35, 2, 4)) * [1e-7, 1e-16, 1.5, np.pi]
    arguments = basis, equal_arm(basis.nodes()), ("A", "E"), epoch, 1e-20
    series, full = SeriesResponse(*arguments).envelopes(walkers), Response(*arguments).envelopes(walkers)
    assert series.shape == full.shape
    assert series.flags.c_contiguous
    for ours, theirs in zip(by_walker(series, 64), by_walker(full, 64), strict=True):
        assert distance(ours, theirs) < bound(basis.carrier)


def test_the_nodes_and_the_transform_hold_the_same_series():
    """They differ only in that the transform takes the TDI delays at the middle of the chirp."""
    source = dataclasses.replace(SOURCE, frequency=VALID_BELOW, fdot=3e-16)
    basis = Basis(0.0, YEAR, 1e5, source.frequency, 64, 1.5, half_width=5e-7)
    walker = np.array([[[source.frequency, source.fdot, source.latitude, source.longitude]]])
    envelopes = SeriesResponse(basis, equal_arm(basis.nodes()), ("X",), 0.0).envelopes(walker)
    values = source.amplitudes() @ by_walker(envelopes, 1)[0, :, 0]
    assert error_against(lambda times: basis.matrix(times) @ values, source) < 1e-5
