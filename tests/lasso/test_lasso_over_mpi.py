"""Every LASSO protocol on the ranks of this job, against the same run in one process."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import regression

import distspca
from distspca import InputError, basis_pursuit, lasso
from distspca.basis_pursuit.lagrangian import run
from distspca.basis_pursuit.options import Options
from distspca.core.session import Session
from distspca.lasso.model.problem import from_ranks

pytestmark = pytest.mark.mpi
METHODS = ("stela", "accelerated", "block", "working-set", "fista", "admm", "flexa", "sparsa", "greedy")
VARIANTS = {name: {"method": name} for name in METHODS} | {
    "mesh": {"topology": "mesh"},
    "mm": {"method": "mm", "penalty": "capped-l1"},
    "gist": {"method": "gist", "penalty": "capped-l1"},
    "collect": {"method": "collect"},
    "tree": {"topology": "tree", "fan_out": 2},
    "coded mesh": {"topology": "mesh", "bits": 5},
    "coded stela": {"bits": 8},
    "coded block on a tree": {"method": "block", "bits": 3, "topology": "tree", "fan_out": 1},
    "coded working-set on a tree": {"method": "working-set", "bits": 4, "topology": "tree", "fan_out": 2},
    "free columns": {"method": "block", "weights": np.arange(72) > 1},
}


def own_block(A, comm, has_centre=True):
    processors = max(comm.size - has_centre, 1)
    columns = np.array_split(np.arange(A.shape[1]), processors)
    return A[:, columns[comm.rank][0] : columns[comm.rank][-1] + 1] if comm.rank < processors else None, processors


def assert_same(distributed, alone):
    assert distributed.status == "converged" and distributed.traffic.as_dict() == alone.traffic.as_dict()
    np.testing.assert_array_equal(distributed.history["objective"], alone.history["objective"])
    np.testing.assert_array_equal(distributed.x, alone.x)


@pytest.mark.parametrize("kind", ["dense", "sparse", "complex"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_mpi_and_one_process_agree_to_the_bit(comm, kind, variant):
    A, b, _ = regression(30, 72, is_complex=kind == "complex")
    A = csr_array(A * (abs(A) > 0.7)) if kind == "sparse" else np.asfortranarray(A)
    options = VARIANTS[variant] | {"intercept": True, "mu_ratio": 0.3, "tol": 1e-3}
    block, processors = own_block(A, comm, options.get("topology") != "mesh")
    shared = lasso.solve_blocks(comm, block, b, **options)
    for other in comm.gather(shared) or ():  # on the first rank, which alone repeats the run
        assert_same(other, shared)
    if comm.rank == 0:
        assert_same(shared, lasso.solve(A, b, processors=processors, **options))


def test_basis_pursuit(comm):
    A, b, _ = regression(10, 30)
    A = np.asfortranarray(A * np.geomspace(1, 100, 10)[:, None])
    (block, processors), session = own_block(A, comm), Session.of_caller(comm, None)
    result = session.share(run(from_ranks(session.world, block, b, True), Options(), session), distspca.Result)
    assert_same(result, basis_pursuit.solve(A, b, processors=processors))


def test_a_failure_on_one_rank_is_raised_on_all_and_the_next_call_works(comm):
    A, b, _ = regression()
    spoilt = A.copy()
    spoilt[3, 40] = np.nan
    with pytest.raises(InputError, match=r"A\[3, 40\] is NaN"):
        lasso.solve_blocks(comm, own_block(spoilt, comm)[0], b, 1.0)
    with pytest.raises(Exception, match="division by zero"):
        lasso.solve_blocks(comm, own_block(A, comm)[0], b, 1.0, callback=lambda progress: 1 / 0)
    assert lasso.solve_blocks(comm, own_block(A, comm)[0], b, 10.0).status == "converged"
