"""A Python call over several draws keeps them in its checkpoint folder."""

from functools import partial

import numpy as np
import pytest
from same_run import assert_same_run
from support import assert_refused

from distspca import InputError, ee, sumrate
from distspca.core.steps import Diminishing

AXES = "draw,user,bs,rx,tx"
H = np.array([sumrate.symmetric_channels(users=3, rx=2, tx=2, seed=seed) for seed in range(3)])


class StopIn:
    """A callback that ends the run after the first update of a draw, from 1. It notes where each draw began."""

    def __init__(self, draw=None):
        self.draw, self.firsts, self.last = draw, [], np.inf

    def __call__(self, progress):
        if progress.iteration < self.last:
            self.firsts.append(progress.iteration)
        self.last = progress.iteration
        return len(self.firsts) == self.draw and progress.iteration == 1


def priced(station):
    return station.waterfill(station.price)


@pytest.mark.parametrize(
    "solve",
    [
        partial(ee.solve, flow="per-bs", bits=6, tol=1e-5),
        partial(sumrate.solve, method=priced, flow="relay", step=Diminishing(0.01), weights=[1, 2, 1]),
    ],
)
def test_a_call_resumes_within_a_draw(solve, tmp_path):
    solve = partial(solve, H, axes=AXES)
    assert solve(checkpoint=tmp_path, callback=StopIn(2)).status == "interrupted"
    assert sorted(each.name for each in tmp_path.glob("draw-*")) == ["draw-0001", "draw-0002.ckpt"]
    resumed = solve(checkpoint=tmp_path, callback=(seen := StopIn()))
    assert len(seen.firsts) == 2 and seen.firsts[0] > 0 == seen.firsts[1]
    assert_same_run(solve(), resumed)
    assert_same_run(resumed, solve(checkpoint=tmp_path, callback=lambda progress: pytest.fail("solved again")))


def test_a_higher_limit_solves_the_draws_again(tmp_path):
    assert ee.solve(H, axes=AXES, max_iter=1, checkpoint=tmp_path).status == "max_iter"
    assert_same_run(ee.solve(H, axes=AXES), ee.solve(H, axes=AXES, checkpoint=tmp_path))


def test_draws_of_another_problem_are_refused(tmp_path):
    def cost(slope):
        return lambda rate: slope * rate

    solve = partial(ee.solve, H=H, axes=AXES, max_iter=1, rate_cost=cost(0.01), checkpoint=tmp_path)
    solve()
    others = {"H": 2 * H}, {"rate_cost": cost(0.02)}, {"seed": 1}, {"noise": np.full(3, 2.0)}, {"method": priced}
    for other in others:
        with pytest.raises(InputError, match="another problem"):
            solve(**other)
    with pytest.raises(InputError, match="another problem"):
        sumrate.solve(H, axes=AXES, checkpoint=tmp_path)
    with pytest.raises(InputError, match="another problem"):
        solve(H=H[0], axes=None)


def test_a_method_without_checkpoints_keeps_its_finished_draws(tmp_path):
    solve = partial(ee.solve, H[:2, :2, :2, :1, :1], axes=AXES, method="slbm", max_iter=1, checkpoint=tmp_path)
    assert_same_run(solve(), solve(callback=lambda progress: pytest.fail("solved again")))


@pytest.mark.mpi
def test_draws_resume_over_mpi(comm, tmp_path):
    solve = partial(ee.solve, H, axes=AXES, flow="per-bs", tol=1e-5)
    stopped = solve(comm=comm, checkpoint=tmp_path, callback=StopIn(2))
    resumed = solve(comm=comm, checkpoint=tmp_path)
    assert stopped.status == "interrupted"
    assert_same_run(solve(), resumed, threads_changed=True)


def test_a_refused_run_leaves_the_folder_free(command):
    with pytest.raises(InputError, match="flow must be"):
        ee.solve(H, axes=AXES, flow="direct", checkpoint="of-call")
    assert ee.solve(H, axes=AXES, checkpoint="of-call").status == "converged"

    solve = ("ee", "--cells", 2, "--rx", 1, "--tx", 1, "--draws", 2, "--checkpoint", "of-command")
    assert_refused(command(*solve, "--rho", -1), "rho")
    assert command(*solve).returncode == 0
