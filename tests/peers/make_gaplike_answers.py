"""Store gaplike's dense likelihood of two small gapped series, for test_gaplike.py.

    PYTHONPATH=. .venv-peers/bin/python tests/peers/make_gaplike_answers.py

gaplike builds the covariance from the instrument's spectrum, and the signals come from the time-domain response,
sample by sample. The spectrum has the model's floor: in so short a series, a perfect null informs on the gaps.
"""

from importlib.metadata import version
from pathlib import Path

import numpy as np
from gaplike import TimeDomainExact, psd

from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import Source
from hpcgaps._instrument.tdi import envelope

SIZE, DT, SNR = 3000, 10.0, 50
CIRCLE = 2**20  # gaplike's covariance is circulant; unobserved padding keeps the two ends apart
GAPS = [(0, 7), (300, 360), (375, 380), (900, 901), (1400, 1750), (2500, 2560), (2990, 2995)]
NAMES = ("frequency", "fdot", "latitude", "longitude", "inclination", "polarization", "amplitude", "phase")
TRUTH = np.array([3e-3, 0, 0.47, 4.19, 0.9, 0.8, 1, 5.78])
STEPS = np.array([5e-7, 0, 0.02, 0.02, 0.03, 0.03, 0.03, 0.03])


def signal(parameters, tdi):
    source, times = Source(**dict(zip(NAMES, parameters, strict=True))), DT * np.arange(SIZE)
    return (envelope(source, equal_arm, times, "A", tdi) * np.exp(2j * np.pi * source.frequency * times)).real


def answers(tdi, random):
    def spectrum(frequencies):
        return instrument_psd(frequencies, "A", tdi, NULL_FLOOR)

    observed = np.arange(CIRCLE) < SIZE
    for start, stop in GAPS:
        observed[start:stop] = False
    dense = TimeDomainExact(observed, [np.zeros(CIRCLE), spectrum], DT)  # it takes exactly two components

    def log_likelihood(residual):
        return dense.loglike_td(residual[None], (0, 0))

    level = psd.one_sided_grid(spectrum, CIRCLE, DT)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(CIRCLE)) * np.sqrt(level / (2 * DT)))[:SIZE]
    points = TRUTH + STEPS * np.outer(np.linspace(0, 3, 24), np.ones(8)) * random.standard_normal((24, 8))
    points[:, 6] *= SNR / np.sqrt(2 * (log_likelihood(0 * noise) - log_likelihood(signal(TRUTH, tdi))))
    data = noise + signal(points[0], tdi)
    ratios = [log_likelihood(data - signal(point, tdi)) - log_likelihood(data) for point in points]
    return {"series": np.where(observed[:SIZE], data, np.nan), "points": points, "log_likelihood": ratios}


if __name__ == "__main__":
    random = np.random.default_rng(0)
    arrays = {f"{name}_{tdi}": value for tdi in (1.5, 2) for name, value in answers(tdi, random).items()}
    np.savez(Path(__file__).with_name("gaplike_answers.npz"), dt=DT, gaplike=version("gaplike"), **arrays)
