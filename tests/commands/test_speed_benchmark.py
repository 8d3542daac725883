"""The benchmarks `speed` and `real`, at a tiny size."""

import numpy as np
import pytest
from sklearn.linear_model import lasso_path
from support import regression

from distspca import InputError, RunError
from distspca.study.benchmarks import lasso_peers, peers


def by_scikit_learn(A, b, mus, tol):
    return lasso_path(A, b, alphas=mus / len(b), tol=tol, max_iter=100_000)[1].T


def lazy(A, b, mus, tol):
    return np.zeros((len(mus), A.shape[1]))


@pytest.fixture
def data(tmp_path):
    A, b, _ = regression()
    np.savez(tmp_path / "data.npz", A=A + 3, b=b)
    return tmp_path / "data.npz"


def test_speed_counts_every_case_and_no_peer_that_misses_the_accuracy(data):
    groups = {
        "one": [lasso_peers.gaussian_case(40, 10, 0.1, has_row_major=True), lasso_peers.file_case(data)],
        "path": [lasso_peers.gaussian_case(20, 30, 0.1, count=4)],
    }
    one, path, summary = (
        table.rows for _, table in lasso_peers.speed_tables(groups, {"a": by_scikit_learn, "b": lazy})
    )
    assert [row[0] for row in one + path] == ["40 x 10", "40 x 10, row-major", "data at 0.1", "20 x 30, 4 values"]
    assert all(missed is None and factor == theirs / ours for _, ours, theirs, missed, factor in one + path)
    factors = [row[-1] for row in one + path]
    assert summary[-1] == ("all", 4, pytest.approx(np.prod(factors) ** 0.25), min(factors))
    with pytest.raises(RunError, match="some peer solves"):
        list(lasso_peers.speed_tables(groups, {"b": lazy}))


def test_a_file_may_have_its_own_ratio(data):
    case = lasso_peers.file_case(data.with_name("data.npz@0.02"))
    assert case.mus == pytest.approx([0.02 * abs(case.b @ case.A).max()]) and abs(case.A.mean(axis=0)).max() < 1e-12
    with pytest.raises(InputError, match="positive mu ratio"):
        lasso_peers.file_case(data.with_name("data.npz@low"))


def test_the_loosest_tolerance():
    assert peers.loosest_tolerance(lambda tol: tol < 2e-7) == pytest.approx(10**-6.75)


def test_real(data):
    ((_, table),) = lasso_peers.real_data([data])
    assert table.rows[0][:3] == ("data.npz", 30, 70) and table.rows[0][3] <= 1.01e-9
