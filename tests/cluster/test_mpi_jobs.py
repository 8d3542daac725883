import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import (
    BIN,
    SMALL,
    assert_refused,
    counting_sends,
    descendants,
    json_of,
    module,
    plain_stela,
    program,
    regression,
    run,
    started,
    wait_for,
    wait_until_iterating,
)

import distspca
from distspca.lasso.example import Example

ENDLESS = ("--rows", 200, "--cols", 400, "--tol", 0, "--max-iter", 10**9)
ENTRY_POINTS = {"python -m": module("lasso"), "command": (BIN / "distspca", "lasso")}


def test_the_readme_job():
    report = json_of(run(*module("lasso", "--json"), ranks=9))
    updates, steps = report["iterations"], report["traffic"]["steps"]
    assert report["status"] == "converged" and report["environment"]["ranks"] == 9
    assert steps["S1.1"] == {
        "messages": 8 * (updates + 1),
        "bytes": 8 * 8 * 2000 * (updates + 1),
        "rounds": updates + 1,
    }
    assert steps["S2.1"] == {"messages": 8 * updates, "bytes": 8 * 4000 * updates, "rounds": updates}


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_any_number_of_ranks_follows_plain_stela(ranks, tmp_path):
    job = run(*module("lasso", *SMALL, "--tol", 0, "--max-iter", 12, "--out", tmp_path / "run"), ranks=ranks)
    assert job.returncode == 3, job.stderr
    A, b = Example(40, 90).arrays()
    np.testing.assert_allclose(
        distspca.load(tmp_path / "run").x, plain_stela(A, b, 0.1 * abs(b @ A).max(), 12), atol=1e-11
    )


CELLS = ("--cells", 3, "--users-per-cell", 2, "--max-iter", 4, "--method", "accelerated", "--starts", 2)
COUNTED = [
    ("lasso", *SMALL, "--max-iter", 6),
    ("lasso", *SMALL, "--max-iter", 5),
    ("lasso", *SMALL, "--max-iter", 5, "--method", "block", "--bits", 3),
    ("lasso", *SMALL, "--max-iter", 5, "--topology", "tree", "--fan-out", 1),
    ("ee", *CELLS, "--flow", "per-bs", "--bits", 6, "--neighbours", 0, "--loss", 0.3),
    ("sumrate", *CELLS, "--flow", "relay", "--bits", 4, "--loss", 0.3),
    ("lasso", *SMALL, "--max-iter", 3, "--method=working-set", "--bits=4", "--topology=tree", "--fan-out=2"),
    ("ee", "--cells", 3, "--flow", "per-bs", "--max-iter", 3),
]


def test_mpi_is_handed_exactly_what_is_counted(tmp_path):
    commands = [" ".join(map(str, [*words, "--json", "--tol", 0])) for words in COUNTED]
    job = run(*counting_sends(tmp_path), *program("counted_commands", *commands), ranks=4)
    assert job.returncode == 0, job.stderr
    reports, handed = re.findall(r"(?ms)^\{.*?^\}", job.stdout), []
    for number, (command, report) in enumerate(zip(commands, reports, strict=True)):
        by_rank = np.array(re.findall(rf"command {number} ended with 3 and handed (\d+) (\d+)", job.stderr), int)
        assert len(by_rank) == 4, job.stderr
        handed.append(by_rank.sum(axis=0))
        phases = json.loads(report)["traffic"]["phases"].values()
        counted = [sum(phase[column] for phase in phases) for column in ("messages", "bytes")]
        assert handed[-1].tolist() == counted, command
    at_finalize = np.array(re.findall(r"sent (\d+) (\d+)", job.stderr), int).sum(axis=0)
    assert at_finalize.tolist() == sum(handed).tolist()
    one_iteration = handed[0] - handed[1]
    assert one_iteration.tolist() == [4 * 3, 8 * (2 * 3 * 40 + 2 * 90)]


@pytest.mark.parametrize("others", ["waiting", "busy"])
def test_an_exception_on_one_rank_ends_the_job(others):
    job = run(*program("failing_rank", others), ranks=3, limit=30)
    assert job.returncode == 1 and job.stderr.count("planted fault") == 1 and "Traceback" not in job.stderr


def ranks_of(launcher):
    return [pid for pid in descendants(launcher.pid) if not descendants(pid)]


def is_running(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/cmdline").read_text() != ""
    return False


@pytest.mark.parametrize(("entry", "size"), [("python -m", 3), ("command", 2)])
@pytest.mark.parametrize("event", ["killed rank", "terminated rank", "ctrl-c"])
def test_a_signal_ends_the_job(entry, size, event):
    with started(*ENTRY_POINTS[entry], *ENDLESS, ranks=size) as job:
        wait_until_iterating(job)
        ranks = ranks_of(job)
        assert len(ranks) == size and all(map(is_running, ranks))
        if event == "ctrl-c":
            job.send_signal(signal.SIGINT)
        else:
            os.kill(ranks[0], signal.SIGKILL if event == "killed rank" else signal.SIGTERM)
        out, err = job.communicate(timeout=20)
    assert job.returncode != 0 and "Traceback" not in err
    assert event == "killed rank" or "interrupted after" in out
    wait_for(lambda: not any(map(is_running, ranks)), limit=10)  # a launcher does not wait for the ranks it kills


BAD_INPUT = {
    "--data nan.npz": "A[3, 1] is NaN",
    "--data short.npz": "29 entries",
    "--data absent.npz": "no such file",
    "--mu -1": "mu must be zero or positive",
    "--rows 5 --cols 2": "more processors (3) than columns (2)",
}


def test_bad_input_gets_one_message_from_all_ranks(tmp_path):
    A, b, _ = regression()
    np.savez(tmp_path / "short.npz", A=A, b=b[1:])
    A[3, 1] = A[0, 69] = np.nan
    np.savez(tmp_path / "nan.npz", A=A, b=b)
    job = run(*program("recorded_commands", *(f"lasso {flags}" for flags in BAD_INPUT)), ranks=4, cwd=tmp_path)
    assert (job.returncode, job.stdout, job.stderr) == (2, "", "")
    for number, (flags, words) in enumerate(BAD_INPUT.items()):
        statuses, out, errors = zip(*(json.loads(path.read_text()) for path in tmp_path.glob(f"{number}-*.json")))
        assert statuses == (2, 2, 2, 2), flags
        assert_refused(subprocess.CompletedProcess(flags, statuses[0], "".join(out), "".join(errors)), words)


def test_an_unknown_flag_gets_one_message_before_mpi_starts():
    assert_refused(run(*module("lasso", "--no-such-flag"), ranks=3, limit=30), "--no-such-flag")


def test_each_rank_opens_only_what_it_needs(tmp_path):
    A, b, _ = regression()
    np.savetxt(tmp_path / "table.csv", np.column_stack([A, b]), delimiter=",")
    np.save(tmp_path / "b.npy", b)
    for number, block in zip((1, 2, 10), np.split(A, [10, 50], axis=1)):
        np.save(tmp_path / f"block{number}.npy", block)
    expected = distspca.lasso.solve(A, b)

    def opened(*arguments):
        job = run(*program("watch_files", *arguments, "--out", "run", "--overwrite"), ranks=4, cwd=tmp_path)
        assert job.returncode == 0, job.stderr
        np.testing.assert_allclose(distspca.load(tmp_path / "run").x, expected.x, atol=1e-6)
        return set(re.findall(r"rank (\d) opens (\S+)", job.stderr))

    assert opened("--data", "table.csv") == {("0", "table.csv")}
    assert opened("--blocks", "block1.npy", "block10.npy", "block2.npy", "--target", "b.npy") == {
        *{("0", "b.npy"), ("0", "block1.npy"), ("1", "block2.npy"), ("2", "block10.npy")}
    }


def test_progress_rewrites_one_line_when_mpirun_is_on_a_terminal():
    ours, theirs = pty.openpty()
    job = run(*module("lasso", *SMALL), ranks=2, stderr=theirs, env={"TERM": "xterm"})
    os.close(theirs)
    shown = os.read(ours, 10_000)
    os.close(ours)
    assert job.returncode == 0 and shown.startswith(b"\riteration") and b"\n" not in shown


def test_without_any_mpi_library():
    missing = {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}
    assert json_of(run(*module("lasso", *SMALL, "--json"), env=missing))["status"] == "converged"
    assert_refused(run(*module("lasso"), ranks=2, env=missing), "no MPI library", "[mpich]")


def test_calibration_feeds_a_prediction_beside_the_measurement(command, tmp_path):
    assert run(*module("calibrate", "--out", "links.json"), ranks=2, cwd=tmp_path).returncode == 0
    assert run(*module("lasso", *SMALL, "--out", "run"), ranks=2, cwd=tmp_path).returncode == 0
    (row,) = json_of(command("predict", "run", "--link", "links.json", "--json"))["runs"]
    assert row["predicted s"] > row["transfer"] > 0
    result = distspca.load(tmp_path / "run")
    assert row["measured s"] == (result.timing["solve_s"] if result.environment["fits_cores"] else None)


def test_ranks_that_start_together_compile_each_kernel_once(tmp_path):
    environment = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    job = run(*module("lasso", *SMALL, "--method", "block"), ranks=3, env=environment)
    assert job.returncode == 0, job.stderr
    assert (job.stdout.count("data saved"), job.stdout.count("data loaded")) == (1, 1)


def test_a_fresh_kernel_and_its_cached_copy_round_alike(tmp_path):
    A, b, _ = regression(is_complex=True)
    np.savez(tmp_path / "data.npz", A=A, b=b)
    for out in ("fresh", "cached"):
        solve = module("lasso", "--data", "data.npz", "--method", "block", "--intercept", "--out", out)
        assert run(*solve, env={"NUMBA_CACHE_DIR": str(tmp_path)}, cwd=tmp_path).returncode == 0
    np.testing.assert_array_equal(distspca.load(tmp_path / "fresh").x, distspca.load(tmp_path / "cached").x)


def test_a_note_on_another_ranks_block_is_shown(tmp_path):
    np.save(tmp_path / "b.npy", np.ones(2))
    for name, end in (("1.mtx", ""), ("2.mtx", "\n")):
        (tmp_path / name).write_text(f"%%MatrixMarket matrix array real general\n2 1\n1\n2.5{end}")
    job = run(*module("lasso", "--blocks", "1.mtx", "2.mtx", "--target", "b.npy"), ranks=3, cwd=tmp_path)
    assert job.returncode == 0 and job.stderr.count("cut short") == 1, job.stderr
