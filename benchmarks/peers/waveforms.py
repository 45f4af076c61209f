"""GBGPU and jaxgb, making TDI 1.5 waveforms of a year on equal-arm orbits.

Sources are rows of frequency, fdot, latitude, longitude, amplitude, inclination, polarization and phase.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np
from gbgpu.gbgpu import GBGPU
from jaxgb.jaxgb import JaxGB
from lisaorbits import EqualArmlengthOrbits
from numpy.typing import NDArray
from timing import seconds_per_call

jax.config.update("jax_enable_x64", True)

DURATION = 31_558_140.0
BINS = (32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)
_CONVERGED_BINS = 8192

Maker = Callable[[NDArray], tuple[NDArray, ...]]


@functools.cache
def _generator() -> GBGPU:
    return GBGPU(force_backend="cpu")


def gbgpu(bins: int, channels: str) -> Maker:
    """Bin `bins` / 2 is the one nearest to the source's frequency, as in jaxgb."""
    generator = _generator()

    def make(sources: NDArray) -> tuple[NDArray, ...]:
        frequency, fdot, latitude, longitude, amplitude, inclination, polarization, phase = sources.T
        angles = phase, inclination, polarization, longitude, latitude
        generator.run_wave(amplitude, frequency, fdot, 0 * fdot, *angles, N=bins, T=DURATION)
        return (generator.XYZf[:, 0],) if channels == "X" else (generator.AETf[:, 0], generator.AETf[:, 1])

    return make


@functools.cache
def jaxgb(bins: int, channels: str) -> Maker:
    """Compiled, with the channels that are not asked for left for XLA to drop."""
    model = JaxGB(EqualArmlengthOrbits(), t_obs=DURATION, n=bins)
    combination = "XYZ" if channels == "X" else "AET"
    compiled = jax.jit(lambda rows: model.get_tdi(rows[:, [0, 1, 4, 3, 2, 6, 5, 7]], 1.5, combination)[: len(channels)])
    return lambda sources: jax.block_until_ready(compiled(sources))


_MAKERS = {"GBGPU": gbgpu, "jaxgb": jaxgb}


def fewest_bins(name: str, channels: str, sources: NDArray, *tolerances: float) -> list[tuple[int, float]]:
    """For each tolerance, the first of BINS that meets it, and the mean mismatch there.

    The mismatch is with the peer's own converged waveform, and falls only as one over the number of bins.
    """
    converged = np.stack(_MAKERS[name](_CONVERGED_BINS, channels)(sources), axis=1)

    @functools.cache
    def mismatch(bins: int) -> float:
        short = np.stack(_MAKERS[name](bins, channels)(sources), axis=1)
        shared = converged[..., (_CONVERGED_BINS - bins) // 2 :][..., :bins]
        norms = np.linalg.norm(short, axis=(1, 2)) * np.linalg.norm(converged, axis=(1, 2))
        return float(np.mean(1 - (short * shared.conj()).real.sum(axis=(1, 2)) / norms))

    counts = [next((bins for bins in BINS if mismatch(bins) <= tolerance), BINS[-1]) for tolerance in tolerances]
    return [(bins, mismatch(bins)) for bins in counts]


def seconds_per_waveform(name: str, channels: str, bins: int, sources: NDArray, at_least: float) -> float:
    make = _MAKERS[name](bins, channels)
    make(sources)
    return seconds_per_call(lambda: make(sources), at_least) / len(sources)
