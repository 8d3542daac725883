"""The sizes of the pickles that mpi4py makes and reads during a call. Nothing is pickled twice."""

import pickle
from collections.abc import Callable
from threading import local
from typing import Any

from mpi4py import MPI

from distspca.count.calls.patching import Method, replace


class Sizes:
    """The bytes of each object that a call has pickled, and of each that it has unpickled, in order."""

    __slots__ = ("dumped", "loaded")

    def __init__(self) -> None:
        self.dumped: list[int] = []
        self.loaded: list[int] = []


class _Current(local):
    sizes: Sizes | None = None


_current = _Current()


def measured(method: Method, *args: object, **kwargs: object) -> tuple[object, Sizes]:
    """Call one of mpi4py's methods for objects, and return what it returns and the sizes of its pickles."""
    outer = _current.sizes  # a reduction's operator may call MPI
    sizes = _current.sizes = Sizes()
    try:
        return method(*args, **kwargs), sizes
    finally:
        _current.sizes = outer


def install() -> None:
    """Measure what `MPI.pickle` does, also after the program has given it another pickler, such as dill."""
    replace(MPI.Pickle, "__init__", _measuring)
    initialise: Method = MPI.Pickle.__init__
    initialise(MPI.pickle, protocol=MPI.pickle.PROTOCOL, threshold=MPI.pickle.THRESHOLD)


def _measuring(initialise: Method) -> Method:
    def __init__(
        self: MPI.Pickle,
        dumps: Callable[..., bytes] | None = None,
        loads: Callable[..., object] | None = None,
        protocol: int | None = None,
        threshold: int | None = None,
    ) -> None:
        if self is not MPI.pickle:
            initialise(self, dumps, loads, protocol, threshold)
            return
        dump, load = dumps or pickle.dumps, loads or pickle.loads
        usual = (pickle.HIGHEST_PROTOCOL,) if dump is pickle.dumps else ()  # as mpi4py chooses

        def measured_dumps(value: object, *given: int, **options: Any) -> bytes:
            data = dump(value, *(given or usual), **options)
            if (sizes := _current.sizes) is not None:
                sizes.dumped.append(len(data))
            return data

        def measured_loads(data: Any, **options: Any) -> object:
            if (sizes := _current.sizes) is not None:
                sizes.loaded.append(len(data))
            return load(data, **options)

        initialise(
            self, measured_dumps, measured_loads, usual[0] if protocol is None and usual else protocol, threshold
        )

    return __init__
