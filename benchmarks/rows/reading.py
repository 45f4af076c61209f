"""`check` on a file of Mojito's full size, against reading the same datasets with h5py and doing nothing with them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from table import Line, cost

from hpcgaps._instrument.constants import LASER_FREQUENCY, MOJITO_EPOCH
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import keplerian
from hpcgaps._simulation.simulate import coloured_noise

SIZE, DT, PIECE = 252_633_600, 0.25, 2**22
DATASETS = ("tdis/A2", "tdis/E2", "tdis/tdi_flags")
MOST_BYTES = 2e9
PLAIN_READ = f"import h5py, sys\nfor name in {DATASETS}: h5py.File(sys.argv[1])[name][()]"


def write_mojito(path: Path, size: int, compression: str | None) -> None:
    """One piece of noise, repeated. Seven hours are flagged at each seam, which comes every twelve days."""
    random, flags = np.random.default_rng(0), np.zeros(PIECE, int)
    flags[: int(7 * 3600 / DT)] = 1
    pieces = [LASER_FREQUENCY * coloured_noise(lambda f: instrument_psd(f, "A", 2), PIECE, DT, random) for _ in "AE"]
    with h5py.File(path, "w") as file:
        file.attrs["laser_frequency"] = LASER_FREQUENCY
        file.create_group("tdis/sampling").attrs.update(t0=MOJITO_EPOCH, dt=DT, size=size)
        file.create_group("orbits/sampling").attrs.update(t0=MOJITO_EPOCH - 1e6, dt=2e5, size=340)
        for craft, track in enumerate(keplerian(MOJITO_EPOCH - 1e6 + 2e5 * np.arange(340)).swapaxes(0, 1), 1):
            file[f"orbits/sc_position_{craft}"] = track
        for name, piece in zip(DATASETS, [*pieces, flags], strict=True):
            dataset = file.create_dataset(name, size, piece.dtype, compression=compression)
            for start in range(0, size, PIECE):
                dataset[start : start + PIECE] = piece[: size - start]


def _seconds_and_bytes(*words: object) -> tuple[float, float]:
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{words} failed")
    return time.perf_counter() - start, 1024 * usage.ru_maxrss


def measure(quick: bool) -> Iterator[Line]:
    size = SIZE // 16 if quick else SIZE
    for compression in (None, "lzf"):  # the second is that of Mojito's writer
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "mojito.h5")
            write_mojito(path, size, compression)
            check = [
                "-m",
                "hpcgaps",
                "check",
                path,
                "--set",
                "data.channels=[A,E]",
                "--set",
                "band.frequency=[0.024, 0.0240001]",
            ]
            check += ["--set", "band.fdot=0"]
            rounds = np.array(
                [[_seconds_and_bytes(*check), _seconds_and_bytes("-c", PLAIN_READ, path)] for _ in range(3)]
            )
        (ours, peak), (other, _) = np.median(rounds, axis=0)
        yield Line(
            f"Checking {size:,} samples of A and E, {compression or 'not'} compressed",
            "reading them with h5py",
            cost(3),
            ours / other,
            ours,
            other,
            f"{peak / 1e6:.0f} MB at the peak",
            peak < MOST_BYTES,
        )
