"""Eryn sampling one binary, with a vectorised GBGPU likelihood.

The coordinates are the frequency in bins, sin latitude, longitude, ln of the strength over the true amplitude,
cos inclination, the polarization, and GBGPU's phase plus twice that. The last is the one angle that a
nearly face-on source fixes, so the posterior has no diagonal ridge. The strength, which sets the SNR, likewise
straightens that of the amplitude and the inclination. The physical prior is flat in all of them.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from eryn.ensemble import EnsembleSampler
from eryn.moves import RedBlueMove, StretchMove
from eryn.prior import ProbDistContainer, uniform_dist
from numpy.typing import NDArray
from peers.waveforms import DURATION, gbgpu
from scipy import optimize

if not hasattr(np, "in1d"):  # Eryn 1.2.6 calls this, which NumPy 2.4 removed
    np.in1d = np.isin  # noqa: NPY201

_WALKERS = 32
_PERIODS = {2: 2 * np.pi, 5: np.pi / 2, 6: 2 * np.pi}


class DifferentialEvolution(RedBlueMove):
    """A step along the difference of two other walkers (ter Braak 2006), at a random scale."""

    def get_proposal(self, moving: dict, others: dict, random: Any, **_: object) -> tuple[dict, NDArray]:
        ((name, points),) = moving.items()
        pool = np.concatenate(others[name], axis=1)
        first = random.randint(pool.shape[1], size=points.shape[:2])
        second = (first + random.randint(1, pool.shape[1], size=first.shape)) % pool.shape[1]
        start, end = (np.take_along_axis(pool, i[..., None, None], 1).reshape(-1, 1, 7) for i in (first, second))
        scale = 2.38 / np.sqrt(2 * 7) * np.exp(random.uniform(-1.5, 0.5, (len(start), 1, 1)))
        moved = points.reshape(-1, 1, 7) + scale * self.periodic.distance({name: start}, {name: end})[name]
        return {name: self.periodic.wrap({name: moved})[name].reshape(points.shape)}, np.zeros(first.shape)


def _sources(points: NDArray, unit: float) -> NDArray:
    cycles, sine, longitude, log_strength, cosine, polarization, phase = points.T
    amplitude = np.exp(log_strength) / np.sqrt((1 + 6 * cosine**2 + cosine**4) / 8)
    columns = cycles / DURATION, 0 * cycles, np.arcsin(sine), longitude, unit * amplitude, np.arccos(cosine)
    return np.stack([*columns, polarization, phase - 2 * polarization], axis=1)


def _likelihood(data: NDArray, psd: NDArray, bins: int, unit: float) -> Callable[[NDArray], NDArray]:
    make, weights = gbgpu(bins, "X"), 4 / (DURATION * psd)

    def log_likelihood(points: NDArray) -> NDArray:
        (waves,) = make(_sources(points, unit))
        at = np.rint(points[:, :1]).astype(int) - bins // 2 + np.arange(bins)
        return (weights[at] * ((data[at] - waves / 2) * waves.conj()).real).sum(axis=1)

    return log_likelihood


def sample(
    data: NDArray, psd: NDArray, band: list[float], truth: dict[str, float], bins: int, rungs: int, budget: float
) -> tuple[float, NDArray]:
    """The seconds taken, and the cold walkers' sources (step, walker, 8). `data` and `psd` start at bin 0.

    The walkers start at the peak nearest the truth, and finding it is not timed.
    """
    np.random.seed(0)  # noqa: NPY002, as Eryn draws from the global stream
    log_likelihood = _likelihood(data, psd, bins, truth["amplitude"])
    limits = np.array([np.multiply(band, DURATION), (-1, 1), (0, 0), (-4, 4), (-1, 1), (0, 0), (0, 0)])
    limits[list(_PERIODS), 1] = list(_PERIODS.values())
    guess = [truth["frequency"] * DURATION, np.sin(truth["latitude"]), truth["longitude"], 0, 0.9, np.pi / 4]
    phased = np.array([[*guess, phase] for phase in np.linspace(0.1, 6.2, 32)])
    peak = optimize.minimize(
        lambda point: -log_likelihood(point[None])[0], phased[log_likelihood(phased).argmax()], bounds=limits
    ).x
    inside = peak.clip(limits[:, 0] + 0.02, limits[:, 1] - 0.02)
    state = inside + np.random.default_rng(0).uniform(-0.02, 0.02, (rungs, _WALKERS, 1, 7))
    priors = {i: uniform_dist(*pair) for i, pair in enumerate(limits)}
    sampler = EnsembleSampler(
        _WALKERS,
        7,
        log_likelihood,
        ProbDistContainer(priors),
        tempering_kwargs={"ntemps": rungs, "Tmax": np.inf},
        moves=[(DifferentialEvolution(), 0.75), (StretchMove(), 0.25)],
        periodic={"model_0": _PERIODS},
        vectorize=True,
    )
    cold, start = [], time.perf_counter()
    for step in sampler.sample(state, iterations=None, store=False):
        cold.append(_sources(step.branches["model_0"].coords[0, :, 0], truth["amplitude"]))
        if (seconds := time.perf_counter() - start) > budget:
            break
    return seconds, np.array(cold)
