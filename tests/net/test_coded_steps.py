"""Few bits in a user's own protocol."""

import numpy as np
import pytest

from distspca import InputError
from distspca.framework import Algorithm, Step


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
