"""The bytes that mpi4py's descriptions of a buffer stand for, such as `array` or `[array, count, MPI.DOUBLE]`.

A message is its count times the size of its datatype, so the gaps of a strided type do not count.
"""

from collections.abc import Sequence
from operator import index
from typing import Any, cast

from mpi4py import MPI

Spec = Any  # whatever mpi4py takes for a buffer
_DESCRIPTIONS = (list, tuple)


def message_bytes(spec: Spec, blocks: int = 1) -> int:
    """Return the bytes of one message, or of each of the `blocks` equal ones that the buffer holds."""
    if not isinstance(spec, _DESCRIPTIONS):
        return _length(spec) // blocks
    buffer, count, start, datatype = _parts(spec, pairs=(tuple, list))
    size, extent = _size_and_extent(buffer, datatype)
    if count is None:
        count = (_length(buffer) // extent - index(start or 0)) // blocks if extent else 0
    return index(count) * size


def vector_bytes(spec: Spec, blocks: int) -> list[int]:
    """Return the bytes of each of the `blocks` messages of a collective whose name ends in v."""
    buffer, counts, _, datatype = (
        _parts(spec, pairs=(tuple,)) if isinstance(spec, _DESCRIPTIONS) else (spec, *[None] * 3)
    )
    size, extent = _size_and_extent(buffer, datatype)
    if counts is None:  # mpi4py shares the entries out evenly
        each, rest = divmod(_length(buffer) // extent, blocks)
        return [size * (each + (block < rest)) for block in range(blocks)]
    return [size * index(count) for count in (counts if _is_sequence(counts) else [counts] * blocks)]


def typed_bytes(spec: Spec, blocks: int) -> list[int]:
    """Return the bytes of each of the `blocks` messages of a collective whose name ends in w."""
    counts = None if len(spec) == 2 else spec[1][0] if len(spec) == 3 else spec[1]
    counts = [1] * blocks if counts is None else counts
    return [index(count) * datatype.size if count else 0 for count, datatype in zip(counts, spec[-1])]


def is_in_place(spec: Spec) -> bool:
    """Return whether a send buffer stands for the receive buffer."""
    return spec is None or spec is MPI.IN_PLACE


def _parts(spec: Sequence[Spec], pairs: tuple[type, ...]) -> Sequence[Spec]:
    """Return (buffer, count, displacement, datatype), any of the last three None. `pairs` may hold the middle two."""
    if len(spec) == 4:
        return spec
    buffer, count, datatype = spec if len(spec) == 3 else (*spec, None)
    if isinstance(count, MPI.Datatype | str):
        return buffer, None, None, count
    return (
        (buffer, *cast(Sequence[Spec], count), datatype)
        if isinstance(count, pairs)
        else (buffer, count, None, datatype)
    )


def _is_sequence(counts: Spec) -> bool:
    return hasattr(counts, "__len__") and getattr(counts, "ndim", 1) > 0


def _length(buffer: Spec) -> int:
    """Return the bytes of a buffer, which may be on a GPU."""
    if buffer is None:
        return 0
    return index(buffer.nbytes) if hasattr(buffer, "nbytes") else len(MPI.buffer(buffer))


def _size_and_extent(buffer: Spec, datatype: MPI.Datatype | str | None) -> tuple[int, int]:
    """Return the bytes that one entry sends, and those that it takes up in the buffer."""
    if datatype is None:
        size = 1 if buffer is None else getattr(buffer, "itemsize", None) or memoryview(buffer).itemsize
        return size, size
    datatype = MPI.Datatype.fromcode(datatype) if isinstance(datatype, str) else datatype
    return datatype.size, datatype.extent
