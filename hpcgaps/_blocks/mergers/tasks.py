"""The work on one merger that the chain ranks do.

A merger's ladders sample a likelihood that is fixed after the burn-in, and that has its modes from a table. Their cold
walkers serve as the proposals of a Metropolis–Hastings chain. That chain's target is the merger's conditional posterior
in this iteration: with the waveform itself, the present PSD, and the other sources as they now are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.mergers.annealing import HOTTEST_SNR, Effort, anneal
from hpcgaps._blocks.mergers.basis import Basis
from hpcgaps._blocks.mergers.chart import Chart
from hpcgaps._blocks.mergers.likelihood import EXCLUDED, Expansion, Likelihood, expand, quadratic, trimmed
from hpcgaps._blocks.mergers.mode_table import ModeTable, whole_table
from hpcgaps._blocks.mergers.moves import Mixture, Moves, stretch_step
from hpcgaps._blocks.mergers.nodes import Nodes, Reference, Survey, spread_of
from hpcgaps._blocks.mergers.prior import merger_prior
from hpcgaps._blocks.mergers.state import MergerFit, Proposer
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._inference.ladder import Ladder, Steps, advance
from hpcgaps._instrument.merger_modes import SHAPE
from hpcgaps._random import stream
from hpcgaps._types import Floats

Key = tuple[int, ...]

_EFFORT = Effort(populations=2, walkers=128, first_steps=20, steps=4)
_TEMPERATURE_RATIO = 1.7  # between rungs, at which a third of the swaps pass in eleven dimensions
_WHOLE_LADDER_EVERY = 8  # steps; the others move the cold rung alone
# A step's cost is about 1 + nodes / 150 + (2K / 600)², where 1 is that of its proposals. So many of those units take as
# long as an iteration's other work. Cheap likelihoods need the most steps, since their posteriors are wide and bent.
_NODES_IN_A_UNIT, _SIZE_OF_A_UNIT, _UNITS_IN_AN_ITERATION = 150, 600, 64
_MARGIN = 1.0  # times the cold walkers' range, by which the likelihood's limits lie beyond them
_TYPICAL = 64  # walkers, which show in what ways the posterior's signals differ
_TOLERANCE = 0.02  # the SNR of the differences that the nodes leave out, for each harmonic
_MOST_NODES = 384  # twice a start's, since a faint merger's wide posterior needs many; their matrix then takes 240 MB


class Built(NamedTuple):
    """What follows from a `Proposer`, and is too large to store."""

    basis: Basis
    table: ModeTable
    gram: Floats
    inverse_psd: Floats

    def likelihood(self, proposer: Proposer) -> Likelihood:
        expansion = Expansion(proposer.figures[0], proposer.slopes, proposer.figures[1])
        return Likelihood(self.basis, self.table, self.gram, expansion, proposer.limits)

    @property
    def steps(self) -> int:
        """The default number of a ladder's steps in an iteration."""
        cost = 1 + len(self.basis.nodes.times) / _NODES_IN_A_UNIT + (self.gram.shape[-1] / _SIZE_OF_A_UNIT) ** 2
        return _WHOLE_LADDER_EVERY * max(round(_UNITS_IN_AN_ITERATION / cost / _WHOLE_LADDER_EVERY), 1)


class LadderShape(NamedTuple):
    ensembles: int
    temperatures: int
    walkers: int


def new_proposer(task: tuple[Stretch, MergerFit, LadderShape, Floats, Key]) -> Proposer:
    """Return a proposer for the residual, without its slopes. Its walkers are annealed, or are the last one's."""
    residual, fit, shape, noise, key = task
    setting, random = residual.setting, stream(*key)
    prior, table = merger_prior(setting.sampling), whole_table(setting.waveform)
    if last := fit.proposer:
        walkers, betas = last.walkers, last.betas
        cold = prior.physical(np.vstack(list(walkers[:, 0])))[:, 0]
        best = fit.present
    else:
        annealed = anneal(residual.plus(residual.signal(fit.present)), fit.present, fit.snr, _EFFORT, random)
        cold, best = np.vstack(list(annealed.walkers)), annealed.best
        hottest = np.clip((annealed.snr / HOTTEST_SNR) ** 2, 1.1, _TEMPERATURE_RATIO ** (shape.temperatures - 1))
        betas = np.geomspace(1, 1 / hottest, shape.temperatures)
        chosen = random.permuted(
            np.tile(np.resize(np.arange(_EFFORT.walkers), max(shape.walkers, _EFFORT.walkers)), (*shape[:2], 1)), axis=2
        )
        starts = annealed.walkers[
            np.arange(shape.ensembles)[:, None, None] % _EFFORT.populations, chosen[..., : shape.walkers]
        ]
        walkers = prior.to_cube(starts[..., None, :])
    reference = Reference.of(setting, best)
    survey = Survey(reference, residual, spread_of(cold, reference))
    nodes = survey.nodes(cold, table, _TOLERANCE, whole=False, most=_MOST_NODES)
    return Proposer(
        reference=best,
        nodes=nodes.times,
        kept=nodes.kept.astype(float),
        typical=np.vstack([best, random.permutation(cold)[:_TYPICAL]]),
        guides=cold,
        limits=survey.limits_around(cold, _MARGIN),
        landmarks=survey.snr_and_landmarks(table)[1],
        noise=noise,
        slopes=np.empty(0),
        figures=np.empty(0),
        walkers=walkers,
        betas=betas,
        tags=np.tile(2.0 * np.arange(shape.temperatures * shape.walkers).reshape(shape[1:]), (shape.ensembles, 1, 1)),
    )


def build(task: tuple[Stretch, Proposer]) -> Built:
    """Return the matrices of a proposer, given a stretch with its noise."""
    stretch, proposer = task
    basis = Basis(Reference.of(stretch.setting, proposer.reference), Nodes(proposer.nodes, proposer.kept > 0))
    table = trimmed(ModeTable.of(stretch.setting.waveform, proposer.limits[:, SHAPE]), basis)
    vectors = basis.vectors(proposer.typical, table.splines(proposer.typical))
    return Built(basis, table, basis.gram(stretch, vectors[1:] - vectors[0]), basis.inverse_psd(stretch))


def with_slopes(task: tuple[Stretch, Basis, Proposer, Floats]) -> Proposer:
    """Return the proposer with its expansion, for a residual that has the `present` merger subtracted."""
    residual, basis, proposer, present = task
    value, slopes, snr = expand(basis, residual.plus(residual.signal(present)), about_reference=True)
    return replace(proposer, slopes=slopes, figures=np.array([value, snr]))


@dataclass(frozen=True, kw_only=True)
class LadderTask:
    likelihood: Likelihood
    landmarks: Floats
    guides: Floats
    ladder: Ladder
    steps: int
    proposals: int
    """The number of cold walkers to propose, or 0 in the burn-in."""
    key: Key

    @property
    def moves(self) -> Moves:
        reference = self.likelihood.basis.reference
        chart = Chart(reference.setting.detector, reference.merger, self.landmarks, self.likelihood.table)
        return Moves(chart, merger_prior(reference.setting.sampling))


class Proposed(NamedTuple):
    ladder: Ladder
    rows: Floats
    """Each proposal's parameters, its ln L in the ladder, and the number of its walker."""
    vectors: Floats
    """Their vectors z, from the waveform itself."""
    guides: Floats
    """The cold walkers at some of the steps."""


def advance_ladder(task: LadderTask) -> Proposed:
    likelihood, moves, random, ladder = task.likelihood, task.moves, stream(*task.key), task.ladder
    if not task.proposals:  # new limits may have left some walkers outside
        walkers = ladder.walkers.reshape(-1, ladder.walkers.shape[-1]).copy()
        outside = likelihood(moves.mergers(walkers)) == EXCLUDED
        walkers[outside] = random.choice(ladder.walkers[0], np.count_nonzero(outside))
        ladder = replace(ladder, walkers=walkers.reshape(ladder.walkers.shape))
    redraw = moves.from_mixture(Mixture(moves.chart.of(task.guides)))
    cycle = [move for local in moves.cycle for move in (local, redraw)][:-1]  # odd, so that each gets to the hot rungs
    first, stretch = int(random.integers(len(cycle))), moves.move(stretch_step)
    plan = Steps(
        task.steps, 0, 1, False, cycle, whole_ladder_every=_WHOLE_LADDER_EVERY, first_move=first, stretch=stretch
    )
    ladder, record = advance(ladder, lambda cube: likelihood(moves.mergers(cube)), moves.prior, plan, random)
    count = ladder.walkers.shape[1]
    chosen = np.resize(random.permutation(count), max(task.proposals, 1))
    chosen += count * random.integers(task.steps, size=len(chosen))  # each walker, at a random one of its steps
    mergers = moves.mergers(record.cold[chosen])
    rows = np.column_stack([mergers, likelihood(mergers), record.cold_walkers[chosen]])
    vectors = likelihood.basis.vectors(mergers, likelihood.basis.reference.setting.splines(mergers))
    return Proposed(
        ladder, rows, vectors, moves.mergers(record.cold.reshape(task.steps, count, -1)[::_WHOLE_LADDER_EVERY])
    )


def log_evidence(task: LadderTask) -> float:
    moves = task.moves
    return moves.log_evidence(Mixture(moves.chart.of(task.guides)), task.likelihood, stream(*task.key))


def exact_draws(task: tuple[Stretch, Built, Proposer, Floats, list[Proposed], Key]) -> Floats:
    """Return the rows (ensemble, draw, column) of a chain that starts at the `present` merger, for each ensemble.

    The proposals are draws from the ladder's posterior, whose prior is the same. So their weights are L / L_ladder.
    """
    residual, built, proposer, present, proposed, key = task
    basis, random = built.basis, stream(*key)
    slopes, scales = basis.slopes(residual), np.sqrt(basis.inverse_psd(residual) / built.inverse_psd)
    gram = built.gram * scales[:, None] * scales[..., None]  # follows the PSD's changes since it was built
    origin = basis.vectors(present[None], residual.setting.splines(present[None]))
    start = np.r_[present, built.likelihood(proposer)(present[None]), 0]
    chains = []
    for _, rows, vectors, _ in proposed:
        log_weights = np.r_[0, quadratic(vectors - origin, slopes, gram)] - np.r_[start[-2], rows[:, -2]]
        chains.append(np.vstack([start, rows])[independence_chain(log_weights, random)])
    return np.array(chains)


def independence_chain(log_weights: Floats, random: np.random.Generator) -> list[int]:
    """Return where a chain is after each proposal. It starts at point 0, and is offered the others in turn.

    A point's weight is the target's density over the proposals'. Accepting with the ratio of the weights, new over
    old, keeps detailed balance.
    """
    chain = [0]
    for index, threshold in enumerate(-random.standard_exponential(len(log_weights) - 1), 1):
        chain.append(index if log_weights[index] - log_weights[chain[-1]] > threshold else chain[-1])
    return chain[1:]
