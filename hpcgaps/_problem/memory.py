"""Estimate the memory that a run needs, for the `check` command, and refuse ladders that cannot fit."""

import os
import resource

from hpcgaps._blocks.bands.band import Band
from hpcgaps._config.schema import Config, Sampler
from hpcgaps._errors import InputError

# These four are fitted to the peak resident sizes that benchmarks/growth.py and scaling.py measure.
_BASE_MB = 230  # of any rank
_BYTES_PER_SAMPLE = 60  # of one channel of the padded grid
_MB_PER_SOURCE = 2  # on the coordinator
_MB_PER_SQUARED_NODE = 4e-4  # on any other rank, for the matrices (node, node) of the largest basis of a band
_BYTES_PER_SEARCH_DRAW = 80  # of one source
_TYPICAL = {"ensembles": 2, "temperatures": 10, "walkers": 48, "steps": 8}  # for keys of [sampler] that are not set
_WALKER_COPIES = 4  # held by the state, a task, its result and a checkpoint


def in_words(config: Config, bands: list[Band], channels: int, samples: int, marginalises: bool) -> list[str]:
    """Return lines that say how much memory the ranks need, for `channels` of so many `samples` each.

    A run that `marginalises` over the gaps holds about one more channel's worth.
    """
    channel_mb = _BYTES_PER_SAMPLE * samples / 1e6
    sources = sum(sum(band.counts) for band in bands)
    nodes = max((band.nodes for band in bands), default=0)
    on_chain_ranks = marginalises and channels * len(bands) > 1  # they may then set up the marginalisation
    walkers_mb, task_mb = _ladder_megabytes(config.sampler, bands)
    coordinator = _BASE_MB + channel_mb * (channels + marginalises) + _MB_PER_SOURCE * sources + walkers_mb
    other = _BASE_MB + _MB_PER_SQUARED_NODE * nodes**2 + channel_mb * on_chain_ranks + task_mb
    lines = [f"Memory: about {coordinator:,.0f} MB on the coordinator and {other:,.0f} MB on each other rank."]
    if config.search:
        added = 2 * _BYTES_PER_SEARCH_DRAW * config.search.draws / 1e3  # the state's draws, and a checkpoint's copy
        lines.append(f"For each 1,000 sources that it finds, the search adds about {added:,.0f} MB on the coordinator.")
    return lines


def check_ladder_memory(sampler: Sampler, bands: list[Band]) -> None:
    """Refuse settings whose temperature ladders alone would not fit in this process's memory."""
    needed, available = max(_ladder_megabytes(sampler, bands)), _available_megabytes()
    if needed > available:
        given = ", ".join(f"sampler.{key} = {getattr(sampler, key)}" for key in _TYPICAL if getattr(sampler, key))
        raise InputError(
            f"with {given or 'so many bands'}, the ladders need about {needed / 1e3:,.0f} GB, and "
            f"{available / 1e3:,.0f} GB are available. Lower these, or take fewer bands."
        )


def _ladder_megabytes(sampler: Sampler, bands: list[Band]) -> tuple[float, float]:
    """Return the megabytes of all walkers, which the coordinator holds, and of one task, which steps one ladder."""
    ensembles, rungs, walkers, steps = (getattr(sampler, key) or typical for key, typical in _TYPICAL.items())
    dimensions = [band.prior.width * count for band in bands for count in band.counts]
    held_floats = _WALKER_COPIES * ensembles * rungs * walkers * sum(dimensions)
    pairs = 2 * walkers**2 * (sampler.moves == "all")  # one move measures every distance within a rung
    task_floats = rungs * (walkers * (steps + 20 * max(dimensions, default=0)) + pairs)
    return 8 * held_floats / 1e6, 8 * task_floats / 1e6


def _available_megabytes() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (physical if limit == resource.RLIM_INFINITY else min(limit, physical)) / 1e6
