"""Ranks share Numba's cache, a job says once that it compiles, and compiling is not taken for a silent rank."""

import fcntl
import subprocess
import sys

import pytest
from support import json_of, program, run, started

NOWHERE = {
    "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator",
    "NUMBA_CACHE_DIR": "",
    "XDG_CACHE_HOME": "/dev/null/x",
    "HOME": "/dev/null/x",
}


def job_with_a_kernel(*flags, ranks=0, **env):
    job = run(*program("with_a_kernel", "--json", *flags), ranks=ranks, env=env)
    assert json_of(job)["objective"] == 42
    return job.stderr


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A cache that a job of three ranks has filled, and what that job said. Its lead has no kernel."""
    cache = tmp_path_factory.mktemp("numba")
    return cache, job_with_a_kernel(ranks=3, NUMBA_CACHE_DIR=str(cache))


def test_only_the_first_job_says_that_it_compiles_and_only_once(warm):
    cache, said = warm
    assert said.count("Compiling") == 1
    assert "Compiling" not in job_with_a_kernel(NUMBA_CACHE_DIR=str(cache))


def test_a_quiet_job_does_not_say_it(tmp_path):
    assert job_with_a_kernel("--quiet", NUMBA_CACHE_DIR=str(tmp_path)) == ""


def test_a_warm_cache_loads_while_another_rank_is_loading(warm):
    (path,) = warm[0].rglob("*.lock")
    with open(path) as lock:
        fcntl.flock(lock, fcntl.LOCK_SH)
        assert "Compiling" not in job_with_a_kernel(NUMBA_CACHE_DIR=str(warm[0]))


def test_waiting_for_another_process_to_compile_is_no_timeout(warm):
    (path,) = warm[0].rglob("*.lock")
    waiting = program("with_a_kernel", "--json", "--timeout", 4)  # on busy cores Numba takes seconds to load
    with open(path) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with started(*waiting, ranks=3, env={"NUMBA_CACHE_DIR": str(warm[0])}) as job:
            assert "Compiling" in job.stderr.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                job.wait(9)
            fcntl.flock(lock, fcntl.LOCK_UN)
            said = job.communicate(timeout=60)[1]
    assert job.returncode == 0, said


def test_with_nowhere_to_cache_every_rank_compiles_and_one_says_so():
    assert job_with_a_kernel(ranks=3, **NOWHERE).count("Compiling") == 1


def test_another_ranks_failure_comes_through_the_compiler_as_it_is():
    from distspca.net.kernels import compile_watch
    from distspca.net.kernels.compiling import kernel
    from distspca.net.runtime.world import PeerFailed

    class FailingRun:
        reports = 0

        def keep_in_touch(self, is_news):
            self.reports += 1
            if self.reports == 20:
                raise PeerFailed

    exec("def double(x): return 2 * x", names := {"__name__": __name__})  # with no file, it is never cached
    double = kernel(names["double"])
    with compile_watch.watched_by(FailingRun()), pytest.raises(PeerFailed):
        double(21)
    assert double(21) == 42


def test_loading_the_coder_is_not_a_nodes_computing():
    script = """
import sys, time
from distspca import lasso
from distspca.net.runtime import host, runner
from distspca.net.ledger import work

skipped = [0.0]  # an hour passes while the kernels load
clock = time.perf_counter
for module in (host, runner, work, sys.modules["distspca.net.kernels.compile_watch"]):
    module.perf_counter = lambda: clock() + skipped[0]
sys.addaudithook(lambda event, arguments: event == "import" and arguments[0] == "numba" and skipped.insert(0, 3600.0))
result = lasso.solve([[1, 2], [3, 1]], [1, 2], bits=8, max_iter=2)
print(result.timing["solve_s"] > 3600, max(result.timing["compute_s"]) < 3600, result.traffic.work[:, 2].max() < 600)
"""
    job = run(sys.executable, "-c", script)
    assert job.stdout == "True True True\n", job.stderr
