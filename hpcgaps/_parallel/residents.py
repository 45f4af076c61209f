"""Objects that live on a rank for a whole job: chiefly those of the gap ranks, which the coordinator calls.

Values that go out with task after task.
"""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from hpcgaps._parallel.team import Team

Resident = TypeVar("Resident")
Result = TypeVar("Result")

_Order = tuple[str, Callable[..., Any], dict[int, tuple[Any, ...]]]
"""The name of a group of residents, a function, and its arguments for each of them that the rank holds."""

_held: dict[tuple[str, int], Any] = {}


class Residents(Generic[Resident]):
    """Resident i is `make(arguments[i])`. The gap ranks take them in turn, and drop any earlier ones of that name."""

    def __init__(self, team: Team, name: str, make: Callable[..., Resident], arguments: Sequence[Any]) -> None:
        self._team, self._name, self._count = team, name, len(arguments)
        team.on_gap_ranks(_make, self._orders(make, [arguments]))

    def __len__(self) -> int:
        return self._count

    def call(self, function: Callable[..., Result], *columns: Sequence[Any]) -> list[Result]:
        """`function(resident, *arguments)` for each resident, with its own item of each column as the arguments."""
        answers = self._team.on_gap_ranks(_call, self._orders(function, columns))
        return [answers[index % len(answers)][index] for index in range(self._count)]

    def post(self, function: Callable[..., object], *columns: Sequence[Any]) -> None:
        """The same without waiting. The next `call` raises any failure."""
        self._team.post_to_gap_ranks(_call, self._orders(function, columns))

    def _orders(self, function: Callable[..., Any], columns: Sequence[Sequence[Any]]) -> list[_Order]:
        ranks = min(self._count, self._team.gap_workers)
        shares = [range(rank, self._count, ranks) for rank in range(ranks)]
        return [
            (self._name, function, {index: tuple(column[index] for column in columns) for index in share})
            for share in shares
        ]


def hold(name: str, value: Any) -> None:
    """Keep a value in this process for later tasks of the job."""
    _held[name, 0] = value


def is_held(name: str) -> bool:
    return (name, 0) in _held


def held(name: str) -> Any:
    return _held[name, 0]


def release_residents() -> None:
    """Free what this process holds, at the end of a job."""
    _held.clear()


def _make(order: _Order) -> None:
    name, make, arguments = order
    for index, own in arguments.items():
        _held.pop((name, index), None)  # first, to free its memory
        _held[name, index] = make(*own)


def _call(order: _Order) -> dict[int, Any]:
    name, function, arguments = order
    return {index: function(_held[name, index], *own) for index, own in arguments.items()}


Value = TypeVar("Value")


class Prepickled(Generic[Value]):
    """A value that never changes, so that it is pickled only once however often it is sent."""

    __slots__ = ("_pickled", "value")

    def __init__(self, value: Value) -> None:
        self.value = value
        self._pickled: bytes | None = None

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        if self._pickled is None:
            self._pickled = pickle.dumps(self.value, pickle.HIGHEST_PROTOCOL)
        return _unseal, (self._pickled,)


def _unseal(pickled: bytes) -> Prepickled[Any]:
    return Prepickled(pickle.loads(pickled))
