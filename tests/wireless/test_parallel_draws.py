"""`--parallel-draws`: each rank solves whole draws, and the result is that of solving them one after another."""

import os
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from same_run import assert_same_run
from support import MPIRUN, descendants, module, run, started, wait_for

import distspca
from distspca import InputError, RunError, ee, sumrate

AXES = "draw,user,bs,rx,tx"
H = np.array([sumrate.symmetric_channels(users=3, rx=2, tx=2, seed=seed) for seed in range(9)])
STUDY = ("ee", "--scenario", "urban-micro", "--cells", 3, "--rx", 1, "--tx", 2, "--flow", "per-bs", "--bits", 6)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "solve", [partial(ee.solve, flow="per-bs", bits=6, tol=1e-4), partial(sumrate.solve, starts=2)]
)
def test_the_result_is_that_of_one_draw_after_another(solve, comm):
    for draws in (H, H[:2]):  # more than the ranks, and fewer
        result = solve(draws, axes=AXES, comm=comm, parallel_draws=True)
        assert_same_run(solve(draws, axes=AXES), result)
        assert result.environment["ranks"] == comm.size


@pytest.mark.mpi
def test_a_slow_draw_holds_up_no_other(comm, mpi_tmp_path):
    begun = []

    def hold_rank_0(progress):
        begun.extend([True] * (progress.iteration == 0))
        if comm.rank == 0:  # until the others have finished all the rest
            wait_for(lambda: len(list(mpi_tmp_path.glob("draw-*/result.json"))) == len(H) - 1)

    sumrate.solve(H, axes=AXES, comm=comm, parallel_draws=True, callback=hold_rank_0, checkpoint=mpi_tmp_path)
    assert comm.allreduce(len(begun)) == len(H) and comm.bcast(len(begun)) == 1


@pytest.mark.mpi
@pytest.mark.parametrize("resumes_in_parallel", [True, False])
def test_one_rank_stops_all_and_they_resume(comm, mpi_tmp_path, resumes_in_parallel):
    solve = partial(ee.solve, H, axes=AXES, flow="relay", tol=0, max_iter=6)
    kept = partial(solve, comm=comm, checkpoint=mpi_tmp_path)
    cut = kept(parallel_draws=True, callback=lambda progress: comm.rank == 1 and progress.iteration == 2)
    assert cut.status == "interrupted" and cut.draw_status[1] == "interrupted"
    assert (mpi_tmp_path / "draw-0002.ckpt").exists()
    assert_same_run(solve(), kept(parallel_draws=resumes_in_parallel), threads_changed=True)
    assert kept(parallel_draws=True, callback=lambda progress: pytest.fail("solved again")).iterations == 6 * len(H)


@pytest.mark.mpi
def test_the_first_error_is_raised_on_every_rank(comm, mpi_tmp_path):
    solve = partial(sumrate.solve, H, axes=AXES, comm=comm, parallel_draws=True)
    starts = np.tile(np.eye(2) / 4, (len(H), 3, 1, 1))
    starts[[2, 3, 6]] *= -1
    with pytest.raises(InputError, match=r"^in draw 3 \(from 1\)"):
        solve(Q0=starts)
    with pytest.raises(InputError, match=r"^weights"):
        solve(weights=[1, 2], checkpoint=mpi_tmp_path)
    with pytest.raises(ZeroDivisionError if comm.rank == 1 else RunError):
        solve(callback=lambda progress: 1 / (comm.rank - 1) > 2)
    assert solve(checkpoint=mpi_tmp_path).status == "converged"  # the refused call has left the folder free


def test_without_draws_it_says_so(command):
    job = command("sumrate", "--users", 2, "--parallel-draws")
    assert job.returncode == 0 and "none to solve in parallel" in job.stderr


def test_a_wrong_option_gets_one_line(command):
    job = command("sumrate", "--draws", 2, "--parallel-draws", "--power", -1)
    assert job.returncode == 2 and job.stderr.count("\n") == 1 and "power" in job.stderr


def test_a_signal_to_one_rank_and_a_resume_on_disks_of_their_own(command, tmp_path):
    study = (*STUDY, "--draws", 24, "--tol", 0, "--max-iter", 12)
    words = []
    for rank in range(3):
        (home := tmp_path / f"host{rank}").mkdir()
        flags = ("--parallel-draws", "--checkpoint", "saved", "--out", "run")
        words += [":", "-n", 1, "-wdir", home, *module(*study, *flags)]
    with started(MPIRUN, *words[1:]) as job:
        wait_for(lambda: len(list(home.glob("saved/draw-*/result.json"))) >= 2)
        worker = next(pid for pid in descendants(job.pid) if "host0" in str(Path(f"/proc/{pid}/cwd").resolve()))
        os.kill(worker, signal.SIGTERM)
        _, errors = job.communicate(timeout=60)
    assert job.returncode == 3 and "Interrupted after" in errors, errors
    resumed = run(MPIRUN, *words[1:], limit=60)
    assert "Resuming" in resumed.stderr and f"[{'#' * 30}] 24 of 24 draws" in resumed.stderr
    assert command(*study, "--out", "serial").returncode == resumed.returncode
    assert_same_run("serial", distspca.load(home / "run"))


def test_a_timeout_spares_a_long_draw_but_not_a_silent_rank(tmp_path):
    code = """
import time, numpy as np
from mpi4py import MPI
from distspca import sumrate
H, comm = np.array([sumrate.symmetric_channels(users=2, seed=seed) for seed in range(2)]), MPI.COMM_WORLD
for pause in (0.1, 60):
    slowly = lambda progress: time.sleep(pause * (comm.rank == 0))
    options = dict(comm=comm, parallel_draws=True, timeout=1.5, tol=0, max_iter=25, callback=slowly)
    print(sumrate.solve(H, axes="draw,user,bs,rx,tx", **options).iterations, flush=True)
"""
    job = run(sys.executable, "-c", code, ranks=2, limit=40)
    assert job.returncode != 0 and job.stdout.count("50") == 2 and "timed out" in job.stderr, job.stderr
