"""A table of numbers and text, and its forms as CSV and LaTeX, in which text stays text."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from numbers import Number

from distspca.core.result import Result
from distspca.io.printable import printable
from distspca.io.results import csv_cell
from distspca.net.traffic import Traffic
from distspca.report import latex


@dataclass(frozen=True)
class Table:
    """None is a cell with no value. `digits` is for display: CSV keeps them all."""

    heads: Sequence[str]
    rows: Sequence[Sequence[object]]
    digits: int = 6

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], int | float | complex) for row in self.rows)

    def formatted(self) -> list[list[str]]:
        return [[_format(cell, self.digits) for cell in row] for row in self.rows]

    def as_dicts(self) -> list[dict[str, object]]:
        return [dict(zip(self.heads, row)) for row in self.rows]

    def to_csv(self) -> str:
        def exact(cell: object) -> str:
            return csv_cell(cell) if isinstance(cell, str) else "" if cell is None else str(cell)

        return "".join(",".join(map(exact, row)) + "\n" for row in [self.heads, *self.rows])

    def to_latex(self) -> str:
        columns = "".join("r" if self.is_numeric(column) else "l" for column in range(len(self.heads)))
        head, *body = (" & ".join(map(latex.escaped, row)) + r" \\" for row in [self.heads, *self.formatted()])
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        return latex.self_contained("\n".join(lines) + "\n")


def _format(cell: object, digits: int) -> str:
    if isinstance(cell, bool | str):
        return printable(str(cell))
    if isinstance(cell, int):
        return f"{cell:,}"
    if isinstance(cell, float) and 10 ** min(digits, 5) <= abs(cell) < 1e15:
        return f"{cell:,.0f}"
    if isinstance(cell, Number):
        return f"{cell:.{digits}g}"
    return "-" if cell is None else printable(str(cell))


def traffic_table(traffic: Traffic) -> Table:
    """Counts by step, beside each step's formula if the run has any."""
    rows: list[Sequence[object]] = []
    for step in traffic.declared:
        if step.name in traffic.steps and step.phase != "data":
            counts = traffic.steps[step.name]
            rows.append((step.name, counts.messages, counts.bytes, counts.rounds, step.formula, step.meaning))
    rows.append(("total", traffic.total.messages, traffic.total.bytes, traffic.total.rounds, "", ""))
    if not any(formula for *_, formula, _ in rows):
        return Table(("step", "messages", "bytes", "rounds", "payload"), [(*row[:4], row[5]) for row in rows])
    return Table(("step", "messages", "bytes", "rounds", "bytes a round", "payload"), rows)


def phase_table(traffic: Traffic) -> Table:
    phases = [(name, counts) for name, counts in traffic.phases.items() if counts.messages]
    rows = [
        ("data (not in the total)" if name == "data" else name, c.messages, c.bytes, c.rounds) for name, c in phases
    ]
    return Table(("phase", "messages", "bytes", "rounds"), rows)


def means_table(result: Result) -> Table:
    """Of a result over draws."""
    rate = result.details["rate_unit"]
    names = {"objective": f"objective ({result.details['objective_unit']})", "sum_rate": f"sum rate ({rate})"}
    names |= {"user_rate": f"a user's rate ({rate})", "least_rate": f"least rate ({rate})"}
    means = result.details["draws"]["means"]
    rows = [
        (names.get(name, name), *(_known(each[end]) for end in ("mean", "low", "high"))) for name, each in means.items()
    ]
    return Table(("in a draw", "mean", "95% interval from", "to"), rows)


def _known(value: float | None) -> float | None:
    return None if value is None or isnan(value) else value
