import os
import re
import signal
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from support import SMALL, assert_refused, descendants, module, program, run, started, wait_for

from distspca import ee, lasso
from distspca.errors import InputError, RunError
from distspca.framework import Algorithm, Step
from distspca.net.runtime.launcher import world_of


@contextmanager
def suspended(job):
    """As by a scheduler: every process of the job is stopped."""

    def send(number):
        for pid in processes:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    processes = [job.pid, *descendants(job.pid)]
    send(signal.SIGSTOP)
    try:
        yield
    finally:
        send(signal.SIGCONT)


WAITS = ("start", "collective", "call", "end", "failure")


@pytest.fixture(scope="module")
def suspended_jobs(tmp_path_factory):
    """Five jobs, each suspended in another wait. The tests that follow use the time for which they must stay so.

    Yields the jobs, their folder, and a function that ends the suspension.
    """
    folder, jobs = tmp_path_factory.mktemp("suspended"), {}

    def resume_after(seconds):
        time.sleep(max(0, since + seconds - time.monotonic()))
        suspensions.close()

    with ExitStack() as running, ExitStack() as suspensions:
        for where in WAITS:
            late = program("late_rank", where, folder / where, "--timeout", 4)
            jobs[where] = running.enter_context(started(*late, ranks=2))
            wait_for((folder / where).exists)
            time.sleep(0.2)  # for the other rank to begin its wait
            suspensions.enter_context(suspended(jobs[where]))
        since = time.monotonic()
        yield jobs, folder, resume_after


@pytest.mark.usefixtures("suspended_jobs")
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


def test_no_wait_counts_a_suspension(suspended_jobs):
    jobs, folder, resume_after = suspended_jobs
    resume_after(7)  # longer than the timeout and all that a rank adds to it
    time.sleep(0.3)
    for where in WAITS:
        (folder / where).unlink()
    for where, job in jobs.items():
        errors = job.communicate(timeout=60)[1]
        expected = (1, "late: error: planted\n") if where == "failure" else (0, "")
        assert (job.returncode, errors) == expected, where


def test_the_time_to_stop_after_a_signal_does_not_count_a_suspension(tmp_path):
    script = (
        "import os, signal, time\n"
        "from distspca.cli import signals\n"
        "from distspca.core.session import Session\n"
        "from distspca.net.runtime.world import World\n"
        "signals._SECONDS_TO_STOP = 1\n"
        "with signals.stopping_on_signals(Session(World()), 'slow'):\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
        "    signal.raise_signal(signal.SIGSTOP)\n"
        "    time.sleep(0.01)\n"
        "    print('resumed', flush=True)\n"
        "    while True: pass\n"
    )
    with started(sys.executable, "-c", script) as job:
        wait_for(lambda: "(stopped)" in Path(f"/proc/{job.pid}/status").read_text())
        time.sleep(1.2)
        job.send_signal(signal.SIGCONT)
        out, errors = job.communicate(timeout=30)
    assert (out, job.returncode) == ("resumed\n", 1) and "before an iteration could finish" in errors


def test_the_running_clock_counts_computing_and_short_sleeps(monkeypatch):
    from distspca.net.runtime import deadlines

    now = {"wall": 100.0, "cpu": 7.0}
    monkeypatch.setattr(deadlines, "monotonic", lambda: now["wall"])
    monkeypatch.setattr(deadlines, "process_time", lambda: now["cpu"])
    clock = deadlines.RunningClock()

    def after(wall, cpu):
        now.update(wall=now["wall"] + wall, cpu=now["cpu"] + cpu)
        return clock()

    assert [after(0.002, 0) for _ in range(1000)][-1] == pytest.approx(2)
    assert after(60, 240) == pytest.approx(62)  # one call into BLAS, on four threads
    assert after(3600, 0) == pytest.approx(62, abs=0.3)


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
    monkeypatch.setattr("distspca.net.runtime.mpi.LARGEST_COUNT", 64)
    world, values = world_of(comm), [list(range(100 * rank)) for rank in range(comm.size)]
    assert world.allgather(values[comm.rank]) == values
    assert world.gather(values[comm.rank]) == (values if world.leads else [])
    assert world.broadcast(values[comm.rank]) == values[-1]
