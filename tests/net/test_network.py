import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_rounds_are_the_chain, bare, json_of, program, run

import distspca
from distspca.io.links import read_link_model
from distspca.net.ledger.cost import LinkModel, elapsed, predict
from distspca.net.messages.payloads import pack_hermitian, unpack_hermitian
from distspca.net.messages.steps import Step
from distspca.net.runtime import runner
from distspca.net.runtime.launcher import Launch, detect_launch
from distspca.net.runtime.protocol import place
from distspca.net.runtime.world import World

STEPS = [Step("down"), Step("up"), Step("load", "data")]


def simulate(node_program, workers=1):
    return runner.run(bare(workers, STEPS, node_program), World())


def test_neither_side_can_change_what_the_other_holds():
    async def node(link):
        if link.node == link.lead:
            return await link.receive(0, "up")
        link.send(link.lead, "up", values := np.ones(3))
        values[:] = 7

    received = simulate(node).returned[1]
    assert received.tolist() == [1, 1, 1]
    with pytest.raises(ValueError):
        received.flags.writeable = True


async def echo_twice(link):
    link.begin_iteration()
    if link.node == link.lead:
        link.broadcast(range(link.lead), "load", np.zeros(100))
        for size in (5, 2):
            link.broadcast(range(link.lead), "down", np.zeros(size))
            await link.gather(range(link.lead), "up")
    else:
        await link.receive(link.lead, "load")
        for _ in range(2):
            link.send(link.lead, "up", (await link.receive(link.lead, "down")).astype(complex))


def test_the_counting_rule():
    traffic = simulate(echo_twice, workers=3).traffic
    assert traffic["steps"]["down"] == {"messages": 6, "bytes": 3 * 7 * 8, "rounds": 2}
    assert traffic["steps"]["up"] == {"messages": 6, "bytes": 3 * 7 * 16, "rounds": 2}
    assert traffic["phases"]["data"] == {"messages": 3, "bytes": 2400, "rounds": 1}
    assert traffic["total"] == {"messages": 12, "bytes": 3 * 7 * 24, "rounds": 4}


def test_sending_receiving_and_computing_overlap():
    traffic, model = simulate(echo_twice, workers=3).traffic, LinkModel(10, 8, 8, 1)
    # The first echo reaches the centre while it still sends; its port then takes the three in turn.
    idle = predict(replace(traffic, work=np.array([[0, 0, 0.0]])), [], model)
    assert idle.total == pytest.approx((6 + 10 + 10 + 3 * 11) + (3 + 10 + 10 + 3 * 5))
    assert (idle.latency, idle.limit) == (40, "central port")
    # The third node has its message 12 s after the first, and its turn at the port 22 s after. So 10 s hide.
    before_up = 2
    for seconds, added in [(4, 0), (15, (15 - 10) + (15 - 4))]:
        busy = predict(replace(traffic, work=np.array([[2, before_up, seconds]])), [], model)
        assert busy.total == pytest.approx(idle.total + added)


def test_computing_is_booked_before_the_turn_that_follows_it(monkeypatch):
    now = [0.0]
    for module in ("runtime.host", "ledger.work"):
        monkeypatch.setattr(f"distspca.net.{module}.perf_counter", lambda: now[0])

    async def node(link):
        for _ in range(2):
            if link.node == link.lead:
                now[0] += 3
                link.broadcast(range(link.lead), "down")
                await link.gather(range(link.lead), "up")
            else:
                await link.receive(link.lead, "down")
                now[0] += 5 + link.node
                link.send(link.lead, "up")
        now[0] += 20

    traffic, at_once = simulate(node, workers=2).traffic, LinkModel(0, 1, 1, 0)
    assert sorted(traffic.work[traffic.work[:, 2] > 0].tolist()) == [[0, 2, 5], [1, 2, 6], [2, -2, 20], [2, 0, 3]]
    assert predict(traffic, [], at_once).total == 2 * (3 + 6) + 20 == elapsed(traffic, [], at_once)[-1]


def test_a_result_with_no_recorded_work_is_predicted_round_by_round():
    traffic = replace(simulate(echo_twice, workers=3).traffic, work=np.zeros((0, 3)))
    compute = [1.0, 3.0, 2.0, 0.5]
    shared = predict(traffic, compute, LinkModel(latency=10, bandwidth=8, central_bandwidth=8, overhead=1))
    assert shared.total == pytest.approx(4 * 10 + 3 * 7 * 24 / 8 + 12 + 3 + 0.5)
    assert shared.limit == "central port"
    wide = predict(traffic, compute, LinkModel(latency=0, bandwidth=8, central_bandwidth=800, overhead=0))
    assert (wide.central_port, wide.local_ports) == (0, 7 * 24 / 8)


def test_a_deadlock_is_an_error():
    async def node(link):
        await link.receive(1 - link.node, "up")

    with pytest.raises(RuntimeError, match="deadlock"):
        simulate(node)


@given(st.integers(1, 6), st.integers(0, 99))
def test_a_hermitian_matrix_is_n_squared_reals(size, seed):
    half = np.random.default_rng(seed).standard_normal((2, size, 2 * size)).view(complex)
    first, second = half + half.conj().swapaxes(1, 2)
    assert pack_hermitian(first).shape == (size**2,)
    np.testing.assert_allclose(unpack_hermitian(pack_hermitian(first)), first, atol=1e-15)
    assert pack_hermitian(first) @ pack_hermitian(second) == pytest.approx(np.vdot(first, second).real)


@given(st.integers(2, 200), st.integers(2, 20))
def test_the_central_node_has_the_last_rank_to_itself(nodes, ranks):
    *workers, central = place(nodes, ranks)
    assert central == ranks - 1 > max(workers) and workers == sorted(workers)
    assert np.ptp(np.bincount(workers)) <= 1


@pytest.mark.parametrize(
    ("environment", "launch"),
    [
        ({}, None),
        ({"SLURM_NTASKS": "9", "SLURM_PROCID": "0", "SLURM_JOB_ID": "4"}, None),
        ({"SLURM_STEP_NUM_TASKS": "3", "SLURM_PROCID": "2"}, Launch(3, 2, True)),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "9", "PMI_RANK": "4"}, Launch(9, 4)),
        ({"PMIX_RANK": "1"}, Launch(None, 1)),
    ],
)
def test_launchers_are_told_from_allocations(environment, launch):
    assert detect_launch(environment) == launch


LASSO = ["lasso", "--rows", 30, "--cols", 60, "--processors", 3]
CELLS = ["--cells", 3, "--rx", 2, "--tx", 2]
PROTOCOLS = [
    *(
        [*LASSO, "--method", name]
        for name in ("stela", "accelerated", "block", "working-set", "fista", "admm", "greedy")
    ),
    [*LASSO, "--topology", "mesh", "--path", 3],
    [*LASSO, "--method", "working-set", "--path", 3, "--intercept"],
    *(["basis_pursuit", *LASSO[1:], "--method", name] for name in ("working-set", "stela", "block")),
    ["bc", "--users", 3],
    *(
        [*problem, "--flow", flow]
        for flow in ("cran", "per-bs", "relay")
        for problem in (
            ["ee", *CELLS],
            ["ee", "--cells", 1],
            ["ee", *CELLS, "--objective", "see", "--min-rate", 1],
            ["ee", *CELLS, "--min-rate", 1, "--qos-method", "dual"],
            ["sumrate", "--users", 3, "--step", "successive"],
            ["sumrate", "--users", 3, "--method", "mdp"],
            ["uplink", "--users", 3],
        )
    ),
]


@pytest.mark.parametrize("arguments", PROTOCOLS, ids=lambda words: " ".join(map(str, words)))
def test_counted_rounds_equal_the_longest_chain(command, arguments):
    assert command(*arguments, "--trace", "--out", "run").returncode == 0
    assert_rounds_are_the_chain(distspca.load("run"))


@pytest.mark.parametrize("ranks", [2, 5, 7])
def test_any_payload_between_any_nodes_over_mpi(ranks):
    """With many nodes on a rank, one each, and ranks to spare; large messages by a lowered threshold."""
    report = json_of(run(*program("all_to_all"), ranks=ranks))
    assert report["mpi"] == report["alone"] and report["mpi"]["total"]["messages"] == 5 * 4 * 7 * 3


def test_a_message_of_more_than_two_gibibytes():
    assert json_of(run(*program("huge_message"), ranks=2)) == {"messages": 1, "bytes": 2**31 + 13, "rounds": 1}


def test_one_slow_node_or_thin_link(tmp_path):
    traffic = replace(simulate(echo_twice, workers=3).traffic, work=np.array([[1, 2, 3.0]]))

    def seconds(nodes, version=2):
        usual = {"format_version": version, "latency": 0, "bandwidth": 1e9, "central_bandwidth": 1e9, "overhead": 0}
        (tmp_path / "links.json").write_text(json.dumps(usual | {"nodes": nodes}))
        return elapsed(traffic, [], read_link_model(str(tmp_path / "links.json")))[-1]

    assert seconds("four hosts in room 2", version=1) == pytest.approx(6) == seconds({"P1": {"speed": 0.1}})
    assert seconds({"P2": {"speed": 0.25}}) == pytest.approx(24)
    assert seconds({"P2": {"bandwidth": 8}}) == pytest.approx(6 + 7 * 24 / 8)
    for nodes, words in [({"P9": {}}, "'P9', but this run's are P1, P2, P3, central"), ({"P1": {"sped": 1}}, "speed")]:
        with pytest.raises(distspca.InputError, match=words):
            seconds(nodes)


def test_the_parts_of_a_prediction_cover_computing_that_spans_iterations():
    async def node(link):
        for _ in range(3):
            link.begin_iteration()
            if link.node == link.lead:
                await link.receive(0, "up")
            else:
                link.send(link.lead, "up")

    before_up = 2
    traffic, model = replace(simulate(node).traffic, work=np.array([[0, before_up, 5.0]])), LinkModel(1, 1, 1, 0)
    predicted = predict(traffic, [], model)
    assert (predicted.local_compute, predicted.total, elapsed(traffic, [], model)[-1]) == (15, 16, 16)
