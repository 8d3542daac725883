"""Every script in docs/examples runs, draws its figure, and finds what the gallery says that it finds."""

import ast
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import image, pyplot
from support import ROOT, lasso_gap, mimo_rates

FOLDER = ROOT / "docs/examples"


@pytest.fixture
def example(request, tmp_path, monkeypatch):
    """The variables of the script after which the test is named."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield SimpleNamespace(**runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__"))
    pyplot.close("all")
    assert image.imread(f"{name}.png").shape == image.imread(FOLDER / f"{name}.png").shape


def sent(result):
    return result.traffic.total.bytes


def test_every_script_has_a_docstring_a_test_and_a_place_in_the_gallery():
    scripts, gallery = sorted(FOLDER.glob("*.py")), (FOLDER / "README.md").read_text()
    assert len(scripts) >= 6
    for script in scripts:
        assert ast.get_docstring(ast.parse(script.read_text())) and f"test_{script.stem}" in globals(), script.name
        assert f"({script.name})" in gallery and f"({script.stem}.png)" in gallery, script.name
        assert script.with_suffix(".png").stat().st_size < 100_000


def test_lasso_methods(example):
    A, b, results = example.A, example.b, example.results
    assert all(lasso_gap(A, b, 0.05 * abs(A.T @ b).max(), result.x) < 1.01e-6 for result in results.values())
    for cost in (sent, lambda result: result.traffic.total.rounds):
        assert sorted(results, key=lambda method: cost(results[method]))[:2] == ["working-set", "block"]


def test_few_bits(example):
    A, b = example.A, example.b
    for runs in example.results.values():
        assert all(lasso_gap(A, b, 0.1 * abs(A.T @ b).max(), run.x) < 2e-6 for run in runs)
        exact, eight = runs[0], runs[example.precisions.index(8)]
        assert eight.iterations <= 1.2 * exact.iterations and sent(eight) < sent(exact) / 5


def test_sparse_recovery(example):
    np.testing.assert_allclose(example.result.x, example.signal, atol=1e-6)
    assert abs(example.adjoint(example.b) - example.signal).max() > 1


def test_gradient_tracking(example):
    descent, exact, coded = example.results.values()
    assert abs(descent.x - example.best).max() > 0.01
    assert abs(exact.x - example.best).max() <= 1e-6 and abs(coded.x - example.best).max() <= 1e-6
    assert sent(exact) == exact.iterations * 16 * 2 * 800
    assert coded.iterations < 1.1 * exact.iterations and sent(coded) < sent(exact) / 10


def test_federated_top_k(example):
    whole, dropped, fed_back = example.results.values()
    assert all(abs(result.x[0] - example.best).max() <= 1e-4 for result in (whole, dropped, fed_back))
    assert fed_back.iterations <= whole.iterations < dropped.iterations / 2.5
    assert fed_back.traffic.steps["Update"].bytes == fed_back.iterations * 8 * 10 * 12


def test_power_rule(example):
    rates = []
    for runs in example.results.values():
        assert all(run.status == "converged" for run in runs)
        rates.append([mimo_rates(H, run.Q).sum() / np.log(2) for H, run in zip(example.channels, runs)])
        np.testing.assert_allclose([run.objective for run in runs], rates[-1])
    pricing, selfish, matched = np.array(rates)
    assert (pricing > selfish).all() and (selfish > matched).all()
    assert pricing[0] > 1.2 * selfish[0] and pricing[-1] < 1.05 * matched[-1]


def test_efficiency_flows(example):
    for cells, cran, direct, relay in zip(example.cells, *example.results.values()):
        assert [direct.objective, relay.objective] == pytest.approx([cran.objective] * 2)
        assert sent(cran) == 16 * cells**2 * 4 * 8 + 8 * cells * 8**2 < sent(direct) < sent(relay)
    assert relay.traffic.total.messages < direct.traffic.total.messages / 2


def test_fronthaul_bits(example):
    means = dict(zip(example.precisions, example.shares.mean(axis=1)))
    assert means[3] < means[4] < 99 < means[6] < means[10] == pytest.approx(100, abs=0.05)
