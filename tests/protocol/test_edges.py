"""Codecs, losses and delays on a user's edges, alone and in pairs with everything else."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_protocols import assert_identical, mixing_matrix, totals
from support import chain_lengths

from distspca import InputError
from distspca import protocol as dp
from distspca.core.session import Session
from distspca.protocol.definition import Definition
from distspca.protocol.execution import execute


@dp.message
class Vector:
    values: np.ndarray


@dp.message(phase="control")
class Ready:
    pass


@dp.message
class Estimate:
    x: np.ndarray
    y: np.ndarray


class Sign(dp.Codec):
    """A bit an entry, drawn so that the mean is right, of the change from what the receiver has."""

    known = 0.0

    def encode(self, values):
        scale = np.float32(abs(values - self.known).max() + 1e-30)
        is_up = self.random.random(values.shape) < (1 + (values - self.known) / scale) / 2
        return scale.tobytes() + np.packbits(is_up).tobytes(), self._move(scale, is_up)

    def decode(self, reader, shape, dtype):
        scale, size = reader.array("f4", ()), np.prod(shape)
        return self._move(scale, np.unpackbits(reader.array("u1", (-(-size // 8),)), count=size).reshape(shape))

    def _move(self, scale, is_up):
        self.known = self.known + np.where(is_up, scale, -scale) / 4.0
        return self.known


def passed_on(vectors, codec):
    """What node 1 hears of these vectors, and the bytes. Node 0 must know what it will hear."""
    sent = []

    async def program(node):
        if node.index:
            return {"heard": [(await node.receive(0, Vector)).values for _ in vectors]}
        sent.extend(node.send(1, Vector(vector)).values for vector in vectors)

    result = dp.run(program, dp.ring(2), codecs={Vector: codec})
    np.testing.assert_array_equal(sent, result.heard)
    return np.array(sent), result.traffic.total.bytes


@given(st.integers(1, 12), st.integers(0, 99), st.sampled_from(["f8", "f4", "c16"]))
def test_top_k_costs_its_entries_and_loses_nothing_for_good(k, seed, dtype):
    vector = np.random.default_rng(seed).integers(-3, 4, (5, 2)).astype(dtype)  # with ties
    heard, size = passed_on([vector] + [0 * vector] * 9, dp.TopK(k))
    assert size == 10 * (k * (vector.itemsize + 4) if k < 10 else vector.nbytes)
    assert sorted(abs(heard[0]).flat)[-k:] == sorted(abs(vector).flat)[-k:] and np.count_nonzero(heard[0]) <= k
    np.testing.assert_array_equal(heard.sum(axis=0), vector, strict=True)
    np.testing.assert_array_equal(passed_on([vector] * 10, dp.TopK(k, differential=True))[0][-1], vector)
    assert not passed_on([vector, 0 * vector], dp.TopK(k, error_feedback=False))[0][1].any()


def test_a_users_codec_costs_exactly_its_bytes():
    assert passed_on([np.linspace(-1, 1, 100)] * 3, Sign())[1] == 3 * (4 + 13)


def test_whole_numbers_are_not_rounded():
    indices = np.arange(0, 10**6, 977, dtype="i4")
    heard, size = passed_on([indices], dp.Quantised(3))
    assert heard[0].tolist() == indices.tolist() and size == indices.nbytes


def test_quantised_gradient_tracking_keeps_up_with_float64():
    random = np.random.default_rng(0)
    A, b = random.standard_normal((5, 60, 40)), 1e-9 * random.standard_normal((5, 60))
    best = np.linalg.lstsq(A.reshape(-1, 40), b.ravel())[0]

    async def tracking(node):
        def gradient(x):
            return A[node.index].T @ (A[node.index] @ x - b[node.index])

        async for own in node.iterations(x=np.zeros(40), y=gradient(np.zeros(40))):
            heard = await node.exchange(Estimate(own.x, own.y))
            sent = heard[node.index]
            x = own.x + sum(w * (heard[j].x - sent.x) for j, w in node.weights.items()) - 1e-3 * own.y
            y = own.y + sum(w * (heard[j].y - sent.y) for j, w in node.weights.items())
            own.x, own.y = x, y + gradient(x) - gradient(own.x)

    exact, coded = (
        dp.run(tracking, dp.ring(5), codecs=codecs, measure=lambda xs: abs(xs - best).max() / abs(best).max())
        for codecs in ({}, {Estimate: dp.Quantised(4)})
    )
    assert coded.status == "converged" and coded.iterations < 1.05 * exact.iterations
    assert coded.traffic.total.bytes < exact.traffic.total.bytes / 8


def test_a_coded_kind_may_be_broadcast_and_sent_in_any_mix(tmp_path):
    """Each receiver has a history of its own to decode against."""

    async def program(node):
        async for own in node.iterations(x=np.zeros(30)):
            turn = node.iteration
            chosen = [0, 1, 2] if turn < 3 or turn > 6 else [turn % 3] if turn % 2 else [0, 2]
            if node.index == node.lead:
                message = Vector(np.cos(np.arange(30) + 0.5**turn))
                node.send(*chosen, message) if len(chosen) == 1 else node.broadcast(
                    message, chosen[:2] * (turn in (4, 6)) or None
                )
                own.x = message.values
            elif node.index in chosen:
                own.x = (await node.receive(node.lead, Vector)).values

    options = {"codecs": {Vector: dp.Quantised(5)}, "max_iter": 25}
    whole = dp.run(program, dp.star(3), **options)
    assert np.ptp(whole.x, axis=0).max() < 1e-7
    for stop in (2, 5):
        dp.run(program, dp.star(3), **options | {"max_iter": stop}, checkpoint=tmp_path / str(stop))
        assert_identical(dp.run(program, dp.star(3), **options, checkpoint=tmp_path / str(stop)), whole)


async def listen(node, confirms=False):
    """Returns, for each iteration and sender, the iteration whose message arrived, or 0."""
    log = []
    async for _ in node.iterations():
        heard = await node.exchange(Vector([node.iteration]))
        log.append([heard[j].values[0] if j in heard else 0 for j in range(node.graph.nodes)])
        if confirms and node.iteration % 4 == 0:
            await node.exchange(Ready())
    return log


def test_messages_are_lost_as_often_as_asked_and_still_counted():
    result = dp.run(listen, dp.complete(4), loss={(0, 1): 0.25, (2, 3): 1, (3, 2): 0}, max_iter=800)
    expected = np.zeros((4, 4))
    expected[1, 0] = expected[0, 1] = 0.25
    expected[3, 2] = 1
    np.testing.assert_allclose((result.x == 0).mean(axis=1), expected, atol=0.05)
    assert totals(result) == (800 * 12, 800 * 12 * 8, 800) and (result.x[0, :, 1] != result.x[1, :, 0]).any()
    assert (
        dp.run(listen, dp.complete(4), loss={(0, 1): 0.25}, max_iter=50, seed=1).x[1, :, 0] != result.x[1, :50, 0]
    ).any()


@pytest.mark.parametrize("delay", [1, 2, 5])
def test_a_delayed_message_arrives_that_much_later_and_nobody_waits_for_it(delay):
    result = dp.run(listen, dp.ring(3), delay=delay, max_iter=12)
    assert result.x[0, :, 1].tolist() == [max(turn - delay, 0) for turn in range(1, 13)]
    assert totals(result) == (72, 72 * 8, -(-12 // (delay + 1))) and "notes" not in result.details


def test_a_reliable_message_among_delayed_ones_is_waited_for():
    definition = Definition(program=listen, graph=dp.ring(3), delay=5, options={"max_iter": 12, "confirms": True})
    result = execute(definition, Session(trace=True))
    assert result.traffic.total.rounds == 3 == chain_lengths(result._events).max()


STARTS = np.random.default_rng(0).standard_normal((5, 12))
CHOICES = {
    "graph": [dp.ring(5), dp.ring(5, directed=True), dp.tree(4)],
    "codecs": [{}, *({Vector: each} for each in (dp.Quantised(6), dp.Quantised(6, False), dp.TopK(5), Sign()))],
    "loss": [0, 0.3],
    "delay": [0, {(0, 1): 2}],
}
EVERY_MIX = [dict(zip(CHOICES, values)) for values in product(*CHOICES.values())]


async def mix(node, record=None):
    async for own in node.iterations(x=STARTS[node.index]):
        heard = await node.exchange(Vector(own.x))
        own.x = sum(weight * heard[j].values for j, weight in node.weights.items())
        if record is not None:
            record[node.iteration, node.index] = heard


def is_refused(options):
    return options["loss"] and any(vars(codec).get("differential") for codec in options["codecs"].values())


def test_every_mix_of_graph_codec_loss_and_delay_works_or_is_refused(tmp_path):
    for number, options in enumerate(EVERY_MIX):
        if is_refused(options):
            with pytest.raises(InputError, match=r"loss does not go with Quantised\(6\)"):
                dp.run(mix, **options)
            continue
        graph, options = options["graph"], options | {"measure": np.var, "tol": 0, "max_iter": 6}
        whole = dp.run(mix, **options, record=(record := {}))
        assert totals(whole)[0] == 6 * sum(len(graph.neighbours(node)) for node in range(5))
        for (turn, node), heard in record.items():  # what arrives is what its sender knew that it would be
            for sender, message in heard.items():
                late = 2 * bool(options["delay"] and ((sender, node) == (0, 1) or (sender, node) == (1, 0)))
                if not (options["loss"] and isinstance(options["codecs"].get(Vector), Sign)):
                    np.testing.assert_array_equal(message.values, record[turn - late, sender][sender].values)
        if not (options["codecs"] or options["loss"] or options["delay"] or graph.is_directed):
            np.testing.assert_allclose(whole.x, np.linalg.matrix_power(mixing_matrix(graph), 6) @ STARTS)
        dp.run(mix, **options | {"max_iter": 3}, checkpoint=tmp_path / str(number))
        assert_identical(dp.run(mix, **options, checkpoint=tmp_path / str(number)), whole)


@pytest.mark.mpi
def test_mixes_over_mpi(comm, tmp_path):
    for number, options in enumerate(EVERY_MIX[::11]):
        if not is_refused(options := options | {"measure": np.var, "tol": 0, "max_iter": 6}):
            saved = {"comm": comm, "checkpoint": tmp_path / str(number), "checkpoint_every": 0}
            dp.run(mix, **options | {"max_iter": 3}, **saved)
            assert_identical(dp.run(mix, **options, **saved), dp.run(mix, **options))
