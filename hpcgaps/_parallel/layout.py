"""How many ranks impute gaps and how many run chains."""

from dataclasses import dataclass

from hpcgaps._errors import InputError

_RANKS_PER_GAP_RANK = 32  # an I-step costs less than one ensemble's block of steps


@dataclass(frozen=True)
class Layout:
    """Counts of dedicated ranks. Rank 0 coordinates, and does the work of a group that has none."""

    gap_ranks: int
    chain_ranks: int
    parallel_chains: int  # chain tasks that run at once: at most one per core

    def describe(self) -> str:
        """One line for the log."""
        if not self.chain_ranks:
            return "1 rank: everything runs in one process"
        if not self.gap_ranks:
            return "2 ranks: 1 coordinator that also imputes, 1 chain rank"
        split = (
            f"{1 + self.gap_ranks + self.chain_ranks} ranks: 1 coordinator, "
            f"{_count(self.gap_ranks, 'gap rank')}, {_count(self.chain_ranks, 'chain rank')}"
        )
        if self.parallel_chains < self.chain_ranks:
            return f"{split} (oversubscribed: {self.parallel_chains} in use, one per core)"
        return split


def plan(size: int, cores: int, gap_ranks: int | None) -> Layout:
    """Split `size` ranks that share `cores` cores. `gap_ranks` is ignored below three ranks."""
    if size <= 2:
        return Layout(gap_ranks=0, chain_ranks=size - 1, parallel_chains=1)
    if gap_ranks is None:
        gap_ranks = max(1, min(size, cores) // _RANKS_PER_GAP_RANK)
    if not 1 <= gap_ranks <= size - 2:
        raise InputError(
            f"parallel.gap_ranks = {gap_ranks} is impossible on {size} ranks: one coordinates and at least "
            f"one runs chains. Set it between 1 and {size - 2}, or leave it out."
        )
    chain_ranks = size - 1 - gap_ranks
    return Layout(gap_ranks, chain_ranks, parallel_chains=max(1, min(chain_ranks, cores)))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
