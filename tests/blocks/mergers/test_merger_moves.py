"""The chart, the moves, the evidence and the exact step of a merger, on distributions that are known."""

import math

import numpy as np
import pytest
from scipy import stats

from hpcgaps._blocks.mergers import moves as steps
from hpcgaps._blocks.mergers.chart import Chart, Frame
from hpcgaps._blocks.mergers.mode_table import whole_table
from hpcgaps._blocks.mergers.moves import Moves
from hpcgaps._blocks.mergers.prior import AFTER_THE_DATA, RATE, merger_prior
from hpcgaps._blocks.mergers.stretch import Setting
from hpcgaps._blocks.mergers.tasks import independence_chain
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import Sampling
from hpcgaps._instrument.orbits import keplerian

DETECTOR, SAMPLING = Detector(orbits=keplerian, channels=("A", "E"), tdi=2), Sampling(t0=0.0, dt=100.0, size=4000)
PIVOT = np.array([8e6, 0.3, 0.2, -0.4, 3e5, 1e4, 0.9, 0.3, 2.0, 0.7, 1.0])
# The target is Gaussian in the cube's coordinates of chirp mass, time and distance, and is the prior in the others.
NARROW, CENTRES, WIDTHS = [0, 4, 5], np.array([0.7, 0.3, 0.6]), np.array([0.002, 1e-4, 0.05])


@pytest.fixture(scope="module")
def moves():
    return Moves(
        Chart(DETECTOR, PIVOT, 3e5 - np.geomspace(2e4, 100, 12), whole_table("IMRPhenomT")), merger_prior(SAMPLING)
    )


def target_draws(shape, random):
    cube = random.random((*shape, 11))
    cube[..., NARROW] = random.normal(CENTRES, WIDTHS, (*shape, 3))
    return cube


def mixture_of(moves, random):
    """About half of the labels have enough guides for a fit of their own."""
    return steps.Mixture(moves.chart.of(moves.mergers(target_draws((2560,), random))))


def log_target(cube):
    return -0.5 * np.square((cube[..., NARROW] - CENTRES) / WIDTHS).sum(axis=-1)


def test_the_chart_leads_back_to_each_merger(moves):
    mergers = moves.mergers(target_draws((500,), np.random.default_rng(0)))
    charted = moves.chart.of(mergers)
    np.testing.assert_allclose(moves.chart.mergers(*charted), mergers, rtol=1e-7, atol=1e-7)
    assert len(np.unique(charted.labels, axis=0)) == 32


def test_the_skys_eight_modes_have_nearly_one_signal(moves):
    setting, (point, label) = (
        Setting(detector=DETECTOR, sampling=SAMPLING, waveform="IMRPhenomTHM"),
        moves.chart.of(PIVOT[None]),
    )
    shifts = np.array([[side, quarter, quarter, 0] for side in range(2) for quarter in range(4)])
    images = moves.chart.mergers(point.repeat(8, axis=0), (label + shifts) % [2, 4, 2, 2])
    signals = np.array([setting.signal(image)[:, 2900:].ravel() for image in images])
    assert np.linalg.norm(signals - signals[0], axis=1).max() < 0.05 * np.linalg.norm(signals[0])
    assert sorted(Frame.at(DETECTOR, 3e5).sky_modes(images, PIVOT)) == list(range(8))


@pytest.mark.parametrize("name", ["differential", "redraw", "label", "hop", "stretch", "mixture"])
def test_each_move_leaves_a_known_distribution_as_it_is(moves, name):
    random = np.random.default_rng(3)
    move = (
        moves.move(getattr(steps, f"{name}_step"))
        if name != "mixture"
        else moves.from_mixture(mixture_of(moves, random))
    )
    start = target_draws((2, 2000), random)
    walkers = start.copy()
    for _ in range(16 if name == "mixture" else 8):
        proposals, hastings = move(walkers, target_draws((2, 64), random), np.ones(2), moves.prior, random)
        gains = np.where(
            moves.prior.contains(proposals), log_target(proposals) - log_target(walkers) + hastings, -np.inf
        )
        walkers = np.where((gains > -random.standard_exponential(gains.shape))[..., None], proposals, walkers)
    assert (walkers != start).any(axis=-1).mean() > 0.5
    walkers[..., NARROW] = stats.norm.cdf(walkers[..., NARROW], CENTRES, WIDTHS)
    assert stats.kstest(walkers.reshape(-1, 11), "uniform").pvalue.min() > 2e-4


def test_the_evidence_is_the_rate_times_the_likelihoods_integral(moves):
    random = np.random.default_rng(4)
    estimates = [
        moves.log_evidence(mixture_of(moves, random), lambda mergers: log_target(moves.cube(mergers)), random)
        for _ in range(8)
    ]
    expected = math.log(RATE * (4e5 + AFTER_THE_DATA) * np.prod(WIDTHS * math.sqrt(2 * math.pi)))
    assert np.log(np.mean(np.exp(estimates))) == pytest.approx(expected, abs=0.15)


def test_the_exact_step_turns_draws_of_one_gaussian_into_those_of_another():
    random = np.random.default_rng(5)
    points = np.column_stack([random.normal(0.5, 0.7, 4000), random.standard_normal((4000, 3))])
    weights = stats.norm.logpdf(points, 0.5, 0.7) - stats.norm.logpdf(points)
    ends = np.array([row[independence_chain(logs, random)[-1]] for row, logs in zip(points, weights, strict=True)])
    assert np.mean(ends != points[:, 0]) > 0.7
    assert stats.kstest(ends, "norm", (0.5, 0.7)).pvalue > 1e-3
