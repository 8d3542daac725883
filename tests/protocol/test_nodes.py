"""Graphs, messages, and the ways in which a user's run ends."""

from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.typing import NDArray
from own_protocols import assert_identical, mixing_matrix, totals
from support import plain_stela, regression

import distspca
from distspca import protocol as dp
from distspca.core.identity import problem_differences
from distspca.lasso.protocols import fig5


@dp.message
class Everything:
    matrix: np.ndarray
    indices: NDArray[np.int16]
    flag: bool
    count: int
    turn: complex
    share: "float" = 0.5


@dp.message
class Number:
    value: float


@dp.message
class Down(dp.Scattered):
    values: np.ndarray


@dp.message
class Up(dp.Gathered):
    values: np.ndarray
    more: "np.ndarray"


def everything(node, turn):
    matrix = np.arange(6 * turn).reshape(turn, 3, 2).T.astype(["f4", "c16", "f8", "?"][turn % 4])
    return Everything(matrix, np.arange(node + turn, dtype=np.int16), turn > 1, -(2**40) * node, 1j * turn)


async def changing_forms(node):
    async for _ in node.iterations():
        for sender, heard in (await node.exchange(everything(node.index, node.iteration - 1))).items():
            for name, value in vars(everything(sender, node.iteration - 1)).items():
                np.testing.assert_array_equal(getattr(heard, name), value, strict=True)
            assert not heard.matrix.flags.writeable


def assert_forms_cost_nothing(comm):
    result = dp.run(changing_forms, dp.ring(5), messages=[Everything], max_iter=6, comm=comm)
    sent = [everything(node, turn) for node in range(5) for turn in range(6)]
    assert totals(result) == (
        60,
        2 * sum(each.matrix.nbytes + each.indices.nbytes + 1 + 8 + 16 + 8 for each in sent),
        6,
    )


async def through_a_tree(node):
    if node.index == node.lead:
        node.scatter({member: Down(np.ones((member, 2), "f4")) for member in range(node.lead)})
        return {"heard": [each.values.sum() + each.more.size for each in (await node.gather(Up)).values()]}
    await node.reply(Up(1j * (await node.expect(Down)).values, np.zeros(3, "i1")))


def assert_forms_pass_a_tree(comm):
    result = dp.run(through_a_tree, dp.tree(7), messages=[Down, Up], comm=comm)
    assert result.heard == [2j * member + 3 for member in range(7)] and totals(result)[::2] == (14, 6)


@pytest.mark.parametrize("check", [assert_forms_cost_nothing, assert_forms_pass_a_tree])
def test_arrays_keep_their_types_and_shapes(check):
    check(None)


@pytest.mark.mpi
@pytest.mark.parametrize("check", [assert_forms_cost_nothing, assert_forms_pass_a_tree])
def test_arrays_keep_their_types_and_shapes_over_mpi(check, comm):
    check(comm)


@given(st.integers(1, 9), st.integers(0, 999))
def test_the_weights_of_any_graph(nodes, seed):
    edges = np.random.default_rng(seed).integers(nodes, size=(2 * nodes, 2))

    def matrix(graph):
        return np.array([[graph.weights(i).get(j, 0) for j in range(nodes)] for i in range(nodes)])

    both_ways, directed = dp.Graph.of(edges, nodes), dp.Graph.of(edges, nodes, directed=True)
    np.testing.assert_allclose(matrix(both_ways), mixing_matrix(both_ways), atol=1e-15)
    np.testing.assert_allclose(matrix(directed).sum(axis=0), 1)
    assert {(j, i) for i, j in zip(*matrix(directed).nonzero()) if i != j} == {(i, j) for i, j in edges if i != j}


@pytest.mark.parametrize(
    ("graph", "edges"), [(dp.ring(1), 0), (dp.ring(2), 2), (dp.complete(5), 20), (dp.tree(9, 3), 18)]
)
def test_an_exchange_is_one_message_an_edge(graph, edges):
    async def once(node):
        return len(await node.exchange(Number(1.0)))

    result = dp.run(once, graph)
    assert totals(result) == (edges, 8 * edges, min(edges, 1)) and np.sum(result.x) == edges + graph.nodes


def test_senders_may_be_any_iterable():
    async def choosy(node):
        node.broadcast(Number(node.index))
        return list(await node.gather(Number, (j for j in node.neighbours)))

    assert dp.run(choosy, dp.ring(3)).x.tolist() == [[1, 2], [0, 2], [0, 1]]


async def count_down(node, length=4):
    """Ends by itself, in the middle of an iteration."""
    async for own in node.iterations(x=float(length)):
        own.x = (await node.exchange(Number(own.x - 1)))[node.index].value
        if own.x == 0:
            break


@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({}, ("converged", 4, "nodes")),
        ({"max_iter": 3}, ("max_iter", 3, "nodes")),
        ({"max_iter": 0}, ("max_iter", 0, "nodes")),
        ({"callback": lambda progress: progress.iteration == 2}, ("interrupted", 2, "nodes")),
        ({"measure": np.max}, ("converged", 4, "nodes")),
        ({"measure": np.max, "tol": 2}, ("converged", 2, "observer")),
        ({"measure": np.max, "max_iter": 3}, ("max_iter", 3, "observer")),
        ({"measure": lambda xs: (0, 1 + xs.max())}, ("stalled", 4, "nodes")),
        ({"measure": lambda xs: (0, 1 + xs.max()), "tol": 0}, ("converged", 4, "nodes")),
        ({"measure": lambda xs: (np.nan if xs[0] < 4 else 1, 1)}, ("stalled", 1, "observer")),
    ],
)
def test_how_a_run_ends(options, ending, tmp_path):
    distspca.save(dp.run(count_down, dp.ring(3), **options), tmp_path / "run")
    result = distspca.load(tmp_path / "run")
    assert (result.status, result.iterations, result.details["stopped_by"]) == ending
    assert result.history["messages"].tolist() == [6 * done for done in range(ending[1] + 1)]
    assert result.x.tolist() == [4 - ending[1]] * 3 and bool(result.message) == (ending[0] != "converged")


async def flood(node, monitor):
    """With no centre: the largest value reaches everyone, and each finds for itself that it may stop."""
    async for own in node.iterations(x=float(node.index)):
        if monitor.check(own.x, 3 - (node.iteration - 1)):
            return
        own.x = max(each.value for each in (await node.exchange(Number(own.x))).values())


def test_nodes_with_monitors_stop_together(tmp_path):
    result = dp.run(flood, dp.ring(6))
    assert (result.status, result.iterations, totals(result), set(result.x)) == ("converged", 3, (36, 288, 3), {5})
    assert dp.run(flood, dp.ring(6), max_iter=2).status == "max_iter"
    stopped = dp.run(flood, dp.ring(6), checkpoint=tmp_path, callback=lambda progress: True)
    assert stopped.status == "interrupted"
    assert_identical(dp.run(flood, dp.ring(6), checkpoint=tmp_path), result)


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, {"measure": np.max}], ids=["alone", "observed"])
def test_nodes_may_end_at_different_times_over_mpi(options, comm):
    async def leave(node):
        async for own in node.iterations(x=9.0):
            own.x -= 1
            if node.iteration == 5 - node.index:
                break

    result = dp.run(leave, dp.ring(5), comm=comm, **options)
    assert (result.iterations, result.x.tolist()) == (5, [4, 5, 6, 7, 8])


def test_the_messages_of_fig5_serve_a_user_and_give_its_counts():
    A, b, mu = regression(20, 12)
    parts, norms = [slice(4 * p, 4 * p + 4) for p in range(3)], (A**2).sum(axis=0)

    class Block:
        def __init__(self, part):
            self.apply, self.adjoint = A[:, part].__matmul__, A[:, part].T.__matmul__

    async def stela(node, monitor):
        if node.index != node.lead:
            await fig5.local_processor(node, Block(parts[node.index]))
            return await node.expect(dp.Stop) and None
        x, residual = np.zeros(12), -b
        while True:
            node.begin_iteration()
            node.broadcast(fig5.Residual(residual))
            gradient = (await node.gather_parts(fig5.Gradient)).gradient
            if status := monitor.check(residual @ residual / 2 + mu * abs(x).sum(), 1.0):
                node.broadcast(dp.Stop())
                return monitor.result(status, x=x)
            response = distspca.framework.soft_threshold(norms * x - gradient, mu) / norms
            node.scatter_parts(fig5.Direction(response - x), parts)
            product = (await node.sum(fig5.Product)).product
            step = np.clip(
                -(residual @ product + mu * (abs(response).sum() - abs(x).sum())) / (product @ product), 0, 1
            )
            x, residual = x + step * (response - x), residual + step * product
            monitor.count_update()

    kinds = [fig5.Residual, fig5.Gradient, fig5.Direction, fig5.Product]
    mine = dp.run(stela, dp.star(3), messages=kinds, max_iter=5, problem="lasso")
    ours = distspca.lasso.solve(A, b, mu, processors=3, max_iter=5, tol=0)
    np.testing.assert_allclose(mine.x, plain_stela(A, b, mu, 5), atol=1e-12)
    assert mine.traffic.phases["iterate"] == ours.traffic.phases["iterate"] and not problem_differences(mine, ours)


def test_a_checkpoint_holds_what_people_keep(tmp_path):
    start = {
        "random": np.random.Generator(np.random.MT19937(1)),
        "by_node": {3: (1j, np.float32(2), None), (0, 1): [b"\x00a", {4}, np.nan]},
        "recent": deque([Number(2.0)], maxlen=2),
    }

    async def hoard(node):
        async for own in node.iterations(x=np.zeros(2), **start):
            own.x += own.random.random(2) + own.recent[0].value
            own.recent.append(Number(own.x[0]))
            assert repr(own.by_node) == repr(start["by_node"])

    dp.run(hoard, dp.ring(2), max_iter=2, checkpoint=tmp_path)
    resumed = dp.run(hoard, dp.ring(2), max_iter=6, checkpoint=tmp_path)
    assert resumed.x.tolist() == dp.run(hoard, dp.ring(2), max_iter=6).x.tolist() and resumed.x[0, 0] == resumed.x[1, 0]


@pytest.mark.parametrize("measure", [None, lambda xs: (xs.max(), 1.0)], ids=["alone", "observed"])
def test_a_centre_with_a_monitor_passes_an_interruption_on(measure, tmp_path):
    async def obedient(node, monitor):
        async for own in node.iterations(x=0.0):
            if node.index == node.lead:
                node.broadcast(dp.Stop() if (status := monitor.check(own.x, 1.0)) else Number(1.0))
            elif not (status := await node.expect(dp.Stop)):
                await node.receive(node.lead, Number)
            if status:
                break
            own.x += 1

    options = {"measure": measure, "max_iter": 9}
    stopped = dp.run(obedient, dp.star(2), callback=lambda at: at.iteration == 2, checkpoint=tmp_path, **options)
    assert (stopped.status, stopped.traffic.steps["stop"].messages) == ("interrupted", 2) and stopped.iterations < 5
    whole = dp.run(obedient, dp.star(2), **options)
    assert_identical(dp.run(obedient, dp.star(2), checkpoint=tmp_path, **options), whole)
    assert (whole.status, whole.iterations, whole.objective, totals(whole)) == ("max_iter", 9, 9, (20, 144, 1))


class Total(dp.State):
    value: float = dp.stored("value", default=0.0)


async def by_hand(node, monitor):
    node.keep(total=(total := Total()))
    while node.index != node.lead and await node.is_next(node.lead, Number):
        node.begin_iteration()
        total.value += (await node.receive(node.lead, Number)).value
        node.send(node.lead, Number(total.value))
    while node.index == node.lead:
        node.begin_iteration()
        node.broadcast(Number(1.0))
        if monitor.check((await node.sum(Number)).value, 1.0):
            return node.broadcast(dp.Stop()) and None
        monitor.count_update()
    return await node.expect(dp.Stop) and total.value


@pytest.mark.mpi
def test_a_program_without_the_loop_names_its_own_state(comm, tmp_path):
    options = {"max_iter": 9, "checkpoint": tmp_path, "comm": comm}
    assert dp.run(by_hand, dp.star(3), callback=lambda at: at.iteration == 2, **options).status == "interrupted"
    seen, whole = [], dp.run(by_hand, dp.star(3), max_iter=9)
    assert_identical(dp.run(by_hand, dp.star(3), callback=lambda at: seen.append(at.iteration), **options), whole)
    assert whole.x.tolist() == [10] * 3 and 0 not in seen


def test_only_the_keywords_of_the_measure_set_problems_apart():
    def solved(**options):
        return dp.run(count_down, dp.ring(3), measure=lambda xs, shift=0: (shift, xs.max()), **options)

    assert not problem_differences(solved(), solved(length=2, loss=0.5, tol=0.1))
    assert problem_differences(solved(), solved(shift=np.float64(1))) == ["other shift"]
    assert problem_differences(solved(problem="a"), solved(problem="b"))
