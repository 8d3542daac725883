"""A job that was stopped or killed carries on with the same command: paths, comparisons, draws and sweeps."""

import csv
import errno
import os
import re
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from same_run import assert_same_run
from stopping import stopped_at
from support import ROOT, SMALL, assert_refused, json_of, module, program, regression, run, started, wait_for

import distspca
from distspca.io import results

EVERY = ("--checkpoint-every", 0)


@pytest.fixture
def stop_after(monkeypatch):
    """`stop_after(n)`: the next command is asked to stop, as by a signal, at its nth iterate. Returns those seen."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # only a crash of the machine needs it, and it is slow
    with ExitStack() as stack:
        yield lambda iterates: stack.enter_context(stopped_at(iterates))


def in_pieces(command, stop_after, words, iterates):
    """Runs the same command until it ends by itself. Every attempt is too short for a whole solve."""
    for attempts in range(1, 200):
        stop_after(iterates)
        job = command(*words, "--json")  # laying out the summary would be a fifth of the time
        assert job.returncode in (0, 3), job.stderr
        if "interrupted" not in job.stderr.lower():
            assert attempts > 2
            return job
    pytest.fail("it makes no progress")


PATHS = [
    *(("--method", name) for name in ("stela", "accelerated", "block", "working-set", "fista", "admm")),
    *(("--method", name, "--bits", 4) for name in ("stela", "block", "working-set")),
    ("--method", "admm", "--bits", 32, "--tol", 1e-10, "--mu-ratio", 0.4),  # the Gram matrix comes again, exactly
    ("--topology", "mesh", "--intercept"),
    ("--method", "block", "--topology", "tree", "--fan-out", 2, "--max-iter", 9),
]


@pytest.mark.parametrize("flags", PATHS, ids=lambda words: " ".join(map(str, words)))
def test_a_path_resumes_in_any_stage(command, stop_after, flags):
    solve = ("lasso", *SMALL, "--processors", 3, "--path", 4, "--mu-ratio", 0.2, "--tol", 1e-4, *flags)
    command(*solve, "--out", "unbroken")
    iterates = max(1, distspca.load("unbroken").iterations // 9)
    in_pieces(command, stop_after, (*solve, "--checkpoint", "saved", "--out", "resumed"), iterates)
    assert_same_run("unbroken", "resumed")


def test_a_path_keeps_its_tolerance(command):
    solve = ("lasso", *SMALL, "--path", 3, "--checkpoint", "saved", *EVERY, "--quiet")
    assert command(*solve, "--tol", 1e-2).returncode == 0
    assert_refused(command(*solve, "--tol", 1e-8), "tol was 0.01")


def test_collect_takes_the_flag_and_starts_again(command, stop_after):
    solve = ("lasso", *SMALL, "--method", "collect", "--mu-ratio", 0.01)
    assert command(*solve, "--out", "unbroken").returncode == 0
    stop_after(1)
    assert "starts again" in command(*solve, "--checkpoint", "saved", "--out", "resumed").stderr
    assert command(*solve, "--checkpoint", "saved", "--out", "resumed").returncode == 0
    assert_same_run("unbroken", "resumed")


@pytest.mark.parametrize(
    "solve",
    [
        ("ee", "--cells", 3, "--flow", "per-bs", "--tol", 0, "--max-iter", 5, "--draws", 2),
        ("sumrate", "--users", 3, "--flow", "per-bs", "--tol", 1e-2, "--starts", 3),
        ("sumrate", "--users", 3, "--tol", 0, "--max-iter", 4, "--starts", 2, "--draws", 2),
    ],
    ids=["draws", "starts", "both"],
)
def test_draws_and_starts_resume_within_a_solve(command, stop_after, monkeypatch, solve):
    monkeypatch.setattr("distspca.cli.outputs._draw_distributions", lambda *_: None)  # it would be most of the time
    command(*solve, "--out", "unbroken")
    in_pieces(command, stop_after, (*solve, "--checkpoint", "saved", "--out", "resumed"), 2)
    assert_same_run("unbroken", "resumed")
    assert not list(Path("saved").glob("*.ckpt"))


def test_a_sweep_resumes_within_the_slbm_of_uplink(command, stop_after):
    Path("one.toml").write_text('command = "uplink"\nfixed = {method = "slbm", users = 3, tol = 0, max_iter = 6}')
    assert command("sweep", "one.toml", "--out", "unbroken").returncode == 3
    in_pieces(command, stop_after, ("sweep", "one.toml", "--out", "resumed"), 1)
    assert_same_run(*(next(Path(folder).glob("uplink-*")) for folder in ("unbroken", "resumed")))


def test_only_the_same_command_replaces_an_interrupted_result(command, stop_after):
    solve = ("lasso", *SMALL, "--out", "run", "--quiet")
    stop_after(2)
    assert command(*solve).returncode == 3
    assert_refused(command(*solve, "--seed", 1), "already holds a result")
    assert command(*solve).returncode == 0
    assert_refused(command(*solve), "already holds a result")


@pytest.mark.parametrize("solve", [("lasso",), ("compare", "lasso", "--methods", "stela,fista")], ids=lambda s: s[0])
def test_a_job_that_had_finished_ends_as_it_did(command, stop_after, monkeypatch, solve):
    solve = (*solve, *SMALL, "--max-iter", 3, "--out", "run")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert command(*solve).returncode == 3
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    seen = stop_after(0)
    again = command(*solve)
    assert again.returncode == 3 and "had finished" in again.stderr and not seen
    monkeypatch.setenv("SLURM_JOB_ID", "8")
    assert_refused(command(*solve), "already holds a result")


def table(path):
    with open(path) as file:
        return [{name: cell for name, cell in row.items() if "seconds" not in name} for row in csv.DictReader(file)]


@pytest.mark.parametrize("flags", [(), ("--accuracy", 1e-3)], ids=["certificate", "cut off"])
def test_a_comparison_in_pieces_is_the_unbroken_one(command, stop_after, flags):
    solve = ("compare", "lasso", *SMALL, "--methods", "stela,collect,block", "--processors", 2, *flags)
    assert command(*solve, "--out", "unbroken").returncode == 0
    in_pieces(command, stop_after, (*solve, "--out", "resumed"), 15)
    assert table("resumed/compare.csv") == table("unbroken/compare.csv")
    assert [row["run"] for row in table("resumed/compare.csv")] == ["stela", "collect", "block"]
    assert sorted(os.listdir("resumed")) == sorted(os.listdir("unbroken"))
    assert_same_run("unbroken/block", "resumed/block")


def test_a_comparison_keeps_no_run_on_data_that_has_changed(command):
    A, b, _ = regression()
    solve = ("compare", "lasso", "--data=data.npz", "--methods", "stela", "--checkpoint", "kept", "--json")
    objectives = []
    for scale in (1, 2):
        np.savez("data.npz", A=A, b=scale * b)
        objectives.append(json_of(command(*solve))["runs"][0]["objective"])
    assert objectives[1] == pytest.approx(4 * objectives[0])


def test_a_warned_comparison_saves_the_run_in_progress(tmp_path):
    variants = ("--variant=--max-iter 3", "--variant=--max-iter 1000000000")
    solve = module("compare", "lasso", *SMALL, "--tol", 0, *variants, "--out", "run", "--checkpoint-every", 0.1)
    with started(*solve, ranks=3, cwd=tmp_path) as job:
        wait_for(lambda: list(tmp_path.glob("run/unfinished/max-iter_1*.ckpt/checkpoint.npz")), 20)
        job.send_signal(signal.SIGUSR1)
        assert "carries on" in job.communicate(timeout=30)[1] and job.returncode == 3
    assert distspca.load(next(tmp_path.glob("run/unfinished/max-iter_3-*"))).iterations == 3


def test_a_warning_waits_for_a_long_iteration(tmp_path):
    with started(*program("slow_lasso", 2.3, "lasso", *SMALL, "--out", "run"), ranks=2, cwd=tmp_path) as job:
        assert job.stdout.readline().startswith("updating")
        job.send_signal(signal.SIGUSR1)
        log = job.communicate(timeout=30)[1]
    assert job.returncode == 3, log
    assert distspca.load(tmp_path / "run").status == "interrupted"


def write_sweep(seeds):
    fixed = "[fixed]\nrows = 40\ncols = 90\nprocessors = 2"
    Path("study.toml").write_text(f'command = "lasso"\n{fixed}\n[vary]\nseed = {list(range(seeds))}\n')


def test_a_sweep_in_pieces_is_the_unbroken_one(command, stop_after):
    write_sweep(2)
    assert command("sweep", "study.toml", "--out", "unbroken").returncode == 0
    in_pieces(command, stop_after, ("sweep", "study.toml", "--out", "resumed"), 15)
    assert table("resumed/tasks.csv") == table("unbroken/tasks.csv")
    assert sorted(os.listdir("resumed")) == sorted(os.listdir("unbroken"))


def test_the_jobs_of_an_array_share_out_the_tasks(command):
    write_sweep(11)
    sweep = ("sweep", "study.toml", "--per-job", 2)
    assert command(*sweep, "--array").stdout == "0-5\n"
    for job in (1, 5, 10):
        assert command(*sweep, "--job", job).returncode == 0
    assert command(*sweep, "--task", 0).returncode == 0
    merged = command(*sweep, "--merge", "--json")
    assert json_of(merged, 3)["missing"] == [1, 4, 5, 6, 7, 8, 9]
    assert "(--array=0,2-4, with --per-job 2)" in merged.stderr
    assert_refused(command(*sweep, "--job", 11), "the array is 0-5")
    assert_refused(command(*sweep, "--per-job", 0), "--per-job")


def test_only_the_jobs_own_shared_memory_is_removed(tmp_path, monkeypatch):
    from distspca.cli.leftovers import remove_leftovers

    own, other = tmp_path / "mpich_shm_eb421bf2_0", tmp_path / "mpich_shm_1d292cd1_0"  # MPICH's name for step 1.0
    own.touch(), other.touch()
    remove_leftovers("2", 3, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "getuid", lambda: own.stat().st_uid + 1)
        remove_leftovers("1", 3, tmp_path)
    assert own.exists()
    remove_leftovers("1", 3, tmp_path)
    assert not own.exists() and other.exists()


def test_shared_memory_is_removed_under_pmix_too(tmp_path):
    from distspca.cli.leftovers import remove_leftovers

    for kind in ("shm", "vci"):
        (tmp_path / f"mpich_{kind}_5098668f_0").touch()  # MPICH's names for slurm.pmix.1.0
    remove_leftovers("2", 3, tmp_path)
    assert len(os.listdir(tmp_path)) == 2
    remove_leftovers("1", 3, tmp_path)
    assert not os.listdir(tmp_path)


def test_a_rescued_result_outlives_the_job(command, monkeypatch, tmp_path):
    """PBS deletes the job's TMPDIR, which may also be its working folder."""
    places = {name: tmp_path / name for name in ("PBS_O_WORKDIR", "HOME", "TMPDIR")}
    for name, place in places.items():
        place.mkdir()
        monkeypatch.setenv(name, str(place))
    monkeypatch.setattr("tempfile.tempdir", None)
    monkeypatch.chdir(places["TMPDIR"])
    Path("run").mkdir()
    full, write = [places["TMPDIR"] / "run"], results._write_traffic

    def fill_up(file, traffic):
        if any(Path(file.name).absolute().is_relative_to(place) for place in full):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(file, traffic)

    monkeypatch.setattr("distspca.io.results._write_traffic", fill_up)
    for name, place in places.items():
        job = command("lasso", *SMALL, "--out", "run")
        rescued = Path(re.search(r"result is in (\S+)", job.stderr)[1])
        assert job.returncode == 1 and rescued.parent == place and distspca.load(rescued).status == "converged"
        assert ("may be deleted" in job.stderr) == (name == "TMPDIR")
        full.append(place)
    assert len(list(tmp_path.glob("*/distspca-result-*"))) == 3  # a failed try leaves nothing


def test_a_checkout_reached_through_a_link_is_not_installed_again(tmp_path):
    checkout = tmp_path / "disk/checkout"
    shutil.copytree(ROOT / "launch", checkout / "launch")
    (checkout / "pyproject.toml").touch()
    (checkout / ".venv/bin").mkdir(parents=True)
    for name in ("python", "pip"):
        (checkout / ".venv/bin" / name).symlink_to(shutil.which("true"))
    (tmp_path / "home").symlink_to(tmp_path / "disk")
    own = {"DISTSPCA_VENV": ""}
    assert "installing" in run(tmp_path / "home/checkout/launch/run", "true", env=own).stderr
    assert run(checkout / "launch/run", "true", env=own).stderr == ""
