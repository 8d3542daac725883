"""How a field travels in fewer bits.

Coding and decoding use only integers and correctly rounded arithmetic, in a fixed order, so all machines make the same
bytes of the same values, and agree on what arrived.

`grid` and `integers` are compiled. They load on first use, as `codecs.grid`, so that a float64 run never imports Numba.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from distspca.net.kernels import blas, compile_watch

if TYPE_CHECKING:
    from distspca.net.codecs import grid as grid
    from distspca.net.codecs import integers as integers

_COMPILED = ("grid", "integers")


def __getattr__(name: str) -> ModuleType:
    if name not in _COMPILED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")


def load_kernels() -> None:
    """Load or compile the codecs' kernels now, on all ranks side by side.

    Left to its first coded message, each receiver would begin only when the sender had finished.
    """
    if not globals().keys() >= set(_COMPILED):
        with compile_watch.not_computing():
            for name in _COMPILED:
                import_module(f"{__name__}.{name}")
            import_module("scipy.linalg")  # Numba has done so already, unless it is switched off
            blas.reach_new_libraries()
