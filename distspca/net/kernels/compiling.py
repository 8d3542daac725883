"""Numba compilation that is cached where it can be, and safe when many ranks start at once."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from time import monotonic, sleep
from typing import IO, Any, TypeVar, cast

import numba
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from distspca.net.kernels import compile_watch

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning: input checks rely on it.
# Without forced inlining a fresh kernel and its cached copy call differently optimised helpers, and round differently.
OPTIONS: Any = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "forceinline": True}
_EXACT_OPTIONS: Any = {"error_model": "numpy", "forceinline": True}
_RETRY_SECONDS = 0.02  # between tries at the lock: nothing beside the seconds that a kernel takes
_LONGEST_COMPILING_SECONDS = 120.0  # after that the lock's holder may be stuck, so the other ranks may time out
_is_compiling = False
F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Have Numba compile a function at its first call with each set of types.

    Its last bits may depend on the processor.
    """
    return cast(F, _dispatcher(function, OPTIONS))


def exact_kernel(*argument_types: types.Type) -> Callable[[F], F]:
    """Return a decorator that compiles a function at once, for these types only.

    Each operation is rounded as written, so all processors agree.
    """

    def compiled(function: F) -> F:
        dispatcher = _dispatcher(function, _EXACT_OPTIONS)
        if dispatcher is not function:
            dispatcher.compile(argument_types)
            dispatcher.disable_compile()
        return cast(F, dispatcher)

    return compiled


def exact_helper(function: F) -> F:
    """Let exact kernels call this function. Called from Python, it runs as Python."""
    return register_jitable(**_EXACT_OPTIONS)(function)


def vector_of(entry: types.Type) -> types.Type:
    """Return Numba's type for a contiguous vector that a kernel only reads. A writable one may be passed for it."""
    return types.Array(entry, 1, "C", readonly=True)


def _dispatcher(function: Callable[..., object], options: dict[str, Any]) -> Any:
    """Return Numba's dispatcher for a function, with a cache on disk if there is a place for one."""
    try:
        dispatcher: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        dispatcher = numba.njit(**options)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT
        saving = partial(_despite_full_disk, dispatcher.compile, dispatcher.stats.cache_path, function.__name__)
        dispatcher.compile = partial(_load_or_compile, saving)
    return dispatcher


def _despite_full_disk(
    compile_and_save: Callable[[object], object], folder: str, name: str, signature: object
) -> object:
    """Compile a kernel for a signature, even if it then cannot be saved in the cache `folder`."""
    try:
        return compile_and_save(signature)
    except OSError:
        for index in Path(folder).glob(f"*.{name}-*.nbi"):
            with suppress(OSError):  # it may now point to older code
                index.unlink()
        return compile_and_save(signature)  # Numba has kept what it compiled, and does not save it again


def _load_or_compile(obtain: Callable[[object], object], signature: object) -> object:
    """Load a kernel from the cache, or compile it. Numba does not lock its cache, so this does.

    Any number of ranks may load at once, or one compiles while the others wait.
    """
    global _is_compiling
    with global_compiler_lock:
        if _is_compiling:  # a kernel that another one calls
            return obtain(signature)
        with suppress(_NotCached), _cache_lock(fcntl.LOCK_SH), event.install_listener("numba:compile", _Refusal()):
            return obtain(signature)
        compile_watch.report()
        with _cache_lock(fcntl.LOCK_EX), _reporting():
            _is_compiling = True
            try:
                return obtain(signature)  # which loads, if another rank had the lock first
            finally:
                _is_compiling = False


class _NotCached(Exception):
    """Raised where Numba would begin to compile a kernel that was only to be loaded."""

    pass


class _Refusal(event.Listener):
    """Raises `_NotCached` when Numba begins to compile, which it does only after it has looked in its cache."""

    def on_start(self, _: event.Event) -> None:
        raise _NotCached

    def on_end(self, _: event.Event) -> None:
        pass


class _Reporter(event.Listener):
    """Calls `compile_watch.report` at each event.

    It keeps what that raises, such as another rank's failure, which Numba would take for a fault of the kernel.
    """

    error: Exception | None = None

    def on_start(self, _: event.Event) -> None:
        if self.error is None:
            try:
                compile_watch.report()
            except Exception as error:
                self.error = error

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def _reporting() -> Iterator[None]:
    """Report at each of Numba's passes and calls of LLVM. No thread can do it, as only the main one may call MPI."""
    reporter = _Reporter()
    with event.install_listener("numba:run_pass", reporter), event.install_listener("numba:llvm_lock", reporter):
        yield
    if reporter.error is not None:
        raise reporter.error


@contextmanager
def _cache_lock(mode: int) -> Iterator[None]:
    """Hold the cache's file lock, shared or exclusive by `mode`. All kernels have one, since they call each other."""
    with ExitStack() as stack:
        with suppress(OSError):  # some cluster file systems have no locks
            if (path := _lock_path()) is not None:
                _wait_for(stack.enter_context(open(path, "a+")), mode)
        yield


def _wait_for(lock: IO[str], mode: int) -> None:
    """Take a file lock, and report while waiting for it, so that other ranks do not time out."""
    began = monotonic()
    while True:
        with suppress(BlockingIOError):
            return fcntl.flock(lock, mode | fcntl.LOCK_NB)
        if monotonic() - began > _LONGEST_COMPILING_SECONDS:
            return fcntl.flock(lock, mode)
        compile_watch.report()
        sleep(_RETRY_SECONDS)


@cache
def _lock_path() -> Path | None:
    """Return the lock's file, in the folder where Numba would cache a kernel of this module. None if there is none."""
    try:
        return Path(str(numba.njit(cache=True)(vector_of).stats.cache_path), "kernels.lock")
    except RuntimeError:
        return None
