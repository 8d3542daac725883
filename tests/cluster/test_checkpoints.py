import os
import random
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from same_run import assert_same_run
from support import (
    SMALL,
    TESTS,
    assert_refused,
    kill_tree,
    module,
    program,
    regression,
    run,
    started,
    wait_for,
    wait_until_iterating,
)

import distspca

EE = ("ee", "--cells", 3, "--distance", 8)
SOLVES = [
    *(
        ("lasso", *SMALL, "--method", name)
        for name in ("stela", "accelerated", "block", "fista", "admm", "flexa", "sparsa")
    ),
    ("lasso", *SMALL, "--method", "working-set", "--mu-ratio", 0.01, "--tol", 1e-12, "--intercept"),
    ("lasso", *SMALL, "--topology", "mesh", "--step", "diminishing", "--step-size", 0.3),
    ("lasso", *SMALL, "--penalty", "capped-l1", "--method", "mm"),
    *(("lasso", *SMALL, "--method", name, "--bits", 3) for name in ("stela", "accelerated", "block", "working-set")),
    ("lasso", *SMALL, "--topology", "mesh", "--bits", 4, "--processors", 3),
    ("lasso", *SMALL, "--method", "admm", "--bits", 32, "--tol", 1e-10),
    *(
        ("lasso", *SMALL, "--method", name, "--topology=tree", "--fan-out=2", "--bits=5")
        for name in ("stela", "block", "working-set")
    ),
    EE,
    (*EE, "--flow", "per-bs", "--objective", "see"),
    (*EE, "--flow", "relay", "--min-rate", 7),
    (*EE, "--min-rate", 7, "--qos-method", "dual"),
    (*EE, "--users-per-cell", 2, "--method", "accelerated", "--tol", 1e-5),
    (*EE, "--flow", "per-bs", "--method", "accelerated", "--bits", 5, "--neighbours", 0, "--loss", 0.3),
    (*EE, "--flow", "relay", "--min-rate", 7, "--bits", 5, "--loss", 0.3, "--tol", 1e-5),
    *(
        ("sumrate", "--users", 3, "--method", name, "--flow=per-bs")
        for name in ("sjbr", "accelerated", "wmmse", "jacobi-wmmse", "mdp")
    ),
    ("sumrate", "--users", 3, "--carriers", 4, "--method", "scale"),
]


@pytest.mark.parametrize("solve", SOLVES, ids=lambda words: " ".join(map(str, words)))
def test_a_resumed_run_is_the_unbroken_run(command, solve):
    assert command(*solve, "--out", "unbroken").returncode == 0
    saving = ("--checkpoint", "saved", "--checkpoint-every", 0)
    assert command(*solve, "--max-iter", 2, *saving, "--out", "cut").returncode == 3
    assert "Resuming" in command(*solve, "--checkpoint", "saved", "--out", "resumed").stderr
    assert_same_run("unbroken", "resumed")
    # A run that started afresh would be the same too, but for the times that the checkpoint holds.
    assert distspca.load("resumed").history["time_s"][0] == distspca.load("cut").history["time_s"][0] > 0


SIGNALLED = {
    "block": ("lasso", *SMALL, "--processors", 3, "--method", "block"),
    "mesh": ("lasso", *SMALL, "--processors", 3, "--topology", "mesh"),
    "coded tree": ("lasso", *SMALL, "--processors=3", "--method=block", "--topology=tree", "--fan-out=1", "--bits=4"),
    "per-bs": (*EE, "--flow", "per-bs"),
    "cran": EE,
}


@pytest.fixture(scope="module", params=[signal.SIGTERM, signal.SIGUSR1], ids=["TERM", "USR1"])
def signalled(request, tmp_path_factory):
    """The folder of one job on three ranks, each of whose solves was stopped by a signal to mpirun."""
    folder = tmp_path_factory.mktemp("signalled")
    commands = [
        " ".join(map(str, [*solve, f"--tol 0 --max-iter {10**9} --checkpoint saved-{number} --out stopped-{number}"]))
        for number, solve in enumerate(SIGNALLED.values())
    ]
    with started(*program("commands_in_turn", *commands), ranks=3, cwd=folder) as job:
        for number in range(len(commands)):
            (folder / f"start-{number}").touch()  # only now, so that the last signal has reached every rank
            wait_until_iterating(job)
            job.send_signal(request.param)
            assert any(f"resumes from saved-{number}" in line for line in iter(job.stderr.readline, ""))
        job.communicate(timeout=30)
    return folder


@pytest.mark.parametrize("name", SIGNALLED)
def test_a_signal_to_mpirun_saves_and_another_number_of_ranks_resumes(command, signalled, name):
    solve, number = SIGNALLED[name], list(SIGNALLED).index(name)
    shutil.copytree(signalled / f"saved-{number}", "saved")
    shutil.copytree(signalled / f"stopped-{number}", "resumed")
    kept = (*solve, "--tol", 0, "--checkpoint", "saved", "--out", "resumed")
    updates = distspca.load("resumed").iterations + 4
    assert command(*kept, "--max-iter", updates).returncode == 3
    assert command(*solve, "--tol", 0, "--max-iter", updates, "--out", "unbroken").returncode == 3
    assert_same_run("unbroken", "resumed", threads_changed=True)


def test_twenty_kills_at_random_moments(command, tmp_path):
    """A checkpoint is written every other iteration, which is most of the time, so many kills land inside a write."""
    solve = ("lasso", "--rows", 60, "--cols", 150, "--processors", 2, "--mu-ratio", 1e-4, "--tol", 0)
    moments, file, progress = random.Random(0), tmp_path / "saved/checkpoint.npz", []

    def stamp():
        return file.stat().st_mtime_ns if file.exists() else None

    def wait_for_a_moment_after(before):
        wait_for(lambda: stamp() != before)
        time.sleep(moments.uniform(0, 0.05))

    endless = (*solve, "--max-iter", 10**9, "--checkpoint", "saved", "--checkpoint-every", 0, "--quiet")
    with started(*program("forked_command", *endless), stdin=subprocess.PIPE, cwd=tmp_path) as parent:
        for kill in range(20):
            before = stamp()
            if kill % 4 == 0:
                with started(*module(*endless), ranks=2, cwd=tmp_path) as job:
                    wait_for_a_moment_after(before)
                    kill_tree(job.pid)
                    job.communicate(timeout=30)
            else:
                print(file=parent.stdin, flush=True)
                alone = int(parent.stdout.readline())
                wait_for_a_moment_after(before)
                os.kill(alone, signal.SIGKILL)
                assert int(parent.stdout.readline()) == -signal.SIGKILL
            with open(file, "rb") as archive:
                progress.append(distspca.net.runtime.archive.read_archive(archive)["snapshot"]["iteration"])
    assert progress == sorted(set(progress))
    last = (*solve, "--max-iter", progress[-1] + 10)
    assert run(*module(*last, "--checkpoint", "saved", "--out", "resumed"), ranks=3, cwd=tmp_path).returncode == 3
    assert command(*last, "--out", "unbroken").returncode == 3
    assert_same_run("unbroken", "resumed", threads_changed=True)


def test_a_checkpoint_of_another_problem_is_refused(command):
    A, b, _ = regression()
    np.savez("data.npz", A=A, b=b)
    saving = ("lasso", "--data", "data.npz", "--checkpoint", "saved", "--checkpoint-every", 0, "--quiet")
    assert command(*saving).returncode == 0
    assert_refused(command(*saving, "--mu-ratio", 0.2), "another problem", "mu_ratio was 0.1")
    assert_refused(command(*saving, "--processors", 2), "another problem", "processors")
    assert_refused(command(*saving, "--bits", 8), "another problem", "bits was 64")
    assert_refused(command("ee", "--checkpoint", "saved"), "another problem")
    np.savez("data.npz", A=A, b=b[::-1])
    assert_refused(command(*saving), "another problem", "content")


@pytest.mark.parametrize("folder", sorted((TESTS / "formats").glob("*/checkpoint-*")), ids=lambda path: path.name)
def test_checkpoints_of_every_format_version_resume(command, folder, tmp_path):
    solve = (folder / "command.txt").read_text().split()
    (tmp_path / "saved").mkdir()
    (tmp_path / "saved/checkpoint.npz").write_bytes((folder / "checkpoint.npz").read_bytes())
    assert "Resuming" in command(*solve, "--checkpoint", "saved", "--out", "resumed").stderr
    assert command(*solve, "--out", "fresh").returncode == 0
    resumed, fresh = distspca.load("resumed"), distspca.load("fresh")
    assert resumed.objective == pytest.approx(fresh.objective, rel=1e-6)
    if resumed.iterations == fresh.iterations:  # another machine's rounding may cost an iteration
        assert (resumed.traffic.total.messages, resumed.traffic.total.rounds) == (
            fresh.traffic.total.messages,
            fresh.traffic.total.rounds,
        )
