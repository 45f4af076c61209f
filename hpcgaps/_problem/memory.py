"""How much memory a run will take."""

import os
import resource
from dataclasses import dataclass

from hpcgaps._blocks.bands.band import Band
from hpcgaps._config.schema import Config, Sampler
from hpcgaps._errors import InputError

# Fitted to the peak resident sizes of benchmarks/growth.py and scaling.py.
_BASE_MB, _BYTES_PER_SAMPLE, _MB_PER_SOURCE = 230, 60, 2
_BYTES_PER_SEARCH_DRAW = 80  # of one source
_USUAL = {"ensembles": 2, "temperatures": 10, "walkers": 48, "steps": 8}
_COPIES = 4  # of the walkers: the state's, a task's, its result's and a checkpoint's


@dataclass(frozen=True)
class Megabytes:
    coordinator: float
    other: float


def in_words(config: Config, bands: list[Band], channels: int, samples: int, marginalises: bool) -> list[str]:
    """Return lines that say how much memory the ranks of a run need."""
    needed = of_run(config.sampler, bands, channels, samples, marginalises)
    lines = [
        f"Memory: about {needed.coordinator:,.0f} MB on the coordinator and {needed.other:,.0f} MB on each other rank."
    ]
    if config.search:
        added = 2 * _BYTES_PER_SEARCH_DRAW * config.search.draws / 1e3  # the state's draws, and a checkpoint's copy
        lines.append(f"For each 1,000 sources that it finds, the search adds about {added:,.0f} MB on the coordinator.")
    return lines


def of_run(sampler: Sampler, bands: list[Band], channels: int, samples: int, marginalises: bool) -> Megabytes:
    """Return the memory of a run. One that `marginalises` the gaps holds about one more channel's worth."""
    series = _BYTES_PER_SAMPLE * samples / 1e6
    sources = sum(sum(band.counts) for band in bands)
    nodes = max((band.nodes for band in bands), default=0)
    shared = marginalises and channels * len(bands) > 1  # then the chain ranks may do that set-up
    ladders = _of_ladders(sampler, bands)
    return Megabytes(
        coordinator=_BASE_MB + series * (channels + marginalises) + _MB_PER_SOURCE * sources + ladders.coordinator,
        other=_BASE_MB + 4e-4 * nodes**2 + series * shared + ladders.other,
    )


def check_ladders(sampler: Sampler, bands: list[Band]) -> None:
    """Refuse settings whose ladders alone would not fit in this process's memory."""
    ladders = _of_ladders(sampler, bands)
    needed, available = max(ladders.coordinator, ladders.other), _available_megabytes()
    if needed > available:
        given = ", ".join(f"sampler.{key} = {getattr(sampler, key)}" for key in _USUAL if getattr(sampler, key))
        raise InputError(
            f"with {given or 'so many bands'}, the ladders need about {needed / 1e3:,.0f} GB, and "
            f"{available / 1e3:,.0f} GB are available. Lower these, or take fewer bands."
        )


def _of_ladders(sampler: Sampler, bands: list[Band]) -> Megabytes:
    ensembles, rungs, walkers, steps = (getattr(sampler, key) or usual for key, usual in _USUAL.items())
    dimensions = [band.prior.width * count for band in bands for count in band.counts]
    held = _COPIES * ensembles * rungs * walkers * sum(dimensions)
    pairs = 2 * walkers**2 * (sampler.moves == "all")  # one move measures every distance within a rung
    working = rungs * (walkers * (steps + 20 * max(dimensions, default=0)) + pairs)
    return Megabytes(8 * held / 1e6, 8 * working / 1e6)


def _available_megabytes() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (physical if limit == resource.RLIM_INFINITY else min(limit, physical)) / 1e6
