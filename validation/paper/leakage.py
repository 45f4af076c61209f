"""The effective SNR against the smoothing time, for the true PSD and the gaps of the paper's runs."""

import functools

import numpy as np

from hpcgaps._config.simulation import Simulation
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.tapers import Leakage, taper
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._random import Purpose, stream
from hpcgaps._simulation.gaps import draw_gaps
from hpcgaps._types import Floats
from validation.paper.inputs import FREQUENCIES, PATTERNS, SEED

SMOOTHINGS = np.r_[0, np.geomspace(250, 128_000, 37)]

Curves = dict[str, Floats]
"""For each pattern, the SNR over that of complete data, (smoothing time, frequency)."""


def curves() -> Curves:
    found = {}
    for pattern in PATTERNS:
        settings = Simulation(gaps=pattern)
        padded_grid = PaddedGrid.around(int(settings.duration / settings.dt), settings.dt)
        missing = draw_gaps(settings, padded_grid.size, stream(SEED, Purpose.SIMULATED_GAPS))
        leakage = Leakage(functools.partial(instrument_psd, channel="X", tdi=1.5), padded_grid)
        windows = (taper(missing, settings.dt, smoothing) for smoothing in SMOOTHINGS)
        found[pattern] = np.array([leakage.snr_ratio(window, np.array(FREQUENCIES) / 1e3) for window in windows])
    return found
