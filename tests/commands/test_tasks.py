"""The store of finished tasks, the mean over draws, and comparisons whose runs have commands of their own."""

import errno
import statistics
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import SMALL

from distspca import RunError
from distspca.core.means import Sample
from distspca.net.runtime.world import World
from distspca.tasks.axes import overruled_notes
from distspca.tasks.comparison import compare
from distspca.tasks.formats import ArrayFile
from distspca.tasks.kept_runs import KeptRuns
from distspca.tasks.series import series_of_solves
from distspca.tasks.solvers import SOLVERS, solver_command, traits_of
from distspca.tasks.store import Store, Task
from distspca.tasks.variant import Variant

OUTCOME = {"run": {"x": np.arange(3)}}


@pytest.mark.parametrize("is_product", [True, False])
def test_a_checkpoint_goes_only_once_its_outcome_is_saved(tmp_path, monkeypatch, capsys, is_product):
    store, task = Store(World(), ArrayFile(), is_product), Task("a", tmp_path / "tol_0.1")
    (tmp_path / "tol_0.1.ckpt").mkdir()

    def fill_up(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        if is_product:
            with pytest.raises(RunError, match="no space"):
                store.obtain(task, lambda task: OUTCOME)
        else:
            assert store.obtain(task, lambda task: OUTCOME) is OUTCOME and "warning" in capsys.readouterr().err
    assert task.checkpoint.exists() and not store.survey([task]).finished
    store.obtain(task, lambda task: OUTCOME)
    assert [path.name for path in tmp_path.iterdir()] == ["tol_0.1"]
    assert store.obtain(task, lambda task: pytest.fail("solved again"))["run"]["x"].tolist() == [0, 1, 2]


def test_the_mean_its_spread_and_its_interval():
    values = np.random.default_rng(0).normal(size=7).tolist()
    sample = Sample.of(values)
    assert (sample.mean, sample.deviation) == pytest.approx((statistics.fmean(values), statistics.stdev(values)))
    ends = stats.t.interval(0.95, 6, sample.mean, stats.sem(values))
    assert list(sample.with_interval().values()) == pytest.approx([sample.mean, *ends])
    assert Sample.of([0.1] * 3).with_interval() == {"mean": 0.1, "low": 0.1, "high": 0.1}
    assert Sample.of([2.0]).mean == 2 and np.isnan([Sample.of([2.0]).with_interval()["low"], Sample.of([]).mean]).all()


def test_each_run_of_a_comparison_is_solved_and_kept_under_its_own_command(tmp_path):
    lasso, calls = solver_command("lasso"), []

    def by_fista(arguments, session):
        calls.append(arguments.max_iter)
        arguments.method = "fista"
        return lasso.solve(arguments, session)

    flags, own = list(map(str, SMALL)), replace(lasso, name="own", solve=by_fista)
    variants = {"built in": Variant(lasso, flags), "own": Variant(own, flags)}
    assert overruled_notes(flags, variants) == []
    for _ in range(2):
        with series_of_solves(World(), "test", 60) as series:
            runs, _ = compare(variants, 1e-3, World(), print, KeptRuns(series, tmp_path).solve)
        assert [result.method for result in runs.values()] == ["stela", "fista"]
        assert runs["own"].objective == pytest.approx(runs["built in"].objective, rel=1e-3)
        assert calls[1:] == [runs["own"].iterations]  # once whole and once cut off, and the second time from the store


def test_a_command_is_asked_why_it_refuses():
    command = replace(solver_command("lasso"), refusal=lambda arguments: f"no {arguments.method} here")
    assert Variant(command, ["--method", "fista", "--bits", "3"]).refusal() == "no fista here"


@pytest.mark.parametrize("name", SOLVERS)
def test_the_table_knows_each_problem_by_the_name_in_its_results(name):
    flags = {"lasso": SMALL, "basis_pursuit": SMALL, "ee": ("--cells", 2)}.get(name, ("--users", 2))
    result = solver_command(name).solve_quietly([*map(str, flags), "--max-iter", "0"], World())
    assert traits_of(result.problem) is SOLVERS[name]
