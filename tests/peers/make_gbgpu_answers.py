"""Store GBGPU's spectra of a few binaries, for test_lisacattools.py.

.venv-peers/bin/python tests/peers/make_gbgpu_answers.py
"""

from importlib.metadata import version
from pathlib import Path

import numpy as np
from gbgpu.gbgpu import GBGPU

DURATION, BINS = 31_558_000.0, 512
ROWS = np.array(  # amplitude, frequency, fdot, fddot, phase, inclination, polarization, longitude, latitude
    [
        [3e-22, 3.0e-3, 2e-16, 0, 0.9, 1.1, 0.4, 4.2, 0.5],
        [2e-22, 3.002e-3, -2e-17, 0, 4.0, 2.0, 2.3, 1.0, -0.9],
        [4e-22, 3.004e-3, 0, 0, 2.2, 1.5, 1.2, 2.7, 0.2],
    ]
)

if __name__ == "__main__":
    generator = GBGPU(force_backend="cpu")
    generator.run_wave(*ROWS.T, N=BINS, T=DURATION)
    arrays = {"rows": ROWS, "first": generator.start_inds, "spectra": generator.AETf[:, :2].astype(np.complex64)}
    np.savez(Path(__file__).with_name("gbgpu_answers.npz"), duration=DURATION, gbgpu=version("gbgpu"), **arrays)
