import numpy as np
import pytest
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator
from support import regression

import distspca


def test_scikit_learns_own_checks():
    outcomes = [check["status"] for check in check_estimator(distspca.Lasso(), on_skip=None)]
    assert outcomes.count("passed") > 40 and "failed" not in outcomes


def test_a_grid_search_agrees_with_scikit_learn():
    A, b, _ = regression(60, 40)
    ours, theirs = (
        GridSearchCV(kind(tol=1e-10), {"alpha": [0.003, 0.03, 0.3]}).fit(A, b)
        for kind in (distspca.Lasso, linear_model.Lasso)
    )
    np.testing.assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"], atol=1e-7)


def test_warm_start_and_warning():
    A, b, _ = regression()
    assert distspca.Lasso(0.1, warm_start=True).fit(A, b).fit(A, b).result_.iterations == 0
    with pytest.warns(ConvergenceWarning, match="limit of 2 iterations"):
        distspca.Lasso(0.01, method="stela", max_iter=2).fit(A, b)
