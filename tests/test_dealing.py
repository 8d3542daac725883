"""Blocks reach their processors in the type they were read in, at exactly their bytes, and uncopied."""

import numpy as np
import pytest
from scipy.sparse import csc_array

from distspca.io.deal_messages import DEAL, Courier, types_of
from distspca.net.graph import complete
from distspca.net.runtime import runner
from distspca.net.runtime.launcher import world_of
from distspca.net.runtime.protocol import Protocol


def arrays_of(block):
    return [block] if isinstance(block, np.ndarray) else [block.data, block.indices, block.indptr]


def make_block(kind, dtype):
    block = np.asfortranarray(np.arange(12).reshape(4, 3) % 5 * (kind != "empty"), dtype)
    if kind == "dense":
        return block
    block = csc_array(block)
    if kind == "wide indices":
        block.indices, block.indptr = block.indices.astype(np.int64), block.indptr.astype(np.int64)
    return block


def deal(block, comm=None):
    """What arrives, on the rank where it does."""
    b = np.arange(4) * 1j
    courier = Courier(types_of(b, [block]), 4, not isinstance(block, np.ndarray))

    async def program(node):
        if node.index == 1:
            return await courier.receive_target(node), await courier.receive_block(node)
        courier.send_target(node, [1], b)
        courier.send_block(node, 1, block)

    outcome = runner.run(Protocol(complete(2), [DEAL], program, courier.wire), world_of(comm))
    if 1 not in outcome.returned:
        return None
    target, received = outcome.returned[1]
    assert outcome.traffic.phases["data"].bytes == b.nbytes + sum(part.nbytes for part in arrays_of(block))
    assert target.tolist() == b.tolist() and (received.shape, received.dtype) == (block.shape, block.dtype)
    assert [part.tolist() for part in arrays_of(received)] == [part.tolist() for part in arrays_of(block)]
    return received


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_a_dense_block_is_not_copied(dtype):
    block = make_block("dense", dtype)
    received = deal(block)
    assert np.shares_memory(received, block) and received.flags.f_contiguous


@pytest.mark.mpi
@pytest.mark.parametrize("dtype", ["f4", "c16"])
@pytest.mark.parametrize("kind", ["dense", "sparse", "wide indices", "empty"])
def test_a_block_keeps_its_type_and_bytes(kind, dtype, comm):
    assert sum(comm.allgather(deal(make_block(kind, dtype), comm) is not None)) == 1
