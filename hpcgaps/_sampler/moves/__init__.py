"""Metropolis–Hastings proposals that run between ptemcee's steps.

Each moves one half of the walkers with a proposal built from the other half, which stands still. That keeps
detailed balance however the proposal is built (Foreman-Mackey et al. 2013, PASP 125, 306, section 2).
Walkers have the shape (temperature, walker, dimension). A proposal comes with ln q(back) − ln q(forth).
"""

from hpcgaps._sampler.moves.differential import differential_move
from hpcgaps._sampler.moves.kde import kde_move
from hpcgaps._sampler.moves.mixtures import cluster_move, independence_move
from hpcgaps._sampler.moves.stretch import stretch_move as stretch_move
from hpcgaps._sampler.moves.symmetry import symmetry_move

CYCLE = (
    independence_move,
    symmetry_move,
    kde_move,
    independence_move,
    differential_move,
    cluster_move,
    independence_move,
    independence_move,
)
"""The move that follows each ptemcee step, in turn."""
