"""Few bits in a user's own protocol."""

import re

import numpy as np
import pytest
from support import ROOT

from distspca import InputError
from distspca.framework import Algorithm, Step

pytestmark = pytest.mark.filterwarnings("ignore:'converged' rests on rounded messages")


def relay(step, vectors, comm=None):
    """What the centre hears of these vectors from each of three processors, summed."""

    async def local(link):
        for vector in vectors:
            link.send(link.lead, "up", vector)

    async def central(link, monitor):
        heard = [await link.total(range(link.lead), "up") / 3 for _ in vectors]
        return monitor.result(monitor.check(0.0, 0.0), heard=heard)

    return Algorithm("relay", [step], local, central).run(3, comm=comm)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e9 + 1e9j])
def test_a_coded_step_costs_its_bits(unit):
    vector = unit * np.random.default_rng(0).standard_normal(4000)
    result = relay(Step("up", bits=6), [vector])
    assert 0 < np.linalg.norm(result.heard[0] - vector) < 2**-5 * np.linalg.norm(vector)
    assert result.traffic.total.bytes == pytest.approx(3 * vector.nbytes * 6 / 64, rel=0.05)


@pytest.mark.mpi
def test_changes_of_a_settled_vector_become_exact(comm):
    vector = np.random.default_rng(1).standard_normal(100)
    step = Step("up", bits=4, as_changes=True)
    result = relay(step, [vector] * 14, comm)
    assert np.allclose(result.heard[-1], vector, rtol=0, atol=1e-12)
    assert result.traffic.total == relay(step, [vector] * 14).traffic.total


def test_what_cannot_be_coded():
    assert relay(Step("up", bits=4), [np.zeros(0)]).traffic.total.bytes == 0
    with pytest.raises(InputError, match="3 to 16; got 2"):
        relay(Step("up", bits=2), [np.ones(3)])
    with pytest.raises(TypeError, match="would round its int64"):
        relay(Step("up", bits=4), [np.arange(3)])


def logistic(steps, *changes):
    """The manual's example on eight processors, and the true objective of its answer."""
    code = re.search(r"# logistic.py.*?(?=```)", (ROOT / "docs/details/framework.md").read_text(), re.S)[0]
    for old, new in changes:
        assert old in code
        code = code.replace(old, new)
    exec(code, names := {"__name__": "logistic"})
    result = Algorithm("logistic", [*steps, Step("solution", "finish")], names["local"], names["central"]).run(8)
    A = np.hstack([names["columns_of"](node) for node in range(8)])
    return result, names["loss"](A @ result.x) + names["MU"] * abs(result.x).sum()


def test_a_verdict_on_rounded_messages_is_not_left_unremarked():
    with pytest.warns(UserWarning, match=r"rests on rounded messages \('down'\)") as said:
        result, true = logistic([Step("down", bits=4, as_changes=True), Step("up")])
    assert result.details["notes"] == [str(said[0].message)] and said[0].filename == __file__
    assert abs(result.objective - true) > 0.01


def test_the_example_is_right_on_few_bits_once_its_step_size_travels_exactly():
    result, true = logistic(
        [Step("down", bits=4, as_changes=True), Step("size"), Step("up")],
        ("message[1][:-1], message[1][-1]", "message[1], (await link.receive(link.lead, 'size'))[0]"),
        ("np.append(derivative, step))", "derivative); link.broadcast(processors, 'size', [step])"),
    )
    assert result.status == "converged" and (result.objective, true) == pytest.approx((109.18990, 109.18990), abs=1e-4)


def test_a_verdict_on_exact_messages_has_no_note():
    async def local(link):
        for step in ("rough", "exact"):
            link.begin_iteration()
            link.send(link.lead, step, [np.pi])
        link.send(link.lead, "answer", [np.pi])

    async def central(link, monitor):
        for step in ("rough", "exact"):
            link.begin_iteration()
            (heard,) = await link.receive(0, step)
        await link.receive(0, "answer")
        return monitor.result(monitor.check(heard, 0.0))

    steps = [Step("rough", bits=3), Step("exact"), Step("answer", "finish", bits=8)]
    result = Algorithm("confirming", steps, local, central).run(1)
    assert result.status == "converged" and "notes" not in result.details
