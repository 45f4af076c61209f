"""This module spares a job from sending, or pickling, the same large objects again and again.

`Residents` are objects, such as a channel's series, that stay on the gap workers while rank 0 calls functions on them.
`hold` keeps a value on any rank for later tasks. `Prepickled` wraps a value that goes out with task after task.
"""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from hpcgaps._parallel.team import Team

Resident = TypeVar("Resident")
Result = TypeVar("Result")
Value = TypeVar("Value")

_Order = tuple[str, Callable[..., Any], dict[int, tuple[Any, ...]]]
"""The name of a group of residents, a function, and its arguments by the index of the resident."""

_held: dict[tuple[str, int], Any] = {}  # this process's objects, by name and index


class Residents(Generic[Resident]):
    """The objects `make(arguments[i])`, dealt in turn to the gap workers. They replace earlier ones of that name."""

    def __init__(self, team: Team, name: str, make: Callable[..., Resident], arguments: Sequence[Any]) -> None:
        self._team, self._name, self._count = team, name, len(arguments)
        team.on_gap_ranks(_make, self._orders(make, [arguments]))

    def __len__(self) -> int:
        return self._count

    def call(self, function: Callable[..., Result], *columns: Sequence[Any]) -> list[Result]:
        """Return `function(resident, columns[0][i], columns[1][i], ...)` for every resident i."""
        answers = self._team.on_gap_ranks(_call, self._orders(function, columns))
        return [answers[index % len(answers)][index] for index in range(self._count)]

    def post(self, function: Callable[..., object], *columns: Sequence[Any]) -> None:
        """Start what `call` does, without waiting for it. The next `call` raises any failure."""
        self._team.post_to_gap_ranks(_call, self._orders(function, columns))

    def _orders(self, function: Callable[..., Any], columns: Sequence[Sequence[Any]]) -> list[_Order]:
        workers = min(self._count, self._team.gap_workers)
        shares = [range(worker, self._count, workers) for worker in range(workers)]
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
    name, make, rows = order
    for index, arguments in rows.items():
        _held.pop((name, index), None)  # first, to free its memory
        _held[name, index] = make(*arguments)


def _call(order: _Order) -> dict[int, Any]:
    name, function, rows = order
    return {index: function(_held[name, index], *arguments) for index, arguments in rows.items()}


class Prepickled(Generic[Value]):
    """A value that is pickled only once, however often it is sent. It must never change."""

    __slots__ = ("_pickled", "value")

    def __init__(self, value: Value) -> None:
        self.value = value
        self._pickled: bytes | None = None

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        if self._pickled is None:
            self._pickled = pickle.dumps(self.value, pickle.HIGHEST_PROTOCOL)
        return _unpickle, (self._pickled,)


def _unpickle(pickled: bytes) -> Prepickled[Any]:
    return Prepickled(pickle.loads(pickled))
