"""The report: one HTML page that needs no network, and its figures and tables as files for a paper."""

from base64 import b64encode
from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from distspca.core.draws import has_draws
from distspca.core.result import Result, not_counted
from distspca.io.atomic import file_stem
from distspca.io.printable import encodable
from distspca.net.ledger.cost import LinkModel
from distspca.report import cellular, figures
from distspca.report.cheapest import rankings
from distspca.report.plotting import draw_panels, render, styled
from distspca.report.runs import (
    Runs,
    is_measured,
    is_observed,
    overview_table,
    predicted_times,
    settings_table,
    times_table,
)
from distspca.report.tables import Table, means_table, phase_table, traffic_table


class Report:
    """The report on some runs, with their times predicted on the networks of `models`.

    `html` is the page. `exports` has the contents of its PDF and PNG figures and CSV and LaTeX tables, by file name.
    It is empty unless the report is made `with_files`.
    """

    def __init__(self, runs: Runs, models: Mapping[str, LinkModel], title: str, with_files: bool = True) -> None:
        self._with_files = with_files
        self.exports: dict[str, bytes] = {}
        elapsed = predicted_times(runs, models)
        times = {name: {label: float(seconds[-1]) for label, seconds in each.items()} for name, each in elapsed.items()}
        ranked, unranked = rankings(runs, times)
        for number, ranking in enumerate(ranked, 1):
            self._table("cheapest" if number == 1 else f"cheapest-{number}", ranking.table)
        with styled():
            panels = figures.convergence_panels(runs)
            for name, panel in panels.items() if with_files else ():  # the page has them all in one figure
                kinds = ("pdf", "png") if name == "bytes" else ("pdf",)
                self._figure(f"error-{name}", draw_panels([panel], order=list(runs)), *kinds)
            has_errors = any(map(is_measured, runs.values()))
            contents = {
                "drawn": self._side_by_side(runs, elapsed),
                "rankings": ranked,
                "unranked": unranked,
                "title": title,
                "overview": self._table("overview", overview_table(runs)),
                "times": self._table("predictions", times_table(times)),
                "convergence": _embedded(draw_panels(list(panels.values()), order=list(runs))) if has_errors else None,
                "unmeasured": [label for label, result in runs.items() if not is_measured(result)],
                "observed": [label for label, result in runs.items() if is_observed(result)],
                "sections": [self._section(number, *run) for number, run in enumerate(runs.items(), 1)],
            }
        template = files("distspca.report").joinpath("page.html").read_text(encoding="utf-8")
        self.html = Environment(autoescape=True, undefined=StrictUndefined).from_string(template).render(contents)

    def _side_by_side(self, runs: Runs, elapsed: Mapping[str, Mapping[str, np.ndarray]]) -> dict[str, str]:
        """Export the figures that only some kinds of run have, and return those drawn as images for the page."""
        signaling = cellular.signaling_panel(runs)
        panels = {
            "error-predicted": [figures.predicted_panel(runs, *network) for network in elapsed.items()],
            "objective-bytes": [] if signaling is None else [signaling],
            "cdf": cellular.cdf_panels(runs),
        }
        drawn = {name: draw_panels(each, order=list(runs)) for name, each in panels.items() if each}
        for name, figure in drawn.items():
            self._figure(name, figure, "pdf", "png")
        return {name: _embedded(figure) for name, figure in drawn.items()}

    def _section(self, number: int, label: str, result: Result) -> dict[str, object]:
        """Export one run's figures and tables, and return what the page shows of it."""
        stem, traffic = f"{number}-{file_stem(label)}", result.traffic
        tables, drawn = {"settings": settings_table(result)}, {}
        if traffic is not None and traffic.total.messages:
            tables |= {"steps": traffic_table(traffic), "phases": phase_table(traffic)}
            drawn["steps"] = figures.step_figure(traffic)
            if not has_draws(result):
                drawn["sequence"] = figures.sequence_diagram(result, traffic)
                drawn["heatmap"] = figures.heat_map(traffic)
                drawn["time"] = figures.time_figure(result, list(traffic.nodes))
        if has_draws(result):
            tables["means"] = replace(means_table(result), digits=4)
        if (cells := cellular.cell_map(result)) is not None:
            drawn["map"] = cells
        for name, figure in drawn.items():
            self._figure(f"{stem}-{name}", figure, "pdf")
        return {
            "label": label,
            "message": result.message,
            "not_counted": not_counted(result),
            "iterations": result.iterations,
            "notes": result.details.get("notes", []),
            "draws": result.details["draws"] if has_draws(result) else None,
            "formula": "" if traffic is None else traffic.formula,
            "tables": {name: self._table(f"{stem}-{name}", table) for name, table in tables.items()},
            "figures": {name: _embedded(figure) for name, figure in drawn.items()},
        }

    def _figure(self, stem: str, figure: Figure, *kinds: str) -> None:
        """Export the figure as these kinds of file."""
        if self._with_files:
            self.exports |= {f"{stem}.{kind}": render(figure, kind) for kind in kinds}

    def _table(self, stem: str, table: Table) -> Table:
        """Export the table as CSV and LaTeX, and return it."""
        if self._with_files:
            self.exports[f"{stem}.csv"] = encodable(table.to_csv()).encode()
            self.exports[f"{stem}.tex"] = table.to_latex().encode()
        return table


def _embedded(figure: Figure) -> str:
    """Return the figure as a data URL, which the page holds in itself."""
    return "data:image/svg+xml;base64," + b64encode(render(figure, "svg")).decode()
