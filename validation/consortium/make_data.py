"""Write a gapped year of TDI 2 with 20 binaries, and their catalogue, without any of hpcgaps' code.

.venv-peers/bin/python validation/consortium/make_data.py
"""

import csv
from pathlib import Path

import h5py
import numpy as np
from noise import draw_noise, psd_in_a_and_e
from signals import TO_AE, Array, Constellation, Signals, Source

FOLDER = Path(__file__).parents[2] / "output" / "consortium"
DT, SIZE, DAY = 10.0, 3_155_814, 86_400
BIN = 1 / (SIZE * DT)
INTERPOLATION_ERROR = 1e-4

# Name: frequency (Hz), fdot (Hz/s), SNR in A and E without gaps. The angles are drawn isotropically.
SOURCES = {
    "gb01": (0.30e-3, 0, 40),
    "gb02": (0.45e-3, 0, 20),
    "gb03": (0.62e-3, 0, 90),
    "gb04": (0.85e-3, 0, 15),
    "gb05": (1.10e-3, 0, 150),
    "pair1": (1.50e-3, 0, 60),
    "pair2": (1.50e-3 + 2.4 * BIN, 0, 35),
    "gb08": (1.94e-3, 0, 25),
    "gb09": (2.30e-3, 1e-17, 70),
    "gb10": (2.70e-3, 0, 18),
    "bright": (3.20e-3, 8e-17, 300),
    "faint": (3.20e-3 + 11 * BIN, 0, 15),
    "gb13": (3.80e-3, -1e-16, 50),
    "gb14": (4.50e-3, 2e-16, 120),
    "gb15": (5.30e-3, 0, 30),
    "gb16": (6.22e-3, 7.5e-16, 200),
    "gb17": (7.00e-3, -6e-16, 45),
    "gb18": (8.10e-3, 2e-15, 22),
    "gb19": (9.00e-3, 3e-15, 80),
    "gb20": (10.0e-3, 6e-15, 110),
}


def draw_source(frequency: float, fdot: float, random: np.random.Generator) -> Source:
    return {
        "frequency": frequency,
        "fdot": fdot,
        "latitude": np.arcsin(random.uniform(-1, 1)),
        "longitude": random.uniform(0, 2 * np.pi),
        "amplitude": 1.0,
        "inclination": np.arccos(random.uniform(-1, 1)),
        "polarization": random.uniform(0, np.pi),
        "phase": random.uniform(0, 2 * np.pi),
    }


def cut_gaps(data: Array, random: np.random.Generator) -> None:
    """Seven hours every 10 to 15 days, and ten minutes at random once a day."""
    planned = np.cumsum(random.uniform(10, 15, 40)) * DAY
    for starts, length in ((planned, 7 * 3600), (random.uniform(0, SIZE * DT, 365), 600)):
        for start in starts:
            data[:, round(start / DT) : round((start + length) / DT)] = np.nan


def write(data: Array, rows: list[dict[str, object]]) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with h5py.File(FOLDER / "year.h5", "w") as file:
        file["obs/tdi"] = np.rec.fromarrays([DT * np.arange(SIZE), *data], names="t,X,Y,Z")[:, None]
        file["obs/tdi"].attrs.update(dt=DT, t0=0.0, units="dimensionless")
    with open(FOLDER / "sources.csv", "w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def main() -> None:
    angles, noise, gaps = np.random.default_rng(2019).spawn(3)
    constellation = Constellation(SIZE * DT)
    signals = Signals(constellation, SIZE, DT)
    data = draw_noise(constellation.mean_delays, SIZE, DT, noise)
    rows: list[dict[str, object]] = []
    for name, (frequency, fdot, snr) in SOURCES.items():
        source = draw_source(frequency, fdot, angles)
        series, error = signals.series(source)
        print(f"{name}: the interpolated signal is within {error:.1e} of a direct stretch", flush=True)
        if error > INTERPOLATION_ERROR:
            raise SystemExit(f"That is over {INTERPOLATION_ERROR:g}; use more stretches.")
        energy = DT * np.square(TO_AE @ series).sum(axis=1)
        amplitude = snr / np.sqrt(2 * (energy / psd_in_a_and_e(constellation.mean_delays, frequency)).sum())
        data += amplitude * series
        rows.append({"name": name, **source, "amplitude": amplitude, "snr": snr})
    cut_gaps(data, gaps)
    write(data, rows)
    print(f"Wrote {FOLDER}, with {np.isnan(data[0]).mean():.2%} of the samples missing.")


if __name__ == "__main__":
    main()
