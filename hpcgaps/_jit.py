"""This module compiles numerical kernels with numba on their first use, and caches them on disk.

Unlike a plain `numba.njit(cache=True)`, it imports numba only when a kernel runs, lets one rank compile while the
others wait, notices a change in a helper from another file, and does without a cache that is damaged or full.
"""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Reordering sums is what lets loops use SIMD. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
}
_LOCK_TIMEOUT = 120  # seconds after which a rank compiles for itself, in case the lock has outlived its job

_KERNELS: list[Callable[[], Any]] = []  # each returns one kernel, compiled
_HELPERS: set[Callable[..., Any]] = set()  # the functions that kernels may call


def load_kernels() -> None:
    """Compile or load every kernel of the modules imported so far."""
    for compiled in _KERNELS:
        compiled()


def inline(function: Callable[..., Any]) -> Any:
    """Let kernels call this function, by its bare name, and copy it into every caller.

    A helper that stayed a function of its own would exist twice in the process that compiles it, optimised
    differently. That process would then round differently from those that load the kernel from the cache.
    """
    _HELPERS.add(function)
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


@functools.cache
def _register(helper: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(helper)


def _compile(function: Callable[..., Any], signature: str) -> Any:
    import numba  # late, as the coordinator of several ranks may never run a kernel

    for helper in _HELPERS:
        _register(helper)
    # numba names its cache after the function, and watches only the function's own file.
    helper_files = sorted(_files_of(function) - {inspect.getfile(function)})
    digest = hashlib.sha256(b"".join(Path(name).read_bytes() for name in helper_files)).hexdigest()[:8]
    function.__qualname__ = f"{function.__name__}_{digest}"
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
    from filelock import FileLock

    folder = Path(dispatcher.stats.cache_path)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # without the lock all ranks compile, which is slower
            stack.enter_context(FileLock(folder / f"{name}.lock", timeout=_LOCK_TIMEOUT))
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
    """Return the source files of a function and of the helpers that it calls, directly or not."""
    called = [function.__globals__.get(name) for name in function.__code__.co_names]
    helpers = [helper for helper in called if inspect.isfunction(helper) and helper in _HELPERS]
    return {inspect.getfile(function)}.union(*map(_files_of, helpers))


def _load_cached(dispatcher: Any, signature: str) -> bool:
    """Load a kernel from numba's cache, and return whether it was there.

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
