"""Rounds are the longest chain of messages, for any protocol and whatever its steps are called."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import bare, chain_lengths

from distspca import lasso
from distspca.framework import Algorithm, Step
from distspca.net.ledger.record import Pattern
from distspca.net.ledger.replay import Clock, Ports, replay
from distspca.net.ledger.traffic import Traffic
from distspca.net.runtime import runner
from distspca.net.runtime.world import World


def over(parents, laps=1):
    """Node p hears from `parents[p]`, and passes that on. The leaves answer the centre, which is node len(parents)."""
    leaves = [node for node in range(len(parents)) if node not in parents]

    def children(node):
        return [child for child, parent in enumerate(parents) if parent == node]

    async def local(link):
        for _ in range(laps):
            payload = await link.receive(parents[link.node], "hop")
            link.begin_iteration()
            link.broadcast(children(link.node) or [link.lead], "hop", payload)

    async def central(link, monitor):
        for _ in range(laps):
            link.begin_iteration()
            link.broadcast(children(link.lead), "hop", [1.0])
            await link.gather(leaves, "hop")
            monitor.check(1.0, 0.0)
            monitor.count_update()
        return monitor.result("converged")

    return Algorithm("hops", [Step("hop")], local, central)


SHAPES = {
    "chain": (over([15, *range(14)]), 15, 16),
    "ring": (over([5, *range(4)], laps=7), 5, 7 * 6),
    "tree": (over([63, *((node - 1) // 2 for node in range(1, 63))], laps=3), 63, 3 * 7),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_true_rounds_in_one_process(shape):
    algorithm, processors, rounds = SHAPES[shape]
    result = algorithm.run(processors)
    assert result.traffic.total.rounds == result.traffic.steps["hop"].rounds == result.history["rounds"][-1] == rounds


@pytest.mark.mpi
@pytest.mark.parametrize("shape", SHAPES)
def test_true_rounds_over_mpi(shape, comm):
    algorithm, processors, rounds = SHAPES[shape]
    traffic = algorithm.run(processors, comm=comm).traffic
    assert traffic.total.rounds == rounds and traffic.as_dict() == algorithm.run(processors).traffic.as_dict()


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 6))
def test_any_schedule_has_the_rounds_of_its_trace(seed, nodes, laps):
    """Messages are read late or never, and the nodes disagree on when an iteration begins."""
    random, lap, unread = np.random.default_rng(seed), [], []
    for _ in range(25):
        if unread and random.random() < 0.45:
            lap.append(("receive", *unread.pop(random.integers(len(unread)))[::-1]))
        elif random.random() < 0.75:
            unread.append(random.choice(nodes, 2, replace=False).tolist())
            lap.append(("send", *unread[-1]))
        else:
            lap.append(("begin", int(random.integers(nodes)), None))

    async def program(link):
        for action, node, peer in lap * laps:
            if node == link.node and action == "receive":
                await link.listen(peer)
            elif node == link.node:
                link.send(peer, "ab"[peer % 2]) if action == "send" else link.begin_iteration()

    outcome = runner.run(bare(nodes - 1, [Step("a"), Step("b")], program), World(), trace=True)
    stored = Traffic.from_tree(outcome.traffic.to_tree())
    assert stored.total.rounds == stored.cumulative()[-1, 2] == chain_lengths(outcome.events).max()


def test_a_replay_on_ports_overlaps_sending_and_receiving():
    """The centre, node 2, sends 10 bytes to each of two nodes, which answer with 10. A byte takes 1, latency 0.5."""
    events = [(0, 2, -1), (0, 2, 0), (1, 2, -1), (1, 2, 0), (2, 0, 0), (2, 1, 0), (2, 0, -1), (2, 1, -1)]
    pattern = Pattern(np.array(events), np.full(4, 10))
    clock = Clock([0.5], Ports(0.0, [1.0] * 3, [True]))
    assert replay([(1, pattern)], 3, clock)[0] == 31
    assert replay(enumerate([pattern] * 100), 3, clock)[0] == pytest.approx(3100)


def test_a_replay_that_keeps_no_messages_finds_the_same_chain(monkeypatch):
    random = np.random.default_rng(0)
    ledger = lasso.solve(random.standard_normal((9, 30)), random.standard_normal(9), bits=5, max_iter=9).traffic

    def chain():
        clock = Clock([1.0] * len(ledger.declared), Ports(0.1, [0.01] * len(ledger.nodes), ledger.counted))
        time, hops = replay(ledger.ordered_iterations(), len(ledger.nodes), clock)
        return time, list(hops)

    kept = chain()
    monkeypatch.setattr("distspca.net.ledger.replay._MOST_KEPT", -1)
    assert chain() == kept and sum(len(hops) for _, hops in kept[1]) >= ledger.total.rounds
