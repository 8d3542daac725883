import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator
from support import regression

import distspca


def test_scikit_learns_own_checks():
    outcomes = {check["check_name"]: check["status"] for check in check_estimator(distspca.Lasso(), on_skip=None)}
    assert list(outcomes.values()).count("passed") > 40 and "failed" not in outcomes.values()
    assert outcomes["check_sample_weight_equivalence_on_sparse_data"] == outcomes["check_regressor_multioutput"]
    assert outcomes["check_regressor_multioutput"] == "passed"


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


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("shape", [(60,), (60, 1), (60, 3)])
def test_sample_weights_targets_and_signs_agree_with_scikit_learn(kind, positive, fit_intercept, shape):
    random = np.random.default_rng(0)
    X = random.random((60, 15)) * (random.random((60, 15)) < 0.5) * np.geomspace(0.1, 100, 15)
    y, weights = random.standard_normal(shape) - 3, 1e3 * random.integers(0, 4, 60)
    y = (y.T + X[:, 5] + X[:, 9] - X[:, 7]).T
    options = {"positive": positive, "fit_intercept": fit_intercept, "tol": 1e-12, "warm_start": True}
    ours = distspca.Lasso(0.02, **options).fit(kind(X), y, weights)
    theirs = linear_model.Lasso(0.02, max_iter=10**5, **options).fit(X, y, weights)
    for name in ("coef_", "intercept_"):
        np.testing.assert_allclose(vars(ours)[name], vars(theirs)[name], atol=1e-7, strict=True)
    np.testing.assert_allclose(ours.predict(kind(X)), theirs.predict(X), atol=1e-6, strict=True)
    assert np.shape(ours.n_iter_) == np.shape(theirs.n_iter_)
    assert np.max(ours.set_params(tol=1e-8).fit(kind(X), y, weights).n_iter_) == 1


@pytest.mark.parametrize(
    ("weights", "words"), [(np.zeros(30), "zero"), (-np.ones(30), "positive"), (np.ones(29), "30 samples")]
)
def test_bad_sample_weights(weights, words):
    with pytest.raises(ValueError, match=f"sample_weight.*{words}"):
        distspca.Lasso().fit(*regression()[:2], weights)


def test_a_warm_start_needs_the_same_targets():
    A, b, _ = regression()
    with pytest.raises(ValueError, match="warm_start needs the targets"):
        distspca.Lasso(warm_start=True).fit(A, b).fit(A, np.column_stack([b, b]))
