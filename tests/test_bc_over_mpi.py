"""The broadcast channel's protocol as a collective."""

import numpy as np
import pytest
from same_run import assert_same_run
from support import EXPECTED, case

from distspca import bc

pytestmark = pytest.mark.mpi


def solve_both_ways(H, comm, **options):
    result, alone = bc.solve(H, comm=comm, **options), bc.solve(H, **options)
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


def test_few_bits_give_the_same_run_on_any_ranks(comm):
    result = solve_both_ways(case("bc_small")["H"], comm, bits=4)
    assert result.objective == pytest.approx(EXPECTED["bc_small"]["capacity"], rel=1e-6)


@pytest.mark.parametrize("bits", [64, 4])
@pytest.mark.parametrize("starts_alone", [False, True])
def test_a_checkpoint_resumes_on_another_number_of_ranks(bits, starts_alone, comm, mpi_tmp_path):
    H, seen, leads = bc.random_channels(6, 4, 2), [], comm.rank == comm.size - 1

    def solve(is_alone, callback):
        if is_alone and not leads:
            return None
        return bc.solve(H, bits=bits, comm=None if is_alone else comm, checkpoint=mpi_tmp_path, callback=callback)

    stopped = solve(starts_alone, lambda progress: progress.iteration == 2)
    comm.barrier()
    resumed = solve(not starts_alone, lambda progress: seen.append(progress.iteration))
    if leads:
        assert stopped.status == "interrupted" and seen[0] == stopped.iterations > 2
        assert_same_run(bc.solve(H, bits=bits), resumed, threads_changed=True)
