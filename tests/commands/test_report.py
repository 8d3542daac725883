"""The report: its page, its tables and its traces."""

import csv
import json
import re
from collections import Counter
from io import BytesIO
from pathlib import Path

import numpy as np
from support import SMALL, assert_refused, json_of, module, run

import distspca
from distspca.report.tables import Table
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
    assert page.count("<img") == 11 and f"{distspca.load(HOSTILE).traffic.total.bytes:,}" in page
    assert (
        all(path.read_bytes().startswith(b"%PDF") for path in files.glob("*.pdf"))
        and len(list(files.glob("*.pdf"))) == 14
    )
    with open(files / "overview.csv") as file:
        first, _, baseline = csv.DictReader(file)
    assert first["run"] == "'" + HOSTILE and baseline["bytes"] == ""
    assert r"=1+\textless{}b\textgreater{}\$x\textasciicircum{}\_\{\&\%" in (files / "overview.tex").read_text()
    assert_refused(command("report", "nowhere"), "no result.json")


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
