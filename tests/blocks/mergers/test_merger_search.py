"""The search for mergers, where a mask or a gap leaves only a part of a transient."""

import numpy as np
import pytest

from hpcgaps._blocks.mergers import discovery
from hpcgaps._blocks.mergers.basis import Basis
from hpcgaps._blocks.mergers.first_fit import Found, best_fit
from hpcgaps._blocks.mergers.likelihood import quadratic
from hpcgaps._blocks.mergers.mode_table import whole_table
from hpcgaps._blocks.mergers.nodes import Reference, Survey
from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._blocks.mergers.transients import Verdict
from hpcgaps._config.load import validate
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.merger_modes import TIME, total_mass
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import Sampling
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._instrument.orbits import keplerian
from hpcgaps._noise import autoregression
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import define
from hpcgaps._simulation.glitches import Glitch

pytestmark = pytest.mark.long

PEAK = 2.5e5
NOISE = {"duration": 3e5, "dt": 10, "channels": ["A", "E"], "tdi": 2, "gaps": "none"}
MERGER = {"time": PEAK, "snr": 30, "mass": 1e7, "mass_ratio": 0.6, "chi_1": -0.6, "chi_2": -0.9, "inclination": 0.9}


def search(simulation, tmp_path, **tables):
    """Return the mergers that are found, and the transients that stay masked."""
    config = validate({"seed": 4, "simulation": NOISE | simulation, "mergers": {}} | tables, tmp_path / "run.toml")
    problem = define(config, team=Team(plan(1, 1, None)))
    return problem.choices.mergers, [own for own in problem.series.transients if own.channels]


def test_a_ringdown_that_follows_a_gap_is_not_left_masked_as_a_glitch(tmp_path):
    (found,), masked = search({"merger": [MERGER]}, tmp_path, transients={"add": [[PEAK - 90, PEAK + 100]]})
    assert abs(found[TIME] - PEAK) < 100
    assert masked == []


def test_a_peak_that_was_taken_for_a_glitch_is_unmasked_once_the_inspiral_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(discovery, "judge", lambda task: Verdict(None, 0.0, [discovery._interval(task[1])]))
    (found,), masked = search({"merger": [MERGER | {"snr": 30, "mass": 2e6}]}, tmp_path)
    assert found[-2] == pytest.approx(30, rel=0.15)
    assert masked == []


def test_a_light_merger_that_is_seen_only_until_half_a_day_before_its_peak_is_fitted_on_its_highest_peak(tmp_path):
    """The best template of the coarse bank matches only a part of this inspiral."""
    light = {"time": 2.6e6, "snr": 24, "mass": 1.04e5, "mass_ratio": 0.92, "chi_1": -0.6, "chi_2": -0.85}
    simulation = {"duration": 2.61e6, "dt": 50, "merger": [light | {"inclination": 0.9, "latitude": -0.66}]}
    (found,), _ = search(simulation, tmp_path, transients={"add": [[2.557e6, 2.61e6]]})
    assert abs(found[TIME] - light["time"]) < 500


def test_the_tails_that_masks_leave_of_glitches_are_not_even_candidates(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    shapes = zip(np.arange(1e4, 1e6, 1e4), random.uniform(10, 40, 99), 10 ** random.uniform(-12, -11, 99), strict=True)
    glitches = [Glitch(*shape, *random.permutation(3)[:2]) for shape in shapes]
    monkeypatch.setattr("hpcgaps._simulation.simulate.draw_glitches", lambda *arguments: glitches)
    monkeypatch.setattr(discovery, "best_fit", lambda task: pytest.fail(f"a tail passes for {task[1]}"))
    found, masked = search({"duration": 1e6, "glitches_per_day": 4}, tmp_path)
    assert found == [] and len(masked) > 80


def test_a_merger_whose_33_harmonic_passes_for_a_lighter_ones_22_is_one_merger(tmp_path, monkeypatch):
    """The foreground hides its 22 mode, and it is seen nearly edge-on. The trigger is one that a longer run gave."""
    lighter = Found(np.array([6.37e5, 0.14, -0.9, -0.9, PEAK - 63, 1e4, 0.5, 0.3, 1, 0, 0]), 240.0, 0.0)
    starts = iter([lighter])
    monkeypatch.setattr(discovery, "best_fit", lambda task: best_fit((task[0], next(starts, task[1]), *task[2:])))
    merger = {"time": PEAK, "snr": 300, "mass": 3.4e6, "mass_ratio": 0.23, "chi_1": -0.94, "chi_2": 0.5}
    angles = {"inclination": 1.96, "latitude": -0.15, "longitude": 5.2, "polarization": 1.29, "phase": 3.45}
    (found,), masked = search({"dt": 20, "foreground": True, "merger": [merger | angles]}, tmp_path)
    assert total_mass(np.array(found)) == pytest.approx(merger["mass"], rel=0.15)  # the wrong peak is at 2/3 of it
    assert masked == []


def test_a_merger_that_no_fit_explains_stays_masked_with_a_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(discovery, "best_fit", lambda task: task[1]._replace(snr=0.0))
    found, masked = search({"merger": [MERGER | {"snr": 100, "mass": 2e6}]}, tmp_path)
    assert found == [] and any(own.start < PEAK < own.start + own.length for own in masked)
    assert caplog.text.count("looks like a merger") == 1


def hidden(merger, before, after, days):
    """Return a stretch without noise in which a gap hides the peak, the merger, and its observed SNR."""
    size, dt = int(days * 2160), 40.0
    sampling = Sampling(t0=0.0, dt=dt, size=size)
    setting = Setting(
        detector=Detector(orbits=keplerian, channels=("A", "E"), tdi=2), sampling=sampling, waveform="IMRPhenomTHM"
    )
    covariance = autoregression.autocovariance(
        lambda f: instrument_psd(f, "A", 2, NULL_FLOOR), PaddedGrid(size, 2**17, dt), 256
    )
    since = dt * np.arange(size) - merger[TIME]
    missing, taps = np.tile((since > -before) & (since < after), (2, 1)), autoregression.whitening_filter(covariance)
    stretch = Stretch.of(setting, 0, np.zeros((2, size)), missing, np.tile(taps, (2, 1, 1)), np.zeros(size, int))
    signal = stretch.signal(merger)
    return stretch.plus(signal), np.linalg.norm(stretch.white(signal))


def test_an_inspiral_is_fitted_if_its_peak_lies_shortly_before_the_end_of_a_long_gap():
    """Starts that peak after the gap would take all of the likelihood's nodes."""
    merger = np.array([1.78e6, 0.65, -0.63, -0.52, 2e6, 8700, 0.9, 0.3, 1, 0.4, 2])
    data, snr = hidden(merger, 7.8e4, 7e3, 24)
    trigger = Found(np.array([1.8e6, 0.1, 0.225, 0.225, 2e6 - 8600, 1e4, 0.5, 0.3, 1, 0, 0]), 0.95 * snr, 0.0)
    assert best_fit((data, trigger, False, (1,))).snr == pytest.approx(snr, rel=0.01)


def test_a_harmonic_below_the_band_is_not_cut_off_in_the_ringdown():
    """The nodes are those of a heavier merger, whose 21 mode counts for nothing just after the gap."""
    merger = np.array([2.2e7, 0.42, -0.11, 0.35, 3e5, 1e4, 1.5, 0.3, 1, 0.4, 2])
    data, snr = hidden(merger, 8.4e4, 2700, 4.5)
    heavier = np.array([2e7, 0.14, 0.97, -0.18, 3.088e5, 1e5, 1.5, 0.3, 1, 0.4, 2])
    reference = Reference.of(data.setting, heavier)
    nodes = Survey(reference, data, 1e4).nodes(heavier[None], whole_table("IMRPhenomTHM"), 3.0, whole=True)
    basis = Basis(reference, nodes)
    data, vector = data.between(*basis.span), basis.vectors(merger[None], data.setting.splines(merger[None]))
    assert 2 * quadratic(vector, basis.slopes(data), basis.gram(data))[0] == pytest.approx(snr**2, rel=0.02)
