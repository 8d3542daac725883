"""`distspca.table`, `distspca.plot`, and the table in which a result shows itself."""

import subprocess
import sys
from dataclasses import replace
from io import BytesIO

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import TESTS

import distspca
from distspca import InputError, ee, lasso
from distspca import protocol as dp
from distspca.core.draws import SummedTraffic
from distspca.framework import Step, minimize
from distspca.lasso.example import Example


def solved(**options):
    return lasso.solve(*Example(rows=20, cols=40).arrays(), **{"processors": 2} | options)


def without_traffic():
    return minimize(lambda x: x @ x, lambda x: 2 * x, np.ones(2), lambda _: np.zeros(2))


@dp.message
class Greeting:
    x: float


async def greet(node):
    await node.exchange(Greeting(1.0))


def plotted(results, x="bytes"):
    return distspca.plot(results, x, Figure().add_subplot())


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_counts_stay_exact_beside_a_run_that_has_none():
    run = solved()
    huge = replace(run, traffic=SummedTraffic.of([Step("up")], np.array([[[1, 2**53 + 1, 1]]])))
    table = distspca.table({"run": run, 2: huge, ("no", "traffic"): without_traffic()})
    assert list(table.index) == ["run", 2, ("no", "traffic")] and table["bytes"].iloc[1] == 2**53 + 1
    total, row = run.traffic.total, table.iloc[0]
    assert [row[name] for name in ("messages", "bytes", "rounds")] == [total.messages, total.bytes, total.rounds]
    assert (row["status"], row["objective"]) == ("converged", run.objective)
    assert table["rounds"].isna().tolist() == [False, False, True]
    assert distspca.table(run)["bytes"].dtype == np.int64


def test_a_list_is_labelled_by_what_sets_its_runs_apart():
    def labels(*results):
        return list(distspca.table(iter(results)).index)

    plain = solved()
    assert labels(plain, solved(method="fista")) == ["stela", "fista"]
    assert labels(plain, solved(mu_ratio=0.5)) == ["stela, mu_ratio=0.1", "stela, mu_ratio=0.5"]
    assert labels(plain, plain, dp.run(greet, dp.ring(3))) == ["lasso stela (1)", "lasso stela (2)", "greet"]


def test_folders_stand_for_their_results(tmp_path):
    for method in "stela", "fista":
        distspca.save(solved(method=method), tmp_path / f"by-{method}")
    assert list(distspca.table(str(tmp_path)).index) == ["by-fista", "by-stela"]
    assert legend_of(plotted([TESTS / "formats/1/result-lasso", solved()])) == ["result-lasso", "stela"]
    assert legend_of(plotted({"mine": tmp_path / "by-stela"})) == ["mine"]
    with pytest.raises(InputError, match="folder of 2 results"):
        distspca.table({"both": tmp_path})


@pytest.mark.parametrize("x", ["bytes", "rounds", "iterations", "seconds"])
@pytest.mark.filterwarnings("ignore:.*base station")
def test_each_curve_ends_at_its_runs_total(x):
    H = np.array([ee.hexagonal_channels(2, 2, 2, seed=seed) for seed in range(2)])
    runs = {"one": solved(), "path": lasso.path(*Example(rows=20, cols=40).arrays(), count=3, method="stela")}
    runs["draws"] = ee.solve(H, axes="draw,user,bs,rx,tx", flow="per-bs")
    ax = plotted(runs, x)
    assert ax.get_xlabel() == x and ax.get_yscale() == "log" and legend_of(ax) == list(runs)
    for line, run in zip(ax.lines, runs.values(), strict=True):
        ends = {"iterations": run.history["iteration"][-1], "seconds": run.history["time_s"][-1]}
        assert line.get_xydata()[-1].tolist() == [ends.get(x) or run.traffic.total[x], run.certificate]


def test_a_run_with_no_curve_is_named():
    runs = {"fine": solved(), "blind": dp.run(greet, dp.ring(3)), "alone": without_traffic()}
    with pytest.warns(UserWarning) as caught:
        assert legend_of(plotted(runs)) == ["fine"]
    assert [str(each.message).split(",")[0] for each in caught] == ["blind measured no error", "alone has no traffic"]
    with pytest.raises(InputError, match="nothing to plot: blind measured no error"):
        plotted({"blind": runs["blind"]})


def test_a_second_call_adds_to_the_axes_and_any_label_can_be_drawn():
    settings, run = dict(matplotlib.rcParams.copy().items()), solved()
    ax = plotted({r"$\mu$": run, "$x^_$": run})
    ax.set(title="mine", xscale="log")
    assert distspca.plot({"_third": run}, ax=ax) is ax and legend_of(ax) == [r"$\mu$", "$x^_$", "_third"]
    assert len({line.get_color() for line in ax.lines}) == 3 and ax.get_title() == "mine"
    assert ax.get_xscale() == "log" and np.ptp(np.diff(ax.get_xticks())) > 0
    ax.figure.savefig(BytesIO(), format="svg")
    assert dict(matplotlib.rcParams.copy().items()) == settings


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: distspca.table([]), "results is empty"),
        (lambda: distspca.table(None), "results must be a result or the folder"),
        (lambda: distspca.table([solved(), 3]), r"results\[1\] must be a result.*not int"),
        (lambda: distspca.table({"a": [solved()]}), r"results\['a'\] must be a result.*not list"),
        (lambda: distspca.table("nowhere"), "nowhere holds no result.json"),
        (lambda: distspca.plot(solved(), x="time"), "x must be one of bytes, rounds, iterations, seconds"),
        (lambda: distspca.plot(solved(), ax=Figure()), "ax must be one Matplotlib Axes, not Figure"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_result_shows_itself_and_text_stays_text():
    run = solved(max_iter=2)
    run.method = "<b>"
    html = run._repr_html_()
    assert f">{run.traffic.total.bytes:,}<" in html and run.message in html and "not counted" not in html
    assert "&lt;b&gt;" in html and "<b>" not in html and "color" not in html
    assert "nan" not in dp.run(greet, dp.ring(3))._repr_html_() and "bytes" not in without_traffic()._repr_html_()


def test_uncounted_calls_are_shown_wherever_the_counts_are():
    whole, partial = solved(), solved()
    partial.details["not_counted"] = ["Win.Put", "<Scan>"]
    runs = {"whole": whole, "partial": partial}
    assert "Win.Put, &lt;Scan&gt;" in partial._repr_html_() and "not counted" not in distspca.table(whole)
    assert distspca.table(runs)["not counted"].dropna().to_dict() == {"partial": "Win.Put, <Scan>"}
    assert legend_of(plotted(runs)) == ["whole", "partial (not all counted)"]


def test_naming_them_loads_neither_pandas_nor_matplotlib():
    code = "from distspca import *; import sys; print(table.__name__, {'pandas', 'matplotlib'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "table set()\n"
