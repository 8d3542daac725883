"""The report: its page, its tables and its traces."""

import csv
import json
import re
from collections import Counter
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from support import SMALL, TESTS, assert_refused, chain_lengths, json_of, module, run

import distspca
from distspca import ee, lasso
from distspca import protocol as dp
from distspca.lasso.example import Example
from distspca.net.ledger.cost import PRESETS, predict
from distspca.net.ledger.timeline import SEND
from distspca.report.cheapest import rankings
from distspca.report.figures import first_rounds, heat_map, predicted_panel
from distspca.report.plotting import Panel, draw_panels, render, styled
from distspca.report.runs import load_runs, precision, predicted_times
from distspca.report.tables import Table, duration
from distspca.report.trace import write_trace

HOSTILE = "=1+<b>$x^_{&%"


def test_the_report_is_self_contained_and_text_stays_text(command):
    command("lasso", *SMALL, "--processors", 70, "--out", HOSTILE)
    command("ee", "--cells", 2, "--out", "cran")
    command("uplink", "--method", "slbm", "--out", "baseline")
    assert command("report", HOSTILE, "cran", "baseline", "--title", "<script>", "--trace").returncode == 0
    page, files = Path("report.html").read_text(), Path("report-files")
    assert "<b>" not in page and "<script" not in page and "=1+&lt;b&gt;" in page
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert page.count("<img") == 12 and f"{distspca.load(HOSTILE).traffic.total.bytes:,}" in page
    assert (
        all(path.read_bytes().startswith(b"%PDF") for path in files.glob("*.pdf"))
        and len(list(files.glob("*.pdf"))) == 15
    )
    with open(files / "overview.csv") as file:
        first, _, baseline = csv.DictReader(file)
    assert first["run"] == "'" + HOSTILE and baseline["bytes"] == ""
    assert r"=1+\textless{}b\textgreater{}\$x\textasciicircum{}\_\{\&\%" in (files / "overview.tex").read_text()
    assert_refused(command("report", "nowhere"), "no result.json")


@pytest.fixture
def undrawn(monkeypatch):
    """Leave the figures' files empty, for tests of everything else: rendering is nearly all of a report's time."""
    monkeypatch.setattr("distspca.report.page.render", lambda figure, kind: b"")


def rows_of(name):
    with open(f"report-files/{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_report_opens_with_the_cheapest_and_keeps_the_order_of_compare(command, undrawn):
    flags = ("--variant=--method stela", "--variant=--method accelerated --bits 32", "--out", "runs", "--json")
    counts = {row["run"]: row for row in json_of(command("compare", "lasso", *SMALL, *flags))["runs"]}
    assert command("report", "runs").returncode == 0
    times, cheapest = rows_of("predictions"), {row["in"]: row for row in rows_of("cheapest")}
    assert [row["run"] for row in times] == list(counts) != sorted(counts) and list(times[0]) == ["run", *PRESETS]
    for count in "bytes", "rounds":
        least = min(row[count] for row in counts.values())
        assert cheapest[count]["cost"] == f"{least:,}"
        assert cheapest[count]["cheapest"].split(", ") == [run for run in counts if counts[run][count] == least]
    predicted = json_of(command("predict", "runs", "--json"))["runs"]
    for link in PRESETS:
        seconds = {row["run"]: row["predicted s"] for row in predicted if row["link"] == link}
        assert {row["run"]: float(row[link]) for row in times} == pytest.approx(seconds)
        assert cheapest[f"time on {link}"]["cheapest"] == min(seconds, key=seconds.get)
    page = Path("report.html").read_text(encoding="utf-8")
    assert page.index("is cheapest") < page.index("differ in precision: 64 bits") < page.index("<img")

    given = ["stela", "accelerated_bits_32"]
    assert list(load_runs([Path("runs", name) for name in given])) == ["stela", "accelerated bits 32"]
    Path("runs/compare.csv").write_bytes(b"\xff\0 no table")
    assert list(load_runs([Path("runs")])) == sorted(given)


def solved(**options):
    return lasso.solve(*Example(rows=20, cols=40).arrays(), **{"processors": 2} | options)


def test_only_runs_that_converged_on_one_problem_are_ranked():
    runs = {"other": solved(mu_ratio=0.9), "short": solved(max_iter=1), "a": solved(), "b": solved(method="fista")}
    (ranking,), notes = rankings(runs, {})
    assert ranking.runs == ["a", "b"] and not ranking.caveats
    assert notes == ["short is not ranked: it did not converge (max_iter).", "Not comparable with a: other (other mu)."]
    assert not rankings({name: runs[name] for name in ("other", "short", "a")}, {})[0]


def test_runs_that_tie_share_their_place():
    (ranking,), _ = rankings(dict.fromkeys("abc", solved()), {"slow": {"a": 2.0, "b": 1.0, "c": 2.0}})
    assert ranking.table.rows[0][1] == "a, b, c" and ranking.table.rows[0][3:] == (None, None)
    assert ranking.table.rows[2] == ("time on slow", "b", "1.00 s", "a, c", "2.00 s")


def test_a_win_by_a_looser_answer_is_marked():
    (ranking,), _ = rankings({"tight": solved(), "loose": solved(tol=0.5)}, {})
    stops, objectives = ranking.caveats
    assert (
        ranking.table.rows[0][1] == "loose" and "at most 0.5 (loose)" in stops and "different objectives" in objectives
    )


def test_curves_against_predicted_time_end_at_the_prediction():
    runs = {"now": solved(), "collect": solved(method="collect")}
    runs["format 1"] = distspca.load(Path(__file__).parents[1] / "formats/1/result-lasso")
    model = PRESETS["wide-area"]
    panel = predicted_panel(runs, "far", predicted_times(runs, {"far": model})["far"])
    for label, result in runs.items():
        x, y = panel.curves[label]
        assert x[-1] == pytest.approx(predict(result.traffic, result.timing["compute_s"], model).total)
        assert y[-1] == (result.certificate or 1e-16) and np.all(np.diff(x) >= 0)
    x, _ = panel.curves["now"]
    assert np.median(np.diff(x)) == pytest.approx(4 * model.latency, rel=0.2)  # Fig. 5 has four rounds an update
    assert len(panel.curves["collect"][0]) == 1


OPENINGS = {
    "fig5": solved,
    "tree": lambda: solved(processors=5, topology="tree", fan_out=2),
    "mesh": lambda: solved(processors=3, topology="mesh"),
    "central solve": lambda: solved(method="collect"),
    "relay": lambda: ee.solve(ee.hexagonal_channels(3, 2, 2), flow="relay", max_iter=2),
    "format 1": lambda: distspca.load(TESTS / "formats/1/result-lasso"),
}


@pytest.mark.parametrize("name", OPENINGS)
def test_the_diagram_has_each_message_at_the_end_of_its_longest_chain(name):
    result = OPENINGS[name]()
    iterating = {step.name for step in result.traffic.declared if step.phase == "iterate"}
    expected = [
        (depth, result._event_steps[step], sender, receiver, size)
        for depth, (kind, sender, receiver, step, iteration, size, *_) in zip(
            chain_lengths(result._events), result._events.tolist()
        )
        if kind == SEND and (name == "central solve" or (iteration <= 1 and result._event_steps[step] in iterating))
    ]
    drawn = [(*row, *message) for row, messages in first_rounds(result, result.traffic).items() for message in messages]
    assert expected and sorted(drawn) == sorted(expected)
    assert [depth for depth, *_ in drawn] == sorted(depth for depth, *_ in drawn)


def test_a_figure_is_drawn_once_for_each_format():
    drawings = []
    with styled():
        figure = draw_panels([Panel("", "iterations", "error", curves={"a": ([0, 1], [1, 2])})])
        figure.canvas.mpl_connect("draw_event", drawings.append)
        files = [render(figure, kind) for kind in ("pdf", "png", "svg")]
    assert len(drawings) == 3 and all(mark in file[:8] for mark, file in zip((b"%PDF", b"PNG", b"<?xml"), files))


@dp.message
class Value:
    x: np.ndarray


async def gossip(node, every=1, most=None):
    async for own in node.iterations(x=np.full(2, float(node.index)), count=0):
        own.count += 1
        if own.count % every == 0:
            heard = await node.exchange(Value(own.x))
            own.x = sum(weight * heard[j].x for j, weight in node.weights.items())
        if own.count == most:
            return


async def greet(node):
    await node.exchange(Value(np.ones(2)))


def spread(xs):
    return xs.var(), np.ptp(xs)


def test_runs_that_nobody_measured_and_that_never_iterate_are_reported(command):
    distspca.save(dp.run(greet, dp.ring(4)), "runs/ring")
    distspca.save(dp.run(greet, dp.complete(4)), "runs/complete")
    broken = dp.run(gossip, dp.ring(4), measure=lambda xs: (1.0 if np.ptp(xs) == 3 else np.nan, np.nan))
    distspca.save(broken, "runs/silent")
    assert command("report", "runs").returncode == 0
    page = re.sub(r'src="[^"]*"', "", Path("report.html").read_text(encoding="utf-8"))
    assert "nan" not in page and "different objectives" not in page and "The certificate against" not in page
    assert "No error was measured for complete, ring" in page and "differ in their graph" in page
    assert [(row["cheapest"], row["cost"]) for row in rows_of("cheapest")[:2]] == [
        ("ring", str(8 * 16)),
        ("complete, ring", "1"),
    ]
    assert Path("report-files/error-bytes.pdf").exists() and {row["objective"] for row in rows_of("overview")} == {""}
    row, *_ = json_of(command("predict", "runs/ring", "--link", "wide-area", "--json"))["runs"]
    assert row["latency"] == PRESETS["wide-area"].latency and row["central compute"] == 0


def test_a_users_runs_are_ranked_with_what_sets_them_apart():
    runs = {"each": dp.run(gossip, dp.ring(4), measure=spread)}
    runs["top"] = dp.run(gossip, dp.ring(4), measure=spread, codecs={Value: dp.TopK(2)}, tol=1e-6, every=2)
    runs["own"] = dp.run(gossip, dp.ring(4), most=20)
    (ranking,), notes = rankings(runs, {})
    coded, observed, unmeasured = ranking.caveats
    assert not notes and [precision(each) for each in runs.values()] == ["uncoded", "TopK(2)", "uncoded"]
    assert "precision" in coded and "observer stopped each, top" in observed and "measured for own" in unmeasured

    runs = {"ring": runs["each"], "complete": dp.run(gossip, dp.complete(4), measure=spread)}
    assert runs["ring"].objective > 100 * runs["complete"].objective  # and both are 0, as far as the tolerance goes
    assert [note.partition(":")[0] for note in rankings(runs, {})[0][0].caveats] == ["They differ in their graph"]


def test_the_figures_of_a_graph_with_no_centre_whose_first_iterations_are_silent():
    result = dp.run(gossip, dp.ring(64), max_iter=4, every=3)
    ((row, messages),) = first_rounds(result, result.traffic).items()
    assert row == (1, "Value") and messages == sorted((k, (k + way) % 64, 16) for k in range(64) for way in (1, -1))
    groups = [text.get_text() for text in heat_map(result.traffic).findobj(Text) if text.get_rotation()][1:]
    assert groups == [f"P{first}-P{first + 1}" for first in range(1, 64, 2)]


def test_curves_differ_without_colour_and_look_alike_in_every_figure():
    def looks(labels, order):
        panel = Panel("", "iterations", "error", curves=dict.fromkeys(labels, ([0, 1], [1, 2])))
        legend = draw_panels([panel], order=order).legends[0]
        keys = zip(legend.get_texts(), legend.legend_handles)
        return {text.get_text(): (line.get_marker(), line._unscaled_dash_pattern) for text, line in keys}

    labels = [f"{number} " + "and a long ending in common " * 2 for number in range(39)]
    every = looks(labels, labels)
    assert len(set(map(str, every.values()))) == 39 and looks(labels[5:7], labels).items() < every.items()


@pytest.mark.parametrize(
    ("seconds", "text"), [(1.2345e-5, "12.3 µs"), (0.99996e-3, "1.00 ms"), (0.5, "500 ms"), (12345.6, "12,300 s")]
)
def test_durations_have_three_digits(seconds, text):
    assert duration(seconds) == text


def test_negative_numbers_are_no_formulas():
    assert Table(["a", "b"], [(-1.5, "-1.5"), (None, 'x,"y"')]).to_csv() == 'a,b\n-1.5,\'-1.5\n,"x,""y"""\n'


def arrow_times(events):
    return [{event["id"]: event["ts"] for event in events if event["ph"] == kind} for kind in "sf"]


def test_the_trace_has_an_arrow_for_every_message(command):
    total = json_of(command("ee", "--cells", 3, "--flow", "per-bs", "--trace", "t.json", "--json"))["traffic"]["total"]
    events = json.loads(Path("t.json").read_text())["traceEvents"]
    starts, ends = arrow_times(events)
    assert len(starts) == total["messages"] and all(starts[flow] <= time for flow, time in ends.items())
    assert Counter(event["name"] for event in events)["thread_name"] == 4


def test_no_arrow_points_backwards_when_the_ranks_clocks_differ(tmp_path):
    json_of(run(*module("ee", "--cells", 3, "--flow", "per-bs", "--trace", "--out", tmp_path, "--json"), ranks=4))
    result = distspca.load(tmp_path)
    result._events["time"] += np.array([3.0, -1.0, 0.5, 0.0])[result._events["node"]]
    write_trace(skewed := BytesIO(), result)
    for trace in (tmp_path / "trace.json").read_bytes(), skewed.getvalue():
        starts, ends = arrow_times(json.loads(trace)["traceEvents"])
        assert len(ends) == result.traffic.total.messages and all(starts[flow] < time for flow, time in ends.items())


def test_a_report_removes_its_earlier_figures_and_nothing_else(command, undrawn, tmp_path):
    for name, flags in (("map", ("ee", "--cells", 2)), ("plain", ("bc", "--users", 2))):
        assert command(*flags, "--out", name).returncode == 0
    assert command("report", "map").returncode == 0
    (tmp_path / "report-files/mine.pdf").write_text("mine")
    assert command("report", "plain").returncode == command("report", "plain", "--out", "fresh").returncode == 0
    again, fresh = (
        {path.name for path in (tmp_path / each).iterdir()} for each in ("report-files", "fresh/report-files")
    )
    assert again == fresh | {"mine.pdf"}


def test_without_files_the_page_is_the_same_and_earlier_files_go(command):
    assert command("bc", "--users", 2, "--out", "run").returncode == command("report", "run").returncode == 0
    page = Path("report.html").read_bytes()
    job = command("report", "run", "--no-files")
    assert job.stdout == "report.html\n" and Path("report.html").read_bytes() == page
    assert not Path("report-files").exists()
    assert_refused(command("report", "run", "--no-files", "--trace"), "--trace", "--no-files")


def test_without_files_a_users_own_files_stay(command, undrawn):
    assert command("bc", "--users", 2, "--out", "run").returncode == command("report", "run").returncode == 0
    Path("report-files/mine.pdf").write_text("mine")
    assert command("report", "run", "--no-files").returncode == 0
    assert [path.name for path in Path("report-files").iterdir()] == ["mine.pdf"]


def test_uncounted_calls_are_named_under_the_ranking_and_in_the_runs_section(command, undrawn):
    distspca.save(solved(), "runs/whole")
    partial = solved()
    partial.details["not_counted"] = ["Win.Put", "<Scan>"]
    distspca.save(partial, "runs/partial")
    assert command("report", "runs").returncode == 0
    ranking, _, rest = Path("report.html").read_text(encoding="utf-8").partition("<h2>Predicted time")
    own, other = rest.partition('id="run-1"')[2].split('id="run-2"')
    assert "Not counted in partial: Win.Put, &lt;Scan&gt;." in ranking and "Not counted in whole" not in ranking
    assert "<strong>Not counted: Win.Put, &lt;Scan&gt;." in own and "Not counted" not in other
    assert [row["not counted"] for row in rows_of("overview")] == ["Win.Put, <Scan>", ""]
