"""A merger's signal, against a reference, the Consortium's simulators, and the plain response to phenomxpy's strain."""

import json

import numpy as np
import pytest
from scipy import signal
from support import DATA

from hpcgaps._blocks.mergers.nodes import Reference
from hpcgaps._blocks.mergers.stretch import Setting
from hpcgaps._data.decimation import Decimation, Decimator
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import Sampling, add_at, cut_into_pieces, merger_signal
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._instrument.orbits import equal_arm, keplerian
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._instrument.tdi import strain_response

REFERENCE = np.load(DATA / "reference_merger.npz")
GIVEN = json.loads(str(REFERENCE["parameters"]))
ANGLES = [GIVEN[name] for name in modes.PARAMETERS[modes.INCLINATION :]]
MERGER = np.array([GIVEN["chirp_mass"], 1 / GIVEN["q"], 0.5, -0.3, 1e7, GIVEN["distance"], *ANGLES])


def signal_of(merger, detector, sampling, waveform="IMRPhenomTHM"):
    return merger_signal(merger, modes.mode_splines(waveform, merger[None, modes.SHAPE])[0], detector, sampling)


def snr(values, detector, dt):
    size = values.shape[1]
    spectra, frequencies = np.fft.rfft(values * signal.windows.tukey(size, 0.1)), np.fft.rfftfreq(size, dt).clip(1e-5)
    psds = [instrument_psd(frequencies, name, detector.tdi, NULL_FLOOR) for name in detector.channels]
    return np.sqrt(4 * dt / size * (np.abs(spectra) ** 2 / psds).sum())


def plain_signal(merger, detector, times, mode_array=None):
    """Each sample from phenomxpy's own polarizations, without a filter."""
    modes.mode_splines("IMRPhenomT", merger[None, modes.SHAPE])  # imports phenomxpy as the package does
    from phenomxpy import IMRPhenomTHM

    _, ratio, chi_1, chi_2, peak, distance, inclination, latitude, longitude, polarization, phase = merger
    keys = {"total_mass": float(modes.total_mass(merger)), "distance": distance, "mode_array": mode_array}
    keys |= {"inclination": inclination, "phi_ref": phase, "tref": 0, "tmin": -1.0, "f_min": 1e-5}
    model = IMRPhenomTHM(eta=ratio / (1 + ratio) ** 2, s1=[0, 0, chi_1], s2=[0, 0, chi_2], **keys)
    at_barycentre = peak + unit_vector(np.array(latitude), np.array(longitude)) @ detector.centre(np.array([peak]))[0]

    def polarizations(asked):
        rising, places = np.unique(asked, return_inverse=True)
        return [strain[places] for strain in model.compute_polarizations(times=rising - at_barycentre)[:2]]

    wave = polarizations, latitude, longitude, polarization, detector.orbits, times
    return np.array([strain_response(*wave, name, detector.tdi) for name in detector.channels])


def test_it_matches_the_reference_to_an_snr_under_1_in_1000():
    detector = Detector(orbits=equal_arm, channels=("A", "E"), tdi=2)
    ours = signal_of(MERGER, detector, Sampling(t0=float(REFERENCE["t0"]), dt=10.0, size=12_000))
    assert snr(ours - REFERENCE["aet"][:2], detector, 10) < snr(ours, detector, 10) / 1000


@pytest.mark.parametrize("tdi", [1.5, 2])
def test_it_matches_lisagwresponse_with_pytdi_on_unequal_arms(tdi):
    stored = np.load(DATA.parent / "peers/merger_answers.npz")
    theirs, detector = stored[f"tdi_{tdi:g}"], Detector(orbits=keplerian, channels=("A", "E"), tdi=tdi)
    sampling = Sampling(t0=float(stored["t0"]), dt=float(stored["dt"]), size=theirs.shape[1])
    ours = signal_of(stored["merger"], detector, sampling)
    assert snr(ours - theirs, detector, sampling.dt) < snr(ours, detector, sampling.dt) / 1000


@pytest.mark.parametrize(
    ("waveform", "mode_array", "tdi", "channel"),
    [("IMRPhenomTHM", None, 1.5, "Y"), ("IMRPhenomT", [[2, 2], [2, -2]], 1.5, "E")],
)
def test_the_whole_inspiral_of_a_heavy_merger_is_the_plain_response(waveform, mode_array, tdi, channel):
    """In TDI 2, the unfiltered samples would hold aliases of the model's kink at its peak."""
    merger = np.array([2e6, 0.15, -0.7, 0.9, 2.9e6, 3e3, 2.2, -0.9, 4.0, 2.5, 5.0])
    detector, sampling = (
        Detector(orbits=keplerian, channels=(channel,), tdi=tdi),
        Sampling(t0=2e6, dt=50.0, size=20_000),
    )
    ours = signal_of(merger, detector, sampling, waveform)
    plain = plain_signal(merger, detector, 2e6 + 50.0 * np.arange(20_000), mode_array)
    assert snr(ours - plain, detector, 50) < snr(ours, detector, 50) / 1000
    assert np.abs(ours - plain)[:, :300].max() < 0.01 * np.abs(plain[:, :300]).max()


def test_a_light_merger_goes_through_the_readers_filter_as_its_fine_samples_do():
    merger, detector = MERGER * [0.25, *[1] * 10], Detector(orbits=equal_arm, channels=("A",), tdi=2)
    decimation, start = Decimation(10), 1e7 - 20_000
    kept = Decimator(decimation).add(plain_signal(merger, detector, start + np.arange(24_000.0))[0])[None]
    sampling = Sampling(t0=start + 120, dt=10.0, size=kept.shape[1], gains=decimation.gains)
    ours = signal_of(merger, detector, sampling)
    assert snr(ours - kept, detector, 10) < snr(ours, detector, 10) / 1000


@pytest.mark.parametrize("gains", [None, Decimation(4).gains])
def test_weights_on_samples_are_carried_to_a_pieces_times(gains):
    random, splines = np.random.default_rng(0), modes.mode_splines("IMRPhenomT", MERGER[None, modes.SHAPE])[0]
    pieces = list(cut_into_pieces(MERGER, splines, Sampling(t0=9.8e6, dt=10.0, size=30_000, gains=gains)))
    assert len(pieces) > 3
    for piece in pieces:
        values, weights = random.standard_normal(len(piece.times)), random.standard_normal(len(piece.samples))
        transfer = lambda frequencies: np.exp(100j * frequencies)  # noqa: E731
        assert piece.from_samples(weights, transfer) @ values == pytest.approx(
            weights @ piece.to_samples(values, transfer)
        )


@pytest.mark.parametrize(("orbits", "tolerance"), [(equal_arm, 1e-3), (keplerian, 5e-3)])
@pytest.mark.parametrize("tdi", [1.5, 2])
def test_the_inner_response_and_the_outer_filter_make_the_whole(orbits, tolerance, tdi):
    """Unequal arms move the null of TDI 2, near which this merger rings."""
    detector, sampling = Detector(orbits=orbits, channels=("A", "E"), tdi=tdi), Sampling(t0=9.9e6, dt=10.0, size=12_000)
    setting, made = Setting(detector=detector, sampling=sampling, waveform="IMRPhenomTHM"), np.zeros((2, 12_000))
    reference = Reference.of(setting, MERGER)
    for piece in cut_into_pieces(MERGER, reference.splines, sampling):
        (envelopes,) = reference.response(piece.times).envelopes(MERGER[None], reference.splines[None])
        angles = np.outer(modes.ORDERS, reference.phase(piece.times))
        inner = (envelopes[:, :, 0] * np.cos(angles) + envelopes[:, :, 1] * np.sin(angles)).sum(axis=1)
        add_at(made, 0, piece.to_samples(inner, reference.transfer), piece.samples.start)
    whole = setting.signal(MERGER)
    assert snr(made - whole, detector, 10) < tolerance * snr(whole, detector, 10)
