"""Write chirp.npz for input/chirp.toml: a chirp from 1 to 7 mHz in LISA-like noise, with a gap across its peak."""

import sys

import numpy as np
from chirp_model import chirp

TRUTH = {"amplitude": 4e-22, "centre": 20_000.0, "frequency": 4e-3, "rate": 5e-7}
SIZE, DT = 2048, 20.0

frequencies = np.fft.rfftfreq(4 * SIZE, DT)[1:]
psd = 1e-42 * (1 + (4e-4 / frequencies) ** 2 + (frequencies / 3e-3) ** 4)
white = np.fft.rfft(np.random.default_rng(1).standard_normal(4 * SIZE))
times = DT * np.arange(SIZE)
data = np.fft.irfft(white * np.sqrt(np.r_[0, psd] / (2 * DT)))[:SIZE] + chirp(times, "X", **TRUTH)
data[(times > 19_700) & (times < 20_300)] = np.nan

folder = sys.argv[1] if len(sys.argv) > 1 else sys.path[0]
np.savez(f"{folder}/chirp.npz", t=times, X=data)
np.savetxt(f"{folder}/chirp_psd.txt", np.column_stack([frequencies, psd]))
