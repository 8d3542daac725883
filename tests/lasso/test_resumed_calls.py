"""Python calls with a checkpoint: a resumed one is the unbroken one, and a checkpoint serves no other data."""

from functools import partial

import numpy as np
import pytest
from same_run import assert_same_run
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import regression

from distspca import InputError, basis_pursuit, lasso

A, B, _ = regression(12, 24)
UNEVEN = A * np.geomspace(0.1, 10, 12)[:, None]
CALLS = {
    "solve": partial(lasso.solve, A, B, processors=2),
    "sparse and coded": partial(lasso.solve, sparse.csr_array(A), B, method="block", bits=4, processors=2),
    "mesh": partial(lasso.solve, A, B, topology="mesh", processors=2, weights=np.arange(24) > 0, x0=np.ones(24)),
    "fista": partial(lasso.solve, A, B, method="fista", ridge=1.0),
    "gist": partial(lasso.solve, A / 4, B, method="gist", penalty="scad"),
    "operator": partial(lasso.solve, aslinearoperator(A), B, processors=2),
    "path": partial(lasso.path, A, B, count=4, processors=2),
    "solve_blocks": partial(lasso.solve_blocks, None, A, B),
    "basis pursuit": partial(basis_pursuit.solve, UNEVEN, B),
    "basis pursuit on operators": partial(basis_pursuit.solve, [aslinearoperator(UNEVEN)] * 2, B, tol=1e-3),
}


def stop_at(iteration):
    return lambda progress: progress.iteration >= iteration


def assert_resumes(call, folder, iteration, whole):
    stopped = call(checkpoint=folder, callback=stop_at(iteration))
    assert stopped.status == "interrupted" and stopped.iterations > iteration
    seen = []
    resumed = call(checkpoint=folder, callback=lambda progress: seen.append(progress.iteration))
    assert iteration not in seen  # it has not started again
    assert_same_run(whole, resumed)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_resumed_call_is_the_unbroken_one(call, tmp_path):
    whole = call()
    assert whole.status == "converged"
    for iteration in (0, whole.iterations // 2):
        assert_resumes(call, tmp_path / str(iteration), iteration, whole)


def single(matrix):
    matrix = matrix.astype(np.float32)
    products = {"matvec": lambda x: matrix @ x.astype("f"), "rmatvec": lambda y: y.astype("f") @ matrix}
    return LinearOperator(matrix.shape, dtype=np.float32, **products)


@pytest.mark.parametrize("solve", [lasso.solve, basis_pursuit.solve])
def test_a_resumed_call_stalls_in_single_precision_where_the_unbroken_one_does(solve, tmp_path):
    call = partial(solve, single(A), B, tol=1e-13)
    whole = call()
    assert whole.status == "stalled"
    assert_resumes(call, tmp_path, whole.iterations - 3, whole)


@pytest.mark.parametrize("bits", [64, 4])
def test_working_set_resumes_to_the_bit_on_a_row_major_matrix(bits, tmp_path):
    """Which columns a processor has copied out of it decides how its products round."""
    call = partial(lasso.path, *regression(20, 60)[:2], count=6, bits=bits)
    whole = call()
    for iteration in range(1, whole.iterations - 1, 3):
        assert_resumes(call, tmp_path / str(iteration), iteration, whole)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("solve", [lasso.solve, lasso.path, basis_pursuit.solve, partial(lasso.solve_blocks, None)])
def test_a_checkpoint_of_other_data_is_refused(solve, form, tmp_path):
    solve = partial(solve, checkpoint=tmp_path, callback=stop_at(0))
    solve(form(A), B)
    other = A.copy()
    other[5, 23] += 1e-6
    for data in ((form(other), B), (form(A), B + np.eye(12)[3])):
        with pytest.raises(InputError, match="another problem: the arrays that it was given have changed"):
            solve(*data)
    assert solve(form(np.asfortranarray(A)), B.tolist()).status == "interrupted"


@pytest.mark.parametrize("name", ["weights", "x0", "column_norms"])
def test_a_checkpoint_of_other_vectors_is_refused(name, tmp_path):
    solve = partial(lasso.solve, aslinearoperator(A), B, checkpoint=tmp_path, callback=stop_at(0))
    vector = np.linalg.norm(A, axis=0)
    solve(**{name: vector})
    for other in (None, vector * 1.001):
        with pytest.raises(InputError, match="another problem"):
            solve(**{name: other})


@pytest.mark.parametrize("solve", [lasso.solve, basis_pursuit.solve])
@pytest.mark.parametrize(
    ("options", "words"), [({"checkpoint": True}, "name of a folder"), ({"checkpoint_every": -1}, "checkpoint_every")]
)
def test_bad_keywords(solve, options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        solve(A, B, **{"checkpoint": tmp_path} | options)


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{"method": "fista", "ridge": 1.0}, {"method": "gist", "penalty": "scad"}])
def test_ranks_resume_with_the_counts_of_one_process(comm, mpi_tmp_path, options):
    processors, matrix = max(comm.size - 1, 1), np.asfortranarray(A / 4)
    block = np.array_split(matrix, processors, axis=1)[comm.rank] if comm.rank < processors else None
    whole = lasso.solve(matrix, B, processors=processors, **options)
    assert_resumes(partial(lasso.solve_blocks, comm, block, B, **options), mpi_tmp_path, 3, whole)
    with pytest.raises(InputError, match="another problem"):
        lasso.solve_blocks(comm, 2 * block if comm.rank == 0 else block, B, checkpoint=mpi_tmp_path, **options)
