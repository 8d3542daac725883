"""A run on few bits does not depend on the number of BLAS threads, and leaves that number as it was."""

import sys

import numpy as np
import pytest
from same_run import assert_same_run
from scipy.sparse.linalg import aslinearoperator
from support import regression, run
from threadpoolctl import threadpool_info, threadpool_limits

from distspca import ee, lasso
from distspca.framework import Algorithm, Step
from distspca.lasso.example import Example
from distspca.net.kernels import blas

TALL = regression(30_001, 31)[:2]  # BLAS divides sums of this length among its threads


def threads():
    """SCS, which other tests load, has a BLAS that is built without threads."""
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["num_threads"] for pool in pools if pool.get("threading_layer") != "disabled"}


def with_one_thread_and_two(work):
    for count in (1, 2):
        with threadpool_limits(count, "blas"):
            outcome = work()
        yield outcome


@pytest.mark.parametrize(
    "options",
    [{"bits": 32}, {"bits": 8, "topology": "mesh"}, {"bits": 6, "method": "block", "intercept": True}],
    ids=str,
)
def test_a_coded_run_is_the_same_with_any_threads(options):
    assert_same_run(*with_one_thread_and_two(lambda: lasso.solve(*TALL, processors=3, max_iter=5, **options)))


def test_so_is_one_that_probes_its_operator_before_the_first_message():
    A, b = aslinearoperator(TALL[0]), TALL[1]
    options = {"processors": 3, "max_iter": 5, "bits": 6, "penalty": "capped-l1"}
    assert_same_run(*with_one_thread_and_two(lambda: lasso.solve(A, b, **options)))


def test_a_generated_problem_is_the_same_with_any_threads():
    np.testing.assert_equal(*with_one_thread_and_two(Example(13, 60_001, density=0.5).arrays))


@pytest.mark.filterwarnings("ignore:'converged' rests on rounded messages")
@pytest.mark.parametrize(("bits", "expected"), [(64, 2), (6, 1)])
def test_only_a_coded_run_is_limited_and_only_while_it_lasts(bits, expected):
    async def local(link):
        link.send(link.lead, "up", [1.0])

    async def central(link, monitor):
        return monitor.result(monitor.check(*await link.receive(0, "up"), 0.0))

    seen = set()
    options = {"max_iter": 1, "callback": lambda _: seen.update(threads())}
    lasso.solve(*regression(), bits=6, max_iter=1)  # loads every library
    with threadpool_limits(2, "blas"):
        lasso.solve(*regression(), bits=bits, **options)
        ee.solve(ee.hexagonal_channels(3, 1, 2), flow="per-bs", bits=bits, **options)
        Algorithm("one", [Step("up", bits=bits)], local, central).run(1, **options)
        with pytest.raises(ZeroDivisionError):
            lasso.solve(*regression(), bits=bits, callback=lambda _: 1 / 0)
        assert (seen, threads()) == ({expected}, {2})


def test_runs_that_overlap_keep_the_limit_until_the_last_ends():
    first, second = blas.one_thread(), blas.one_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == {2}


def test_a_library_that_loads_during_the_run_is_limited_too():
    script = (
        "from distspca import lasso; from threadpoolctl import threadpool_info;"
        "show = lambda _: print(*(pool['num_threads'] for pool in threadpool_info() if pool['user_api'] == 'blas'));"
        "lasso.solve([[1, 2], [3, 1]], [1, 2], method='admm', bits=32, max_iter=2, callback=show)"
    )
    job = run(sys.executable, "-c", script, env={"OPENBLAS_NUM_THREADS": "2"})
    assert set(job.stdout.split()) == {"1"}, job.stderr
