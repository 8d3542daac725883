"""A table of numbers and text, and its forms as CSV and LaTeX, in which text stays text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan
from numbers import Number

from distspca.core.result import Result
from distspca.io.printable import printable
from distspca.io.results import csv_cell
from distspca.net.ledger.traffic import Traffic
from distspca.report import latex


@dataclass(frozen=True)
class Table:
    """Rows of cells under `heads`. None is a cell with no value.

    The other fields are for display, as CSV keeps every digit and no unit. Floats have `digits` significant digits, or
    those that `digits_of` gives for their column. With `in_seconds`, every float is a duration.
    """

    heads: Sequence[str]
    rows: Sequence[Sequence[object]]
    digits: int = 6
    digits_of: Mapping[str, int] = field(default_factory=dict)
    in_seconds: bool = False

    def is_numeric(self, column: int) -> bool:
        """Return whether the column holds any number, and so is aligned to the right."""
        return any(isinstance(row[column], int | float | complex) for row in self.rows)

    def formatted(self) -> list[list[str]]:
        """Return the rows as text to show, with the numbers rounded."""

        def shown(head: str, cell: object) -> str:
            if self.in_seconds and isinstance(cell, float):
                return duration(cell)
            return _format(cell, self.digits_of.get(head, self.digits))

        return [list(map(shown, self.heads, row)) for row in self.rows]

    def as_dicts(self) -> list[dict[str, object]]:
        """Return each row as a dict, by head."""
        return [dict(zip(self.heads, row)) for row in self.rows]

    def to_csv(self) -> str:
        """Return the table as CSV, with every digit. A spreadsheet takes none of its text for a formula."""

        def exact(cell: object) -> str:
            return csv_cell(cell) if isinstance(cell, str) else "" if cell is None else str(cell)

        return "".join(",".join(map(exact, row)) + "\n" for row in [self.heads, *self.rows])

    def to_latex(self) -> str:
        """Return the table as a LaTeX `tabular` that needs no package."""
        columns = "".join("r" if self.is_numeric(column) else "l" for column in range(len(self.heads)))
        head, *body = (" & ".join(map(latex.escaped, row)) + r" \\" for row in [self.heads, *self.formatted()])
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        return latex.self_contained("\n".join(lines) + "\n")


def duration(seconds: float) -> str:
    """Return a time with three digits, in s, ms or µs."""
    seconds = float(f"{seconds:.3g}")
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    value = seconds * scale
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:#.3g} {unit}"


def _format(cell: object, digits: int) -> str:
    """Return a cell as text, with thousands separated and control characters spelt out."""
    if isinstance(cell, bool | str):
        return printable(str(cell))
    if isinstance(cell, int):
        return f"{cell:,}"
    if isinstance(cell, float) and 10 ** min(digits, 5) <= abs(cell) < 1e15:  # in full, while every digit is exact
        return f"{cell:,.0f}"
    if isinstance(cell, Number):
        return f"{cell:,.{digits}g}"
    return "-" if cell is None else printable(str(cell))


def traffic_table(traffic: Traffic) -> Table:
    """Return a table of the counts of each step, beside its formula if the run has any."""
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
    """Return a table of the counts of each phase that sent anything."""
    phases = [(name, counts) for name, counts in traffic.phases.items() if counts.messages]
    rows = [
        ("data (not in the total)" if name == "data" else name, c.messages, c.bytes, c.rounds) for name, c in phases
    ]
    return Table(("phase", "messages", "bytes", "rounds"), rows)


def means_table(result: Result) -> Table:
    """Return a table of the means of a result over draws, with their confidence intervals."""
    rate = result.details["rate_unit"]
    names = {"objective": f"objective ({result.details['objective_unit']})", "sum_rate": f"sum rate ({rate})"}
    names |= {"user_rate": f"a user's rate ({rate})", "least_rate": f"least rate ({rate})"}
    means = result.details["draws"]["means"]
    rows = [
        (names.get(name, name), *(known(each[end]) for end in ("mean", "low", "high"))) for name, each in means.items()
    ]
    return Table(("in a draw", "mean", "95% interval from", "to"), rows)


def known(value: float | None) -> float | None:
    """Return the number, or None for NaN, which a table then shows as a cell with no value."""
    return None if value is None or isnan(value) else value
