import os
import re
import signal
import time
from pathlib import Path

import pytest
from support import SMALL, assert_refused, descendants, module, program, run, started, wait_for

from distspca import ee, lasso
from distspca.errors import InputError, RunError
from distspca.framework import Algorithm, Step
from distspca.net.launcher import Launch, detect_launch, world_of


def test_a_stopped_rank_is_named_and_the_checkpoint_resumes(tmp_path, command):
    problem = (*SMALL, "--tol", 0, "--processors", 2, "--checkpoint", tmp_path / "saved")
    endless = module("lasso", *problem, "--max-iter", 10**9, "--checkpoint-every", 0.2, "--timeout", 2)
    with started(*endless, ranks=3) as job:
        wait_for((tmp_path / "saved/checkpoint.npz").exists)
        (second,) = (
            pid for pid in descendants(job.pid) if b"PMI_RANK=1\0" in Path(f"/proc/{pid}/environ").read_bytes()
        )
        os.kill(second, signal.SIGSTOP)
        _, errors = job.communicate(timeout=60)
    assert job.returncode != 0 and "Traceback" not in errors, errors
    named = r"node central \(rank 2\) on \S+ has waited 2 s for node P2 \(rank 1\) in step S[12].2, in iteration"
    assert re.search(f"{named}|for rank 1 to take notice of a checkpoint", errors), errors
    assert "Resuming" in command("lasso", *problem, "--max-iter", 1).stderr


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("start", "the other ranks to start MPI"),
        ("collective", "the other ranks to meet"),
        ("end", "the other ranks to leave MPI"),
        ("call", "node P1 (rank 0) in step up"),
    ],
)
def test_no_wait_is_without_end(where, words):
    job = run(*program("silent_rank", where, "--timeout", 0.1 if where == "start" else 1), ranks=2, limit=30)
    assert job.returncode != 0 and words in job.stderr, job.stderr


def test_a_timeout_must_be_positive(command):
    assert_refused(command("bc", "--timeout", 0), "--timeout must be positive")
    with pytest.raises(InputError, match="timeout must be a finite number"):
        lasso.solve_blocks(None, [[1.0]], [1.0], timeout="soon")


@pytest.mark.mpi
def test_ranks_with_no_part_in_the_iterations_wait_while_those_go_on(comm):
    H = ee.hexagonal_channels(2, 1, 2)
    result = ee.solve(H, comm=comm, timeout=0.5, tol=0, max_iter=25, callback=lambda _: time.sleep(0.1))
    assert result.timing["solve_s"] > 1.5


@pytest.mark.mpi
def test_failed_runs_leave_no_communicator_and_no_message(comm):
    async def local(link):
        link.send(link.lead, "up", [1.0])

    async def central(link, monitor):
        raise RunError("planted")

    def next_handle():
        handle = (spare := comm.Dup()).py2f()
        spare.Free()
        return handle

    handles = []
    for _ in range(20):
        with pytest.raises(RunError, match="planted"):
            Algorithm("failing", [Step("up")], local, central).run(3, comm=comm)
        handles.append(next_handle())
    assert len(set(handles)) < 5
    assert ee.solve(ee.hexagonal_channels(2, 1, 2), comm=comm).status == "converged"


@pytest.mark.mpi
def test_collectives_go_in_pieces(comm, monkeypatch):
    monkeypatch.setattr("distspca.net.mpi.LARGEST_COUNT", 64)
    world, values = world_of(comm), [list(range(100 * rank)) for rank in range(comm.size)]
    assert world.allgather(values[comm.rank]) == values
    assert world.gather(values[comm.rank]) == (values if world.leads else [])
    assert world.broadcast(values[comm.rank]) == values[-1]


@pytest.mark.parametrize("variable", ["PMI_ID", "PALS_RANKID"])
@pytest.mark.parametrize("rank", [0, 2])
def test_a_launcher_inside_a_one_task_step_is_not_serial(variable, rank):
    step = {"SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0"}
    assert detect_launch(step | {variable: str(rank)}) == Launch(None, rank)


def test_a_task_that_finds_itself_alone_refuses():
    assert_refused(run(*module("lasso", *SMALL), env={"PALS_RANKID": "1"}), "separate one-rank jobs")
