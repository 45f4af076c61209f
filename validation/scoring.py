"""Score a catalogue against the true binaries, by the LDC's rule.

    python -m validation.scoring OUTPUT [--truth FILE] [--snr 10]

An entry matches a binary if the overlap of their waveforms in A and E is over 0.9, with nothing maximised. Each is
matched once. The truth is the run's own simulation, unless a catalogue is given. SNRs are those of the observed
samples, against the PSD that the run found.

The waveforms are those of the time-domain response, which the search does not use.
"""

import argparse
import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import hpcgaps
from hpcgaps._catalogue.results import datasets_of
from hpcgaps._config.simulation import Simulation
from hpcgaps._data.catalogue import read_binaries
from hpcgaps._instrument import tdi
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._instrument.orbits import load_orbits
from hpcgaps._instrument.source import BINARY, Source
from hpcgaps._simulation.population import galaxy_binaries
from hpcgaps._simulation.simulate import true_sources

MATCH, CONFIDENT, LISTED = 0.9, 0.9, 0.5
# The polarization and the phase are left out, since each has the other's ambiguity.
_SCORED = ("frequency", "fdot", "latitude", "longitude", "amplitude", "inclination")
_REACH, _DOPPLER = 5, 1e-4  # bins, and the orbit's v / c; in short data, opposite directions can give alike signals
_FAINTEST = 3.0  # SNR; the bound is loose, and only saves time


@dataclass(frozen=True)
class Score:
    true_snrs: list[float]
    """Of the binaries in the range that are not very faint."""
    found_with: list[float]
    """For each, the probability of the entry that matches it, or 0."""
    probabilities: list[float]
    """Of the entries."""
    real: list[bool]
    covered: list[dict[str, bool]]
    """For the real ones of them with a probability over 0.9, whether each 90% interval holds the truth."""
    drift_is_measured: list[bool]
    """For the same entries, their `fdot_measured`."""
    pulls: list[float]
    """For the same entries, the most standard deviations by which a parameter is off, in the mode nearest the truth."""

    def found(self, snr: float) -> tuple[int, int]:
        """How many binaries above that SNR match an entry that is more likely than not, and of how many."""
        chosen = np.array(self.found_with)[np.array(self.true_snrs) > snr]
        return int(np.sum(chosen > LISTED)), len(chosen)

    def real_among(self, low: float = CONFIDENT, high: float = 1.0) -> tuple[int, int]:
        """How many entries with such a probability are real, and of how many."""
        chosen = [real for real, own in zip(self.real, self.probabilities, strict=True) if low < own <= high]
        return sum(chosen), len(chosen)


class Waveforms:
    def __init__(self, results: hpcgaps.Results, highest: float) -> None:
        data = results.summary["data"]
        self._results, self._data, self.duration = results, data, data["size"] * data["dt"]
        count = 64 + 4 * math.ceil(modulation_width(highest) * self.duration)
        edges = data["t0"] + np.linspace(0, self.duration, count + 1)
        self._times = (edges[1:] + edges[:-1]) / 2
        orbits = data["orbits"].split(", ")
        self._orbits = load_orbits(orbits[0] if len(orbits) == 1 else tuple(orbits), edges[0], edges[-1])
        self._channels = [name for name in data["channels"] if name != "T"]
        self._observed = {}
        for name in self._channels:
            gaps = datasets_of(results)[f"data/{name}/gaps"].values.reshape(-1, 2)
            lost = (edges[:, None].clip(gaps[:, 0], gaps[:, 1]) - gaps[:, 0]).sum(axis=1)
            self._observed[name] = np.diff(edges - lost)

    def __call__(self, source: Source) -> np.ndarray:
        epoch = self._data["epoch"]
        each = [
            tdi.envelope(source, self._orbits, self._times, name, self._data["tdi"], epoch) for name in self._channels
        ]
        return np.array(each) * np.exp(2j * np.pi * source.frequency * (self._times - epoch))

    def reach(self, frequency: float) -> float:
        """Return how far, in Hz, two sources can lie apart and still match."""
        return _REACH / self.duration + 2 * _DOPPLER * frequency

    def snr(self, signal: np.ndarray, frequency: float) -> float:
        total = 0.0
        for name, own in zip(self._channels, signal, strict=True):
            starts, frequencies, psds = self._results.psd_by_segment(name)
            levels = np.exp([np.interp(frequency, frequencies, np.log(psd)) for psd in psds])
            level = levels[starts.searchsorted(self._times - self._data["t0"], "right") - 1]
            total += np.sum(np.abs(own) ** 2 * self._observed[name] / level)
        return math.sqrt(total)


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    return float(abs(np.vdot(first, second).real) / (np.linalg.norm(first) * np.linalg.norm(second)))


def score(results: hpcgaps.Results, binaries: np.ndarray) -> Score:
    low, high = results.summary["search"]["frequency"]
    waveforms, entries = Waveforms(results, high), [row for row in results.catalogue() if "band" not in row]
    reach = waveforms.reach(high) + 1e-3 * (high > 0.01) * high
    near = binaries[(binaries["frequency"] > low - reach) & (binaries["frequency"] < high + reach)]
    loudest = [Source(frequency, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0) for frequency in np.linspace(low, high, 9)]
    per_strain = 2 * max(waveforms.snr(waveforms(source), source.frequency) for source in loudest)
    truths = [
        Source(**dict(zip(BINARY.names, row, strict=True)))
        for row in near[near["amplitude"] * per_strain > 2 * _FAINTEST].tolist()
    ]
    signals = [waveforms(source) for source in truths]
    snrs = [waveforms.snr(signal, source.frequency) for signal, source in zip(signals, truths, strict=True)]

    middle = results.summary["data"]["t0"] + waveforms.duration / 2 - results.summary["data"]["epoch"]
    centres, pairs = np.array([source.frequency + source.fdot * middle for source in truths]), []
    for number, entry in enumerate(entries):
        source = _best_source(entry)
        signal = waveforms(source)
        for index in np.flatnonzero(
            np.abs(centres - source.frequency - source.fdot * middle) < waveforms.reach(source.frequency)
        ):
            pairs.append((overlap(signal, signals[index]), number, index))
    matches: dict[int, int] = {}
    for alike, number, index in sorted(pairs, reverse=True):
        if alike > MATCH and number not in matches and index not in matches.values():
            matches[number] = index

    found = {index: entries[number]["probability"] for number, index in matches.items()}
    counted = [
        index for index, source in enumerate(truths) if low <= source.frequency < high and snrs[index] > _FAINTEST
    ]
    sure = [(entries[number], truths[index]) for number, index in matches.items() if found[index] > CONFIDENT]
    return Score(
        true_snrs=[snrs[index] for index in counted],
        found_with=[found.get(index, 0.0) for index in counted],
        probabilities=[entry["probability"] for entry in entries],
        real=[number in matches for number in range(len(entries))],
        covered=[_covered(results.samples(entry["name"])[0], truth) for entry, truth in sure],
        drift_is_measured=[bool(entry["fdot_measured"]) for entry, _ in sure],
        pulls=[_largest_pull(entry, results.summary["search"]["modes"], truth) for entry, truth in sure],
    )


def repeated(first: hpcgaps.Results, second: hpcgaps.Results, least: float) -> tuple[int, int]:
    """How many of the first run's entries over this probability match a likely one of the second, and of how many."""
    waveforms = Waveforms(first, first.summary["search"]["frequency"][1])
    sure = [_best_source(entry) for entry in first.catalogue() if entry["probability"] > least]
    others = [_best_source(entry) for entry in second.catalogue() if entry["probability"] > LISTED]

    def is_repeated(source: Source) -> bool:
        near = [
            other for other in others if abs(other.frequency - source.frequency) < waveforms.reach(source.frequency)
        ]
        return any(overlap(waveforms(source), waveforms(other)) > MATCH for other in near)

    return sum(map(is_repeated, sure)), len(sure)


def _best_source(entry: dict[str, Any]) -> Source:
    return Source(**{name: entry[f"best_{name}"] for name in BINARY.names})


def _offsets(name: str, values: Any, truth: Source) -> Any:
    offsets = values - getattr(truth, name)
    return (offsets + math.pi) % (2 * math.pi) - math.pi if name == "longitude" else offsets


def _covered(draws: dict[str, np.ndarray], truth: Source) -> dict[str, bool]:
    """Tell whether the central 90% of all an entry's draws hold each true value."""
    return {name: bool(0.05 <= np.mean(_offsets(name, draws[name], truth) < 0) <= 0.95) for name in _SCORED}


def _largest_pull(entry: dict[str, Any], modes: dict[str, list], truth: Source) -> float:
    in_the_row = {"parameters": {name: {"median": entry[name], "std": entry[f"{name}_error"]} for name in _SCORED}}
    return min(
        max(abs(_offsets(name, estimates[name]["median"], truth)) / estimates[name]["std"] for name in _SCORED)
        for estimates in (mode["parameters"] for mode in modes.get(entry["name"], [in_the_row]))
    )


def simulated_binaries(results: hpcgaps.Results) -> np.ndarray:
    keys = tomllib.loads(results.configuration)
    if "simulation" not in keys:
        raise SystemExit("The run did not simulate its data; name the true binaries with --truth.")
    settings = Simulation.model_validate(keys["simulation"])
    named = [tuple(getattr(source, name) for name in BINARY.names) for source in true_sources(settings)]
    galaxy = (
        [galaxy_binaries(settings, keys["seed"] if settings.seed is None else settings.seed)] if settings.galaxy else []
    )
    return np.concatenate([np.array(named, BINARY), *galaxy])


def share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / whole:.0%})" if whole else "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    parser.add_argument("--truth", type=Path)
    parser.add_argument("--snr", type=float, default=10.0)
    arguments = parser.parse_args()
    results = hpcgaps.load(arguments.output)
    if "search" not in results.summary:
        raise SystemExit(f"{arguments.output} holds no search.")
    epoch = results.summary["data"]["epoch"]
    found = score(
        results, read_binaries(arguments.truth, None, epoch) if arguments.truth else simulated_binaries(results)
    )
    print(f"Found, of the binaries with an SNR over {arguments.snr:g}: {share(*found.found(arguments.snr))}")
    for low, high in ((0.9, 1.0), (0.7, 0.9), (0.5, 0.7), (0.3, 0.5), (0.0, 0.3)):
        print(f"Real, of the entries with a probability from {low} to {high}: {share(*found.real_among(low, high))}")


if __name__ == "__main__":
    main()
