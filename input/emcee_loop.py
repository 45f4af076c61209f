"""The imputer inside another sampler: emcee fits a sinusoid in red noise, a fifth of which is missing."""

import emcee
import numpy as np
from numpy.typing import NDArray

from hpcgaps import Imputer

Array = NDArray[np.float64]
TIMES = np.arange(1024.0)
WAVES = np.array([np.cos(2 * np.pi * TIMES / 16), np.sin(2 * np.pi * TIMES / 16)])
MISSING = (TIMES % 100 > 40) & (TIMES % 100 <= 60)


def psd(frequencies: Array) -> Array:
    return 1 + 100 / (1 + (frequencies / 0.02) ** 2)


def make_data(rng: np.random.Generator) -> Array:
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(TIMES))) * np.sqrt(psd(np.fft.rfftfreq(len(TIMES))) / 2))
    return np.where(MISSING, np.nan, np.array([2.0, -1.0]) @ WAVES + noise)


def log_likelihood(amplitudes: Array, complete: Array) -> Array:
    """Whittle's likelihood, which knows nothing of gaps."""
    residuals = np.fft.rfft(complete - amplitudes @ WAVES)[:, 1:-1]
    return -2 / len(TIMES) * np.abs(residuals) ** 2 @ (1 / psd(np.fft.rfftfreq(len(TIMES))[1:-1]))


def sample(data: Array, iterations: int, rng: np.random.Generator) -> Array:
    imputer = Imputer(np.isnan(data), psd, dt=1.0)
    walkers, draws = rng.standard_normal((16, 2)), []
    for _ in range(iterations):
        complete = imputer.draw(data, signal=walkers[0] @ WAVES, rng=rng)  # from one walker, for all
        sampler = emcee.EnsembleSampler(16, 2, log_likelihood, args=[complete], vectorize=True)
        sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        walkers = sampler.run_mcmc(walkers, 50, store=False).coords  # long enough to forget the last draw
        draws.append(walkers)
    return np.concatenate(draws[iterations // 10 :])


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    samples = sample(make_data(generator), 100, generator)
    print("amplitudes:", samples.mean(axis=0), "±", samples.std(axis=0))
