"""Runs the collective tests on four ranks, and checks that such a session cannot hide a failure or hang."""

import re
import sys

import pytest
from support import ROOT, run

PYTEST = (sys.executable, "-m", "pytest", "--with-mpi")
PLANTED = """
import mpi_plugin
import pytest
from mpi4py import MPI

comm = MPI.COMM_WORLD

@pytest.mark.mpi
def test_planted():
    {}

@pytest.mark.mpi
def test_own_folder(tmp_path):
    assert len(set(comm.allgather(tmp_path))) == 4

def test_unmarked():
    assert False
"""


def passed_on_each_rank(job):
    (counts,) = re.findall(r"^passed on each rank: (.*)", job.stdout, re.M)
    return list(map(int, counts.split()))


def test_the_collective_tests_pass_on_four_ranks():
    job = run(*PYTEST, ranks=4, cwd=ROOT, limit=280)
    assert job.returncode == 0, job.stdout + job.stderr
    counts = passed_on_each_rank(job)
    assert counts == [counts[0]] * 4 and counts[0] > 0
    assert "skipped" not in job.stdout.splitlines()[-1]


@pytest.fixture
def planted(tmp_path):
    def session(line, *flags):
        (tmp_path / "test_planted.py").write_text(PLANTED.format(line))
        plugins = "-pmpi_plugin", "-pno:hypothesispytest", "-pno:xdist"  # those two would only be imported
        return run(*PYTEST, *plugins, "--basetemp", tmp_path / "temp", *flags, ranks=4, cwd=tmp_path)

    return session


def test_a_failure_on_one_rank_is_reported_once_and_the_session_goes_on(planted):
    job = planted("assert comm.rank != 2")
    assert job.returncode == 1 and passed_on_each_rank(job) == [2, 2, 1, 2]
    assert "failed on rank 2" in job.stdout and job.stdout.count("1 failed, 1 passed, 1 deselected") == 1


def test_a_failure_that_leaves_the_others_waiting_ends_the_job(planted):
    job = planted("mpi_plugin.GRACE_SECONDS = 0.5; assert comm.rank != 2; comm.Barrier()")
    assert job.returncode != 0 and job.stderr.count("test_planted failed on rank 2") == 1


def test_a_rank_that_hangs_in_mpi_ends_the_job_and_shows_where(planted):
    job = planted("comm.rank == 2 and comm.recv(source=0)", "--timeout", 1)
    assert job.returncode != 0 and re.search(r"line \d+ in test_planted", job.stderr)
