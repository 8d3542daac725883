"""One BLAS thread, for work whose last bits must not depend on the number of cores or ranks.

Threads split a sum, and so change its rounding. Coding can turn that into another whole number, and so another count.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import Lock
from typing import Protocol


class _Library(Protocol):
    """What we use of threadpoolctl's controller of one BLAS library."""

    filepath: str
    num_threads: int

    def set_num_threads(self, num_threads: int) -> None: ...


# A library's setting is the whole process's, so runs that overlap share these, and the last to end restores it.
_lock = Lock()
_runs = 0
_earlier: dict[str, tuple[_Library, int]] = {}


@contextmanager
def one_thread(is_wanted: bool = True) -> Iterator[None]:
    """Limit every loaded BLAS to one thread for the body, if that `is_wanted`, and restore it afterwards."""
    global _runs
    if not is_wanted:
        yield
        return
    with _lock:
        _runs += 1
    try:
        reach_new_libraries()
        yield
    finally:
        with _lock:
            _runs -= 1
            while _earlier and not _runs:
                library, threads = _earlier.popitem()[1]
                library.set_num_threads(threads)


def reach_new_libraries() -> None:
    """Extend `one_thread` to any BLAS that an import has loaded since it began. SciPy has its own."""
    with _lock:
        for library in _libraries(len(sys.modules)) if _runs else ():
            if library.filepath not in _earlier:
                _earlier[library.filepath] = library, library.num_threads
                library.set_num_threads(1)


@lru_cache(maxsize=1)
def _libraries(modules_imported: int) -> list[_Library]:
    """Return the loaded BLAS libraries. The search outlasts a small run, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
