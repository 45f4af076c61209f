"""Eryn's reversible jump with a GBGPU likelihood, as Eryn ships it: births from the prior, and Gaussian steps.

The coordinates are the frequency in bins, fdot in bins per year, sin latitude, longitude, ln of the amplitude over a
unit, cos inclination, polarization and phase.
"""

import time

import numpy as np
from eryn.ensemble import EnsembleSampler
from eryn.moves import GaussianMove
from eryn.prior import ProbDistContainer, uniform_dist
from eryn.state import State
from numpy.typing import NDArray
from peers.waveforms import DURATION, gbgpu

if not hasattr(np, "in1d"):  # Eryn 1.2.6 calls this, which NumPy 2.4 removed
    np.in1d = np.isin  # noqa: NPY201

_RUNGS, _WALKERS, _MOST_SOURCES = 8, 8, 8
_BINS = 128
_WIDTHS = np.array([1, 0.5, 0.5, 0.3, 1, 1, 1, 2])  # of a source of SNR 1; that of fdot is its prior's
_SCALES = (0.2, 0.05, 0.015)
_MATCH = 0.9


def search(
    data: NDArray, psd: NDArray, truths: NDArray, limits: list[list[float]], unit: float, budget: float
) -> tuple[float, int, float]:
    """The seconds until the likeliest cold walker holds a match for every true source, and how many it matches.

    Last comes that walker's ln L over the truth's.
    `data`, `psd` and each row of `truths` are spectra from bin 0. `limits` are those of the frequency and of fdot.
    """
    np.random.seed(0)  # noqa: NPY002, as Eryn draws from the global stream
    ranges = [np.multiply(limits[0], DURATION), np.multiply(limits[1], DURATION**2), (-1, 1), (0, 2 * np.pi)]
    ranges += [(np.log(0.2), np.log(5)), (-1, 1), (0, np.pi), (0, 2 * np.pi)]
    strip = slice(int(ranges[0][0]) - _BINS, int(ranges[0][1]) + _BINS)
    make, whitening = gbgpu(_BINS, "X"), np.sqrt(4 / (DURATION * psd[strip]))
    data, truths = data[strip] * whitening, truths[:, strip] * whitening

    def signals(points: NDArray) -> NDArray:
        cycles, drift, sine, longitude, log_amplitude, cosine, *angles = points.T
        rows = cycles / DURATION, drift / DURATION**2, np.arcsin(sine), longitude, unit * np.exp(log_amplitude)
        placed = np.zeros((len(points), len(data)), complex)
        at = np.rint(cycles[:, None]).astype(int) - _BINS // 2 + np.arange(_BINS) - strip.start
        np.put_along_axis(placed, at, make(np.stack([*rows, np.arccos(cosine), *angles], axis=1))[0], axis=1)
        return placed * whitening

    def log_likelihood(points: NDArray, walkers: NDArray) -> NDArray:
        if not len(points):  # every proposal has left the prior
            return np.empty(0)
        sums = (walkers == np.arange(walkers.max() + 1)[:, None]) @ signals(points)
        return ((data - sums / 2) * sums.conj()).real.sum(axis=1)

    prior = ProbDistContainer({i: uniform_dist(*pair) for i, pair in enumerate(ranges)})
    sampler = EnsembleSampler(
        _WALKERS,
        {"gb": len(ranges)},
        log_likelihood,
        {"gb": prior},
        tempering_kwargs={"ntemps": _RUNGS, "Tmax": np.inf},
        branch_names=["gb"],
        nleaves_max={"gb": _MOST_SOURCES},
        nleaves_min={"gb": 0},
        moves=[GaussianMove({"gb": np.diag(np.square(scale * _WIDTHS))}) for scale in _SCALES],
        rj_moves=True,
        periodic={"gb": {3: 2 * np.pi, 6: np.pi, 7: 2 * np.pi}},
        vectorize=True,
        provide_groups=True,
        fill_zero_leaves_val=0.0,
    )
    shape = (_RUNGS, _WALKERS, _MOST_SOURCES)
    first = State(
        {"gb": prior.rvs(size=shape)}, inds={"gb": np.broadcast_to(np.arange(_MOST_SOURCES) == 0, shape).copy()}
    )
    found, start = 0, time.perf_counter()
    for step in sampler.sample(first, iterations=None, store=False):
        branch, best = step.branches["gb"], step.log_like[0].argmax()
        if len(points := branch.coords[0, best][branch.inds[0, best]]):
            held = signals(points)
            norms = np.outer(np.linalg.norm(truths, axis=1), np.linalg.norm(held, axis=1))
            found = int(((truths @ held.conj().T).real / norms > _MATCH).any(axis=1).sum())
        if (seconds := time.perf_counter() - start) > budget or found == len(truths):
            break
    truth = truths.sum(axis=0)
    return seconds, found, step.log_like[0, best] / np.vdot(truth, data - truth / 2).real
