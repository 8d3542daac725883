"""A mistake in a user's protocol is explained."""

import asyncio
import sys

import numpy as np
import pytest
from own_protocols import TUTORIAL
from support import run

from distspca import InputError, RunError
from distspca import protocol as dp


@dp.message
class Ping:
    values: np.ndarray


@dp.message
class Pong:
    count: int


@dp.message
class Order(dp.Broadcast):
    pass


async def circle(node):
    async for _ in node.iterations(x=0.0):
        await node.receive((node.index + 1) % node.graph.nodes, Ping)


async def abandoned(node):
    if node.index == 0:
        await node.receive(1, Pong)


async def out_of_step(node):
    async for _ in node.iterations(x=1.0):
        if node.index == 0:
            await node.receive(1, Ping)


async def too_far(node):
    node.send(2, Ping([1.0]))


async def from_afar(node):
    await node.receive(2, Ping)


async def upstream(node):
    await node.gather(Ping, node.neighbours)


async def muddled(node):
    node.broadcast(Ping([1.0]))
    await node.gather(Pong)


async def needs_it(node):
    node.broadcast(Ping([1.0]))
    await node.receive(node.neighbours[0], Ping)


async def expectant(node):
    node.broadcast(Ping([1.0])) if node.index == node.lead else await node.expect(Ping)


async def idle(node, step=1.0):
    async for _ in node.iterations(x=1.0):
        pass


async def sleepy(node):
    await asyncio.sleep(0)


async def hoards(node):
    async for _ in node.iterations(x=1.0, file=object()):
        pass


def sends(message):
    async def program(node):
        await node.exchange(message)

    return program


class Leaky(dp.Codec):
    def encode(self, values):
        return values.astype("f4").tobytes(), values

    def decode(self, reader, shape, dtype):
        return reader.array("f4", shape)


class Short(Leaky):
    def decode(self, reader, shape, dtype):
        return np.zeros(shape)


class BytesOnly(Leaky):
    def encode(self, values):
        return values.tobytes()


@pytest.mark.parametrize(
    ("program", "options", "words"),
    [
        (circle, {}, r"deadlock: node 0 \(P1\) waits for 'Ping' from node 1 \(P2\) in iteration 1; .* from node 0 "),
        (circle, {"graph": dp.ring(500)}, r"; 493 more nodes each wait for the next; node 499"),
        (abandoned, {}, r"waits for 'Pong' from node 1 \(P2\) before the first iteration; node 1 \(P2\) has finished$"),
        (out_of_step, {"measure": np.max}, r"node 1 \(P2\) has ended iteration 1, and waits .* 3 more nodes wait too"),
        (too_far, {}, r"node 0 \(P1\) cannot send 'Ping' to node 2, .* its neighbours are 1, 4"),
        (from_afar, {}, r"node 0 \(P1\) cannot receive 'Ping' from node 2"),
        (upstream, {"graph": dp.ring(5, directed=True)}, r"from node 1, .* its senders are 4"),
        (muddled, {}, r"expected 'Pong' from node \d \(P\d\) and got 'Ping'"),
        (muddled, {"messages": [Pong]}, r"'Ping' is not among the protocol's: Pong"),
        (needs_it, {"loss": 1}, r"needs 'Ping' from .* lost or delayed. Give receive an otherwise="),
        (expectant, {"graph": dp.star(2), "loss": 0.5}, "'Ping' may be lost or delayed, so .* receive or gather"),
        (idle, {"measure": lambda xs: (np.nan, 1.0)}, "objective of nan at the start"),
        (sleepy, {}, "awaits something that is not one of its calls"),
        (sends(np.zeros(3)), {}, "declared with @message, and this is a ndarray"),
        (sends(Pong(0.5)), {}, r"Pong.count is declared as int, and holds 0.5"),
        (sends(Ping(None)), {}, r"Ping.values must be an array of numbers, and holds None"),
        (sends(Ping([[1], [1, 2]])), {}, r"Ping.values must be an array of numbers, and holds a list"),
        (sends(Ping([0.1])), {"codecs": {Ping: Leaky()}}, "Leaky, the codec of Ping.values, decodes to other values"),
        (sends(Ping([0.1])), {"codecs": {Ping: Short()}}, "wrote 4 bytes in encode, and read 0"),
        (sends(Ping([0.1])), {"codecs": {Ping: BytesOnly()}}, "must return a pair"),
        (idle, {"codecs": {Ping: dp.Quantised}}, r"an instance, such as Quantised\(...\)"),
        (idle, {"codecs": {"Ping.value": dp.TopK(1)}}, "did you mean"),
        (idle, {"codecs": {Pong: dp.TopK(1)}}, "Pong has no array"),
        (idle, {"stpe": 1}, "no keyword 'stpe' .did you mean 'step'"),
        (idle, {"graph": [(0, 1)]}, "graph must be a Graph"),
        (idle, {"messages": [Ping, dict]}, "dict is not a kind of message"),
        (idle, {"loss": 1.5}, "at most 1"),
        (idle, {"delay": {(0, 2): 1}}, r"\(0, 2\), which is no edge of the ring of 5 nodes"),
        (idle, {"loss": 0.1, "unreliable": [Order]}, "Order: it is a collective"),
        (idle, {"measure": lambda xs: xs}, "must return two real numbers"),
        (sends(Pong(1)), {"measure": np.max}, "no node has one"),
        (hoards, {"checkpoint": "saved", "max_iter": 1}, "cannot hold the object in own.file"),
        (lambda node: None, {}, "async def"),
    ],
)
def test_it_is_named(program, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((InputError, RunError), match=words):
        dp.run(program, **{"graph": dp.ring(5)} | options)


def test_a_declaration_that_cannot_be_counted_is_refused():
    with pytest.raises(InputError, match=r"Bad\.names is a list, whose bytes are not defined"):
        dp.message(type("Bad", (), {"__annotations__": {"names": list}}))
    with pytest.raises(InputError, match=r"the edge \(1, 3\) leaves the graph, whose nodes are 0 to 2"):
        dp.Graph.of([(1, 3)], 3)


def test_a_field_may_be_called_step():
    @dp.message
    class Move:
        step: float
        count: int

    async def program(node):
        node.broadcast(Move(0.25, node.index))
        total = await node.sum(Move)
        return total.step + total.count

    assert dp.run(program, dp.ring(3)).x.tolist() == [3.5, 2.5, 1.5]


async def forgetful(node):
    async for _ in node.iterations():
        node.broadcast(Ping([1.0]))
        if node.index != 2:
            await node.gather(Ping)


def assert_unread_is_named(comm, folder):
    notes = dp.run(forgetful, dp.ring(4), max_iter=3, comm=comm, checkpoint=folder).details["notes"]
    assert notes[0] == (
        "6 messages were sent and counted, and left unread: 3 'Ping' from node 1 (P2) to node 2 (P3), "
        "3 'Ping' from node 3 (P4) to node 2 (P3)."
    )
    assert notes[1].startswith("No checkpoint was saved") and not list(folder.iterdir())


def test_a_message_that_is_left_unread_is_named(tmp_path):
    with pytest.warns(UserWarning, match="left unread|No checkpoint"):
        assert_unread_is_named(None, tmp_path)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mistakes_over_mpi(comm, tmp_path):
    assert_unread_is_named(comm, tmp_path)
    with pytest.raises(InputError, match="cannot send 'Ping' to"):
        dp.run(too_far, dp.ring(5), comm=comm)
    with pytest.raises((ZeroDivisionError, RunError), match="division by zero"):
        dp.run(idle, dp.ring(5), comm=comm, measure=lambda xs: 1 / 0)


def test_a_run_that_fails_on_a_graph_in_pieces_says_so():
    chain = dp.Graph.of([(0, 1), (1, 2)], 3, directed=True)
    with pytest.warns(UserWarning, match=r"no path from node 1 \(P2\) to node 0 \(P1\)"):
        dp.run(idle, chain, measure=np.max, max_iter=1)
    assert "notes" not in dp.run(idle, dp.Graph.of([(0, 1), (1, 2)], 3), measure=np.max, max_iter=1).details


def test_a_checkpoint_of_other_options_is_refused_and_one_of_other_data_is_noted(tmp_path):
    dp.run(idle, dp.ring(3), measure=np.max, max_iter=2, checkpoint=tmp_path)
    with pytest.raises(InputError, match=r"step was 1\.0, and is now 2"):
        dp.run(idle, dp.ring(3), measure=np.max, checkpoint=tmp_path, step=2)
    with pytest.warns(UserWarning, match="had the objective 1 and now has 3"):
        dp.run(idle, dp.ring(3), measure=np.sum, max_iter=3, checkpoint=tmp_path)


def broken(tmp_path, old, new, *flags, ranks):
    assert old in TUTORIAL["gossip.py"]
    (tmp_path / "broken.py").write_text(TUTORIAL["gossip.py"].replace(old, new))
    return run(sys.executable, "broken.py", "--quiet", *flags, ranks=ranks, cwd=tmp_path, limit=60)


def test_the_users_traceback_is_shown_once_though_every_rank_meets_it(tmp_path):
    job = broken(tmp_path, "heard[node.index].x", "heard[node.index].y", ranks=3)
    assert job.returncode == 1 and job.stderr.count("Traceback") == job.stderr.count("has no attribute 'y'") == 1
    assert 'broken.py", line 18, in gossip' in job.stderr and "distspca/" not in job.stderr


def test_a_deadlock_over_mpi_is_named_at_the_timeout(tmp_path):
    job = broken(tmp_path, "node.exchange(Value(own.x))", "node.gather(Value)", "--timeout", 3, ranks=2)
    assert job.returncode == 1 and job.stderr.count("error:") == 1, job.stderr
    assert (
        "deadlock: node 1 (P2) waits for 'Value' from node 0 (P1) in iteration 1; node 0 (P1) waits for" in job.stderr
    )


def test_a_delay_does_not_hide_an_unread_message_from_the_checkpoint(tmp_path):
    async def sends_twice(node):
        async for _ in node.iterations():
            node.broadcast(Ping([1.0]))
            node.broadcast(Ping([2.0]))
            await node.gather(Ping)

    with pytest.warns(UserWarning, match="left unread|No checkpoint"):
        notes = dp.run(sends_twice, dp.ring(3), delay=1, max_iter=3, checkpoint=tmp_path).details["notes"]
    assert notes[1].startswith("No checkpoint was saved") and "3 'Ping' from node 0 (P1) to node 1 (P2)" in notes[1]
    assert not list(tmp_path.iterdir())
