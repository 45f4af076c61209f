"""A blind search of 4 µHz that hold five sources, in a complete year of X, against Eryn's reversible jump.

Our time is the whole command's on one process, to a converged posterior, with the PSD unknown. Eryn is given the PSD
and a narrow range of amplitudes, and is done once a single walker holds all five.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from command import NO_REPORT, timed
from peer import peer
from table import Line, speed_up

import hpcgaps
from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.source import BINARY, physical_range
from hpcgaps._simulation.simulate import simulate, true_sources
from hpcgaps._types import Floats
from validation.scoring import score

RANGE, DT, DURATION = [3e-3, 3.004e-3], 60, 31_558_140
SOURCES = [
    {
        "frequency": RANGE[0] + 1e-6 * offset,
        "latitude": latitude,
        "longitude": longitude,
        "inclination": tilt,
        "snr": snr,
    }
    for offset, latitude, longitude, tilt, snr in (
        (0.4, 0.3, 4.6, 0.5, 40),
        (1.1, -0.6, 1.0, 1.2, 20),
        (1.9, 0.1, 4.8, 2.0, 30),
        (2.3, 0.9, 2.5, 2.6, 15),
        (3.5, -0.2, 5.5, 1.0, 25),
    )
]
_PATIENCE = 10  # times our own time


def measure(quick: bool) -> Iterator[Line]:
    signals = [simulate(_settings([source]), 0).channels["X"] for source in SOURCES]
    size, truths = len(signals[0]), true_sources(_settings(SOURCES))
    # The noise is periodic, so that the peer needs no window.
    psd = instrument_psd(np.arange(size // 2 + 1).clip(1) / DURATION, "X", 1.5)
    noise = np.fft.rfft(np.random.default_rng(0).standard_normal(size)) * np.sqrt(psd / (2 * DT))
    values = sum(signals) + np.fft.irfft(noise, size)
    binaries = np.array([tuple(asdict(own)[name] for name in BINARY.names) for own in truths], BINARY)
    seconds, found, entries = _search(values, binaries)
    spectra, limits = DT * np.fft.rfft([values, *signals]), [RANGE, physical_range(RANGE[1])]
    with peer("eryn_search") as call:
        unit, budget = np.median(binaries["amplitude"]), 5 if quick else _PATIENCE * seconds
        other, matched, reached = call("search", spectra[0], psd, spectra[1:], limits, unit, budget)
    yield Line(
        "A blind search of five sources",
        "Eryn's reversible jump with GBGPU",
        speed_up(1),
        other / seconds,
        seconds,
        other,
        f"{found} found, of {entries} entries over 0.9; Eryn found {matched}, with {reached:.0%} of the true ln L",
        found == entries == len(SOURCES),
        capped=matched < len(SOURCES),
    )


def _settings(sources: list[dict[str, Any]]) -> Simulation:
    return Simulation.model_validate({"dt": DT, "duration": DURATION, "noise": False, "source": sources})


def _search(values: Floats, binaries: np.ndarray) -> tuple[float, int, int]:
    with tempfile.TemporaryDirectory() as name:
        np.save(Path(name, "year.npy"), values)
        data = f"data.dt={DT}", "data.channels=X", "data.tdi=1.5", "data.orbits=equal-arm"
        keys = Path(name, "year.npy"), Path(name, "run"), *data, f"search.frequency={RANGE}", NO_REPORT
        timed(*keys, "sampler.iterations=1")  # compiles the search's kernels
        keys = keys[0], Path(name, "timed"), *keys[2:]
        seconds = timed(*keys)
        scored = score(hpcgaps.load(keys[1]), binaries)
    return seconds, scored.found(10)[0], scored.real_among()[1]
