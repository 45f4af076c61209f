"""Values that go out with task after task."""

import pickle
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Sealed(Generic[Value]):
    """A value that never changes, so that it is pickled only once however often it is sent."""

    __slots__ = ("_pickled", "value")

    def __init__(self, value: Value) -> None:
        self.value = value
        self._pickled: bytes | None = None

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        if self._pickled is None:
            self._pickled = pickle.dumps(self.value, pickle.HIGHEST_PROTOCOL)
        return _unseal, (self._pickled,)


def _unseal(pickled: bytes) -> Sealed[Any]:
    return Sealed(pickle.loads(pickled))
