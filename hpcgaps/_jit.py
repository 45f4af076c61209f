"""Compiled kernels: built on first use, cached on disk, and compiled by one rank while the others wait."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# Reordering sums is what lets loops use SIMD. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
}
_LONGEST_WAIT = 120  # seconds, in case a lock has outlived its job

_KERNELS: list[Callable[[], Any]] = []
_UNREGISTERED: list[tuple[Callable[..., Any], bool]] = []
_PIECES: set[Callable[..., Any]] = set()


def load_kernels() -> None:
    """Compile or load every kernel of the modules imported so far."""
    for compiled in _KERNELS:
        compiled()


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, in its file or imported by name."""
    _UNREGISTERED.append((function, True))
    _PIECES.add(function)
    return function


def subroutine(function: Callable[..., Any]) -> Any:
    """A piece that is too large to copy into each of its callers."""
    _UNREGISTERED.append((function, False))
    _PIECES.add(function)
    return function


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function for one numba `signature`, when it is first called."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = functools.cache(lambda: _compile(function, signature))

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return compiled()(*arguments)

        _KERNELS.append(compiled)
        return call

    return decorate


def _compile(function: Callable[..., Any], signature: str) -> Any:
    # Imported late, as the coordinator of several ranks may never run a kernel.
    import numba.extending

    while _UNREGISTERED:
        piece, inlined = _UNREGISTERED.pop()
        numba.extending.register_jitable(forceinline=inlined, **_OPTIONS)(piece)
    # numba names its cache after the function, and watches only the function's own file.
    others = sorted(_files_of(function) - {inspect.getfile(function)})
    shared = hashlib.sha256(b"".join(Path(name).read_bytes() for name in others)).hexdigest()[:8]
    function.__qualname__ = f"{function.__name__}_{shared}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        if not _load_cached(dispatcher, signature):
            _compile_into_cache(dispatcher, signature, function.__qualname__)
    except (RuntimeError, OSError):  # no folder is writable, or the cache can be neither read nor replaced
        dispatcher = numba.njit(**_OPTIONS)(function)
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def _compile_into_cache(dispatcher: Any, signature: str, name: str) -> None:
    """Compile the kernel of this `name`, or load it if another rank has compiled it meanwhile."""
    folder = Path(dispatcher.stats.cache_path)
    with _one_at_a_time(folder / f"{name}.lock"):
        if _load_cached(dispatcher, signature):
            return
        for index in folder.glob(f"*.{name}-*.nbi"):  # it is stale, or a crash has damaged it or what it lists
            index.unlink(missing_ok=True)
        try:
            dispatcher.compile(signature)
        except OSError:  # a full disk cannot take the kernel, which is compiled all the same
            if not dispatcher.signatures:
                raise


def _files_of(function: Callable[..., Any]) -> set[str]:
    """The source files of a function and of the pieces that it calls."""
    called = [function.__globals__.get(name) for name in function.__code__.co_names]
    pieces = [piece for piece in called if inspect.isfunction(piece) and piece in _PIECES]
    return {inspect.getfile(function)}.union(*map(_files_of, pieces))


def _load_cached(dispatcher: Any, signature: str) -> bool:
    """Load a kernel from numba's cache, and tell whether it was there.

    numba has no public way to load without being ready to compile, which takes a third of a second. If these private
    parts change, kernels still load, under the lock.
    """
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(dispatcher.targetctx)
        cached = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
        if cached is not None:
            dispatcher.add_overload(cached)
    except Exception:
        return False
    return cached is not None


@contextlib.contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # without the lock all compile, which is slower
            stack.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
        yield
