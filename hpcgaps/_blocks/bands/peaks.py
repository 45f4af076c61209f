"""The search of one band for one number of sources, as a task that any rank can take."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._blocks.bands.band import Band, BandData, Likelihood
from hpcgaps._blocks.binaries.amplitude_priors import AmplitudePrior, GaussianAmplitudes
from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._blocks.binaries.peaks import find_binaries
from hpcgaps._inference.climb import climb
from hpcgaps._inference.prior import Prior
from hpcgaps._random import stream
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Floats

_TRIALS_PER_DIMENSION = 256
_CLIMBERS = 12
_ROUNDS_PER_DIMENSION = 40
_FIRST_STEP = 0.3


@dataclass(frozen=True)
class SearchTask:
    band: Band
    data: BandData
    sources: int
    key: tuple[int, ...]
    """Names the random stream."""
    outages: Sequence[Sequence[float]] = ()
    """The (start, stop) of the longest gaps, in seconds from the first sample. The search takes no notice of what they
    have been filled with: where that lacks the signal, another place on the sky can fit better than the true one."""


@dataclass(frozen=True)
class Found:
    prior: Prior
    """Charted around the highest peak."""
    peaks: Floats
    """Local maxima (point, dimension), the best first."""
    heights: Floats
    reach: Floats
    """The width of a peak at an SNR of one."""
    signal: Signal


def search(task: SearchTask) -> Found:
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    prior = replace(task.band.prior, sources=task.sources)
    searched = likelihood
    if isinstance(likelihood, BinaryLikelihood):
        searched = _outside(task.outages, likelihood)
        peaks, reach = find_binaries(_smooth(searched), prior, random)
    else:
        peaks, reach = _climb_from_the_prior(likelihood, prior, random)
    prior, peaks = prior.centred(peaks)
    return Found(prior, peaks, searched(prior, peaks), reach, likelihood.draw(prior, peaks[:1], random)[1])


def _outside(outages: Sequence[Sequence[float]], likelihood: BinaryLikelihood) -> BinaryLikelihood:
    """The likelihood of signals that vanish at the nodes within the `outages`."""
    basis, reduction = likelihood.band.basis, likelihood.reduction
    observed = np.searchsorted(np.ravel(outages), (basis.nodes() - basis.origin).clip(0, basis.duration)) % 2 == 0
    if observed.all():
        return likelihood
    kept = np.tile(observed, 2)
    projection, gram = reduction.projection * kept, reduction.gram * np.outer(kept, kept)
    return likelihood.band.likelihood(replace(reduction, projection=projection, gram=gram))


def _smooth(likelihood: BinaryLikelihood) -> BinaryLikelihood:
    """A hill climb needs a smooth likelihood, which the Gaussian prior gives."""
    own = likelihood.band.amplitudes
    if not own.noisy:
        return likelihood
    assert isinstance(own, AmplitudePrior)
    gaussian = GaussianAmplitudes(scale=own.scale, limits=own.limits, oriented=own.oriented)
    return replace(likelihood.band, amplitudes=gaussian).likelihood(likelihood.reduction)


def _climb_from_the_prior(likelihood: Likelihood, prior: Prior, random: np.random.Generator) -> tuple[Floats, Floats]:
    points = prior.draw((_TRIALS_PER_DIMENSION * prior.dimensions,), random)
    points = points[np.argsort(-likelihood(prior, points))[:_CLIMBERS]]
    reach, rounds = np.full(prior.dimensions, _FIRST_STEP), _ROUNDS_PER_DIMENSION * prior.dimensions
    return climb(functools.partial(likelihood, prior), points, reach, rounds, random)[0], reach
