"""The messages in which the first node deals out b and the blocks of A."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from distspca.io.formats.variables import Array
from distspca.net.link import Link, hand_over
from distspca.net.messages.kinds import INDEX, NARROW, VALUE, Message, array
from distspca.net.messages.wire import M, Wire
from distspca.net.runtime.protocol import Step

DEAL = Step("data.deal", "data", "b, and the blocks of a file that is parsed once")


class Columns(Message, step=DEAL):
    """A dense block, transposed: a column-major block is then its own payload."""

    columns: np.ndarray = array(VALUE, "width", "N")


class NarrowColumns(Columns, step=DEAL):
    columns: np.ndarray = array(NARROW, "width", "N")


class Values(Message, step=DEAL):
    """b, or the stored entries of a sparse block."""

    values: np.ndarray = array(VALUE, "count")


class NarrowValues(Values, step=DEAL):
    values: np.ndarray = array(NARROW, "count")


class Indices(Message, step=DEAL):
    """The rows of a sparse block's entries, or where its columns start. They go apart, so that none is copied."""

    indices: np.ndarray = array(INDEX, "count")


class WideIndices(Indices, step=DEAL):
    indices: np.ndarray = array("i8", "count")


@dataclass(frozen=True)
class Types:
    """Data travels in the types it was read in: A may be real beside a complex b, or in single precision."""

    target: np.dtype
    values: np.dtype
    indices: np.dtype


def types_of(target: np.ndarray | None, blocks: Collection[Array]) -> Types:
    indices = {block.indices.dtype for block in blocks if not isinstance(block, np.ndarray)}
    return Types(
        np.dtype(float) if target is None else target.dtype,
        np.result_type(np.float32, *{block.dtype for block in blocks}),
        np.result_type(np.int32, *indices),
    )


class Courier:
    """Both ends of those messages."""

    def __init__(self, types: Types, rows: int, is_sparse: bool) -> None:
        self._rows, self._is_sparse = rows, is_sparse
        self._target_wire = Wire(types.target.kind == "c")
        self._block_wire = Wire(types.values.kind == "c", N=rows)
        self._target = NarrowValues if _is_narrow(types.target) else Values
        self._columns = NarrowColumns if _is_narrow(types.values) else Columns
        self._values = NarrowValues if _is_narrow(types.values) else Values
        self._indices = WideIndices if types.indices == np.int64 else Indices

    def send_target(self, link: Link, receivers: Iterable[int], b: np.ndarray) -> None:
        link.broadcast(receivers, DEAL.name, self._target_wire.layout(self._target).pack(self._target(b)))

    async def receive_target(self, link: Link) -> np.ndarray:
        return (await _receive(link, self._target_wire, self._target)).values

    def send_block(self, link: Link, receiver: int, block: Array) -> None:
        """Without a copy. The sender must not touch the block again."""
        messages: list[Message]
        if isinstance(block, np.ndarray):
            messages = [self._columns(block.T)]
        else:
            messages = [self._values(block.data), self._indices(block.indices), self._indices(block.indptr)]
        for message in messages:
            hand_over(link, receiver, DEAL.name, self._block_wire.layout(type(message)).pack_in_place(message))

    async def receive_block(self, link: Link) -> Array:
        wire = self._block_wire
        if not self._is_sparse:
            return (await _receive(link, wire, self._columns)).columns.T
        from scipy.sparse import csc_array

        values = (await _receive(link, wire, self._values)).values
        rows = (await _receive(link, wire, self._indices)).indices
        starts = (await _receive(link, wire, self._indices)).indices
        return csc_array((values, rows, starts), shape=(self._rows, len(starts) - 1))


def _is_narrow(dtype: np.dtype) -> bool:
    return dtype in (np.float32, np.complex64)


async def _receive(link: Link, wire: Wire, kind: type[M]) -> M:
    return wire.layout(kind).unpack(await link.receive(0, DEAL.name))
