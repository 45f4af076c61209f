"""The interface of a block: a group of sources that is sampled while all others are held fixed.

A `Block` says what is fitted and how it moves. What it has learnt is a `BlockState`, which checkpoints store.
docs/architecture.md shows how to add one, and tests/fit/toy_block.py is a whole example.
"""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from hpcgaps._fit.state import BlockState, FitState
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._inference.verdict import Targets
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose, stream
from hpcgaps._residual.regions import Region
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal
from hpcgaps._residual.treatments import GapTreatment
from hpcgaps._types import Floats

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Config

State = TypeVar("State", bound=BlockState)

_SHORTEST_BURN_IN = 4  # iterations, in which ladders and the PSD settle even without gaps


@dataclass(kw_only=True)
class Context:
    """What the sweep gives to a block."""

    config: "Config"
    team: Team
    residual: Residual
    fit: FitState
    """The state as of the last whole iteration."""
    noise: Floats
    """The present values (channel, value) of the noise models."""
    targets: Targets
    treatment: GapTreatment
    coupling: Coupling
    """Which frequencies the gaps and the changes of the noise couple."""
    earlier: dict[str, BlockState] = field(default_factory=dict)
    """The states of an earlier fit of these data, whose sources the blocks may start from."""
    moved: dict[str, BlockState] = field(default_factory=dict)
    """The new states of the blocks that have taken their step in this iteration.

    A block that moves another's sources too replaces that state here, and its signal in the residual.
    """
    unfinished: list[Region] = field(default_factory=list)
    """During a step, the regions in which other blocks still need draws. Sources that overlap them must keep moving."""

    def random(self, block: "Block[Any]") -> np.random.Generator:
        """Return a block's random stream for this iteration, which is the same on any ranks and after a restart."""
        return stream(self.config.seed, Purpose.BLOCK, zlib.crc32(block.name.encode()), self.fit.iteration)


class Block(ABC, Generic[State]):
    """A subclass needs a `name` and the four abstract methods. The other methods have defaults."""

    name: str
    """The key of the block's state, of its signal in the residual, and of its figures in progress.json."""
    needs_imputation: bool = True
    """Whether the gaps must be imputed to the end. Only narrow bands can have them integrated out."""
    fits_noise: bool = False
    """Whether `continue_start` makes the first fit of the noise, which would be misled before then."""
    ladders: int = 0
    """The number of its tempered models, from which the default number of replicas follows."""

    @abstractmethod
    def regions(self, state: State | None) -> list[Region]:
        """Return where in time and frequency the block's signals can lie. `state` is None before the start.

        No transient is masked within a region's `time`, and no line is notched within its `frequency`.
        """

    @abstractmethod
    def start(self, state: State | None, context: Context) -> State | None:
        """Return a first fit, or None if the block has nothing to fit yet.

        This is called a second time, with the first `state`, if the noise then proves to have lines or to change.
        """

    @abstractmethod
    def step(self, state: State, context: Context) -> State:
        """Return the state after a move that keeps the block's conditional posterior. Leave `state` unchanged.

        The residual's gaps have been drawn given the present signals of all blocks, this one's included.
        """

    @abstractmethod
    def signal(self, state: State, context: Context) -> Signal:
        """Return the signal that the sweep subtracts from the data for this state."""

    def known_signal(self, channels: int) -> Signal | None:
        """Return a signal that is known before the start, and could mislead the first fit of the noise."""
        return None

    def continue_start(self, context: Context, save: Callable[[], None]) -> None:
        """Do any long part of the start, which may change `context.fit`.

        Call `save` whenever that is worth a checkpoint. A job that resumes from there calls this method again.
        """

    def burn_in(self, state: State, context: Context) -> int:
        """Return the number of iterations that the block needs to forget its start."""
        return iterations_to_settle(2.0, context.residual.missing_share)

    def prepare(self, state: State, other_regions: list[Region], context: Context) -> None:
        """Get ready for the steps of this job. The `other_regions` are those of all other blocks."""

    def unfinished_regions(self, state: State, context: Context) -> list[Region]:
        """Return the regions in which the block still needs draws."""
        return [] if state.standing(context.fit, context.targets).finished else self.regions(state)

    def judge(self, state: State, context: Context) -> None:
        """Renew, between two iterations, any measures of convergence that are too dear for `BlockState.standing`."""

    def mean_signal(self, state: State, context: Context) -> Signal:
        """Return the signal at which the block is held while the others `close`."""
        return self.signal(state, context)

    def close(self, state: State, context: Context) -> None:
        """Do what remains once sampling is over, such as an evidence, if `state.needs_closing`."""

    def plot_data(self, state: State, context: Context) -> dict[str, Floats]:
        """Return small arrays for the report that need the residual, by their paths in posterior.h5."""
        return {}

    def adjusted_targets(self, targets: Targets) -> Targets:
        """Return the run's targets, with any defaults changed that this block bears on."""
        return targets

    def in_words(self) -> list[str]:
        """Return lines for the log that say what the block is going to fit."""
        return []

    def settings(self) -> dict[str, Any]:
        """Return the settings, beyond the configuration, that a job must share to resume the run. JSON holds them."""
        return {}


def iterations_to_settle(snr: float, missing_share: float) -> int:
    """Return the burn-in that a signal of this SNR needs.

    The first imputation lacks the signal, and what it lacks shrinks by a factor of the missing share in each
    iteration. So it is below an SNR of one after ln(SNR) / −ln(missing share) iterations.
    """
    return _SHORTEST_BURN_IN + int(math.log(max(snr, 2)) / -math.log(np.clip(missing_share, 1e-3, 0.95)))
