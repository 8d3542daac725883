"""The messages in which the first node deals out b and the blocks of A."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache
from types import new_class

import numpy as np

from distspca.io.formats.variables import Array
from distspca.net.messages.kinds import REAL, Message, array
from distspca.net.messages.steps import Step
from distspca.net.messages.wire import Wire
from distspca.net.node import Node

DEAL = Step("data.deal", "data", "b, and the blocks of a file that is parsed once")


class Part(Message, step=DEAL):
    """One array: b, a dense block, or the values, rows or column starts of a sparse one.

    A dense block is transposed, since a column-major block is then its own payload. The arrays of a sparse one go
    apart, so that none is copied.
    """

    values: np.ndarray = array(REAL, "count")


@cache
def _part(dtype: np.dtype, *shape: str) -> type[Part]:
    """Return the kind of `Part` with this type and shape."""
    body = {"__annotations__": {"values": np.ndarray}, "values": array(dtype.str, *shape)}
    return new_class("Part", (Part,), {"step": DEAL}, lambda space: space.update(body))


@dataclass(frozen=True)
class Types:
    """The types in which b, the entries of A and its sparse indices travel.

    They are those in which the data was read: A may be real beside a complex b, or in single precision.
    """

    target: np.dtype
    values: np.dtype
    indices: np.dtype


def types_of(target: np.ndarray | None, blocks: Collection[Array]) -> Types:
    """Return the types in which b, the `target`, and these blocks of A can travel without loss."""
    indices = {block.indices.dtype for block in blocks if not isinstance(block, np.ndarray)}
    return Types(
        np.dtype(float) if target is None else _floating(target.dtype),
        _floating(np.result_type(np.float32, *{block.dtype for block in blocks})),
        np.result_type(np.int32, *indices),
    )


def _floating(dtype: np.dtype) -> np.dtype:
    return dtype if dtype in (np.float32, np.complex64) else np.dtype(complex if dtype.kind == "c" else float)


class Courier:
    """Sends and receives b and the blocks of an A with `rows` rows. The protocol that uses it needs its `wire`."""

    def __init__(self, types: Types, rows: int, is_sparse: bool) -> None:
        self.wire = Wire(N=rows)
        self._rows, self._is_sparse = rows, is_sparse
        self._target, self._values = _part(types.target, "count"), _part(types.values, "count")
        self._columns, self._indices = _part(types.values, "width", "N"), _part(types.indices, "count")

    def send_target(self, node: Node, receivers: Iterable[int], b: np.ndarray) -> None:
        """Send b to each of the `receivers`."""
        node.broadcast(self._target(b), receivers)

    async def receive_target(self, node: Node) -> np.ndarray:
        """Receive b from node 0."""
        return (await node.receive(0, self._target)).values

    def send_block(self, node: Node, receiver: int, block: Array) -> None:
        """Send a block without a copy. The sender must not touch it again."""
        if isinstance(block, np.ndarray):
            parts = [self._columns(block.T)]
        else:
            parts = [self._values(block.data), self._indices(block.indices), self._indices(block.indptr)]
        for part in parts:
            node.hand_over(receiver, part)

    async def receive_block(self, node: Node) -> Array:
        """Receive this node's block of A from node 0: column-major if it is dense, and CSC if it is sparse."""
        if not self._is_sparse:
            return (await node.receive(0, self._columns)).values.T
        from scipy.sparse import csc_array

        values, rows, starts = [
            (await node.receive(0, kind)).values for kind in (self._values, self._indices, self._indices)
        ]
        return csc_array((values, rows, starts), shape=(self._rows, len(starts) - 1))
