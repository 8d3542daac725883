"""Each rank's share of the CPUs, and the BLAS threads that it gets for it."""

import os
from types import SimpleNamespace

import pytest
from support import SMALL, json_of, module, run

from distspca.cli import machine
from distspca.core import cgroups
from distspca.net.runtime.world import World

CPUS = min([len(os.sched_getaffinity(0)), *cgroups.cpu_limits().values()])
VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "OPENBLAS_DEFAULT", "GOTO", "MKL", "BLIS")]
LIBRARIES = {
    "openblas": {"internal_api": "openblas", "threading_layer": "pthreads"},
    "openblas on openmp": {"internal_api": "openblas", "threading_layer": "openmp"},
    "mkl": {"internal_api": "mkl"},
    "blis": {"internal_api": "blis"},
    "flexiblas": {"internal_api": "flexiblas", "current_backend": "MKL"},
}


class Pool:
    def __init__(self, facts):
        self.info, self.num_threads = lambda: facts, 8

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.fixture
def threads_of(monkeypatch):
    """Each library's threads for the first of four ranks, which may each use 8 CPUs, `stride` apart."""

    def share(environment, stride=0, quota=None):
        class FourRanks(World):
            size = 4

            def allgather(self, value):
                return [(value[0], set(range(stride * rank, stride * rank + 8)), value[2]) for rank in range(4)]

        pools = {name: Pool(facts) for name, facts in LIBRARIES.items()}
        monkeypatch.setattr(os, "environ", environment)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
        monkeypatch.setattr(cgroups, "cpu_limits", lambda: quota or {})
        loaded = SimpleNamespace(lib_controllers=pools.values())
        monkeypatch.setattr("threadpoolctl.ThreadpoolController", lambda: loaded)
        machine.share_cores(FourRanks())
        return {name: pool.num_threads for name, pool in pools.items()}

    return share


@pytest.mark.parametrize(("stride", "quota", "threads"), [(8, {}, 8), (0, {}, 2), (8, {5: 12.0}, 3)])
def test_a_rank_gets_threads_for_its_share_of_cpus(threads_of, stride, quota, threads):
    assert threads_of({}, stride, quota) == dict.fromkeys(LIBRARIES, threads)


@pytest.mark.parametrize(
    ("environment", "obeying"),
    [
        ({"OMP_NUM_THREADS": "5"}, LIBRARIES),
        ({"OMP_NUM_THREADS": "5,1"}, LIBRARIES),
        ({"OPENBLAS_NUM_THREADS": "5"}, ["openblas"]),
        ({"GOTO_NUM_THREADS": "5", "OPENBLAS_NUM_THREADS": ""}, ["openblas"]),
        ({"MKL_NUM_THREADS": "5"}, ["mkl", "flexiblas"]),
        ({"BLIS_NUM_THREADS": "5"}, ["blis"]),
        ({"VECLIB_MAXIMUM_THREADS": "5"}, []),
        ({"OMP_NUM_THREADS": "5", "NCPUS": "5"}, []),
        ({"OMP_NUM_THREADS": "8", "NCPUS": "8", "OPENBLAS_NUM_THREADS": "5"}, ["openblas"]),
        *((dict.fromkeys(VARIABLES, value), []) for value in ("", " ", "0", "-1", "all", "$NCPUS")),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_setting_stands_only_for_the_libraries_that_read_it(threads_of, environment, obeying):
    assert threads_of(dict(environment)) == {name: 5 if name in obeying else 2 for name in LIBRARIES}


def test_fewer_threads_from_pbs_stand(threads_of):
    assert threads_of({"OMP_NUM_THREADS": "1", "NCPUS": "1"}) == dict.fromkeys(LIBRARIES, 1)


def environment_on(cpus, settings, *flags):
    """Of a real job of two ranks."""
    allowed = sorted(os.sched_getaffinity(0))[:cpus]
    clean = ("env", *(f"--unset={name}" for name in (*VARIABLES, "NCPUS")), *settings)
    solve = module("lasso", *SMALL, *flags, "--json")
    job = run(*clean, *solve, ranks=2, preexec_fn=lambda: os.sched_setaffinity(0, allowed))
    return json_of(job)["environment"]


def test_two_ranks_on_one_cpu_do_not_fit_the_cores():
    assert environment_on(1, [])["fits_cores"] is False


@pytest.mark.skipif(CPUS < 2, reason="needs two CPUs")
@pytest.mark.parametrize(
    ("settings", "threads"),
    [(["OMP_NUM_THREADS=", "MKL_NUM_THREADS=1"], 1), (["OMP_NUM_THREADS=9", "NCPUS=9"], 1), (["OMP_NUM_THREADS=2"], 2)],
    ids=["ignored", "pbs", "chosen"],
)
def test_a_job_reports_its_threads_and_whether_they_fit(settings, threads):
    found = environment_on(2, settings, "--method", "admm")  # it loads SciPy's BLAS, after the cores were shared
    assert "scipy" in found["versions"]
    assert (found["threads"], found["fits_cores"]) == (threads, threads == 1)
