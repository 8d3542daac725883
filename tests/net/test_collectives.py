"""Typed messages and the collectives, on stars and trees, in one process and over MPI."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distspca.net.graph import Tree
from distspca.net.messages.kinds import (
    INDEX,
    REAL,
    VALUE,
    Broadcast,
    Gathered,
    Scattered,
    Stop,
    Summed,
    array,
    number,
    steps_of,
)
from distspca.net.messages.steps import Step
from distspca.net.messages.wire import Wire
from distspca.net.runtime import runner
from distspca.net.runtime.launcher import world_of
from distspca.net.runtime.protocol import Protocol
from distspca.protocol import star, tree


class Hello(Broadcast, step=Step("hello"), opens_iteration=True):
    values: np.ndarray = array(VALUE, "N", codec="halves")
    factor: float = number()


class Report(Gathered, step=Step("report")):
    values: np.ndarray = array(VALUE, "count", codec="halves")
    extra: np.ndarray = array(REAL, "count", 2, when="verbose")
    numbers: np.ndarray = array(INDEX, "count")


class Share(Summed, step=Step("share")):
    values: np.ndarray = array(VALUE, "N")


class Order(Scattered, step=Step("order")):
    answered_by = Share
    size: float = number()
    is_urgent: int = number("u1", when="urgent", default=0)


class Halves:
    """Rounds to halves, at a byte an entry."""

    def encode(self, values):
        codes = np.rint(2 * values).astype(np.int8)
        return codes.tobytes(), codes / 2

    def decode(self, reader, shape, dtype):
        return reader.array(np.int8, shape) / 2


def exercise(members, fan_out, ordered, comm=None, codecs=None):
    wire, graph = Wire(N=3, verbose=0), star(members) if fan_out is None else tree(members, fan_out)

    async def program(node):
        node.use_codecs(codecs or {})
        if node.index == node.lead:
            node.begin_iteration()
            sent = node.broadcast(Hello(np.array([1.0, 2.0, 3.1]), 2.0))
            reports = list((await node.gather(Report)).values())
            node.scatter({member: Order(member + 1.0, member % 2) for member in ordered})
            total = await node.sum(Share)
            node.broadcast(Stop())
            return sent, reports, total
        hello = await node.expect(Hello)
        await node.reply(Report(np.full(node.index, hello.factor), np.zeros((node.index, 2)), np.arange(node.index)))
        if order := await node.expect(Order):
            await node.reply(Share(hello.values * (order.size + order.is_urgent)))
        assert await node.is_stopped()

    world = world_of(comm)
    outcome = runner.run(Protocol(graph, steps_of(Hello, Report, Order, Share, Stop), program, wire), world)
    sent, reports, total = world.broadcast(outcome.returned.get(members))
    assert [(each.values.tolist(), each.numbers.tolist(), each.extra.size) for each in reports] == [
        ([2.0] * member, list(range(member)), 0) for member in range(members)
    ]
    assert sent.values.tolist() == [1, 2, 3 if codecs else 3.1]
    np.testing.assert_allclose(total.values, sent.values * sum(member + 1 + member % 2 for member in ordered))
    return world.broadcast(outcome.traffic)


def test_a_message_is_its_fields_and_nothing_more():
    steps = exercise(4, None, [1, 2]).steps
    assert [steps[name].bytes for name in ("hello", "report", "order", "share")] == [4 * 32, 6 * 12, 9 + 8, 2 * 24]


def test_a_codec_changes_only_its_own_fields():
    assert exercise(4, None, [1], codecs={"halves": lambda peer: Halves()}).steps["hello"].bytes == 4 * (3 + 8)


@given(st.integers(1, 40), st.integers(1, 5), st.integers(0, 99), st.booleans())
def test_any_tree_delivers_what_the_star_does(members, fan_out, seed, is_coded):
    ordered = sorted(set(np.random.default_rng(seed).integers(members, size=4).tolist()))
    traffic = exercise(members, fan_out, ordered, codecs={"halves": lambda peer: Halves()} if is_coded else None)
    tree = Tree(members, fan_out)
    assert max(map(len, tree.children)) <= fan_out and sum(fan_out**level for level in range(1, tree.depth)) < members
    assert (traffic.steps["hello"].messages, traffic.steps["hello"].rounds) == (members, tree.depth)


@pytest.mark.mpi
@pytest.mark.parametrize(("members", "fan_out"), [(3, None), (3, 1), (20, None), (20, 2)])
def test_collectives_over_mpi_count_as_in_one_process(members, fan_out, comm):
    ordered = [0, members - 1]
    assert exercise(members, fan_out, ordered, comm).as_dict() == exercise(members, fan_out, ordered).as_dict()


def test_a_payload_of_the_wrong_length_is_refused():
    with pytest.raises(RuntimeError, match="not a 'report'"):
        Wire(verbose=1).layout(Report).unpack(np.zeros(29, np.uint8))
