"""The messages in which the first node deals out b and the blocks of A."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from distspca.io.formats.variables import Array
from distspca.net.link import Link, hand_over
from distspca.net.messages import INDEX, VALUE, Message, array
from distspca.net.protocol import Step
from distspca.net.wire import M, Wire

DEAL = Step("data.deal", "data", "b, and the blocks of a file that is parsed once")


class Target(Message, step=DEAL):
    b: np.ndarray = array(VALUE, "N")


class DenseBlock(Message, step=DEAL):
    """Transposed, so that a column-major block is its own payload."""

    columns: np.ndarray = array(VALUE, "width", "N")


# A sparse block is a message for each of its three arrays, so that none is copied.
class SparseValues(Message, step=DEAL):
    values: np.ndarray = array(VALUE, "entries")


class SparseRows(Message, step=DEAL):
    rows: np.ndarray = array(INDEX, "entries")


class SparseStarts(Message, step=DEAL):
    starts: np.ndarray = array(INDEX, "edges")


@dataclass(frozen=True)
class Types:
    """Data travels in the types it was read in: A may be real beside a complex b, or in single precision."""

    target: str
    values: str
    indices: str


def types_of(target: np.ndarray | None, blocks: Collection[Array]) -> Types:
    indices = [block.indices.dtype for block in blocks if not isinstance(block, np.ndarray)]
    return Types(
        np.dtype(float if target is None else target.dtype).str,
        np.result_type(np.float32, *{block.dtype for block in blocks}).str,
        np.result_type(np.int32, *set(indices)).str,
    )


class Courier:
    """Both ends of those messages."""

    def __init__(self, types: Types, rows: int, is_sparse: bool) -> None:
        self._rows, self._is_sparse = rows, is_sparse
        self._target_wire, self._block_wire = Wire(N=rows), Wire(N=rows)
        self._target_wire.types[VALUE] = types.target
        self._block_wire.types |= {VALUE: types.values, INDEX: types.indices}

    def send_target(self, link: Link, receivers: Iterable[int], b: np.ndarray) -> None:
        link.broadcast(receivers, DEAL.name, self._target_wire.layout(Target).pack(Target(b)))

    async def receive_target(self, link: Link) -> np.ndarray:
        return (await _receive(link, self._target_wire, Target)).b

    def send_block(self, link: Link, receiver: int, block: Array) -> None:
        """Without a copy. The sender must not touch the block again."""
        messages: list[Message]
        if isinstance(block, np.ndarray):
            messages = [DenseBlock(block.T)]
        else:
            messages = [SparseValues(block.data), SparseRows(block.indices), SparseStarts(block.indptr)]
        for message in messages:
            hand_over(link, receiver, DEAL.name, self._block_wire.layout(type(message)).pack_in_place(message))

    async def receive_block(self, link: Link) -> Array:
        wire = self._block_wire
        if not self._is_sparse:
            return (await _receive(link, wire, DenseBlock)).columns.T
        from scipy.sparse import csc_array

        values = (await _receive(link, wire, SparseValues)).values
        rows = (await _receive(link, wire, SparseRows)).rows
        starts = (await _receive(link, wire, SparseStarts)).starts
        return csc_array((values, rows, starts), shape=(self._rows, len(starts) - 1))


async def _receive(link: Link, wire: Wire, kind: type[M]) -> M:
    return wire.layout(kind).unpack(await link.receive(0, DEAL.name))
