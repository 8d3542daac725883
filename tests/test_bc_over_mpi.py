"""The broadcast channel's protocol as a collective."""

import numpy as np
import pytest
from support import EXPECTED, case

from distspca import bc

pytestmark = pytest.mark.mpi


def solve_both_ways(H, comm):
    result, alone = bc.solve(H, comm=comm), bc.solve(H)
    assert result.status == "converged" and result.environment["ranks"] == comm.size
    assert result.traffic.as_dict() == alone.traffic.as_dict()
    np.testing.assert_array_equal(result.history["objective"], alone.history["objective"])
    for ours, theirs in zip(result.Q, alone.Q, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    return result


@pytest.mark.parametrize("name", ["bc_small", "bc_k20"])
def test_every_rank_gets_the_capacity(name, comm):
    assert solve_both_ways(case(name)["H"], comm).objective == pytest.approx(EXPECTED[name]["capacity"], rel=1e-6)


def test_each_user_sends_for_its_own_antennas(comm):
    result = solve_both_ways([bc.random_channels(1, 3, rx, seed=rx)[0] for rx in (1, 2, 4)], comm)
    steps = result.traffic.steps
    assert steps["C1.2"].bytes == (result.iterations + 1) * 8 * (2 + 3 + 5)
    assert steps["finish.solution"].bytes == 8 * (1 + 4 + 16)
    assert result.traffic.phases["iterate"].rounds == 4 * result.iterations + 2
