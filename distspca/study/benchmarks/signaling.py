"""Bytes against rounds at equal accuracy: the trade-off from which a user of LASSO chooses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distspca import lasso
from distspca.io.atomic import check_writable, write_file
from distspca.io.formats.variables import Array
from distspca.lasso.options import MethodName
from distspca.report.tables import Table
from distspca.study.benchmarks.lasso_peers import make_case, read_data
from distspca.study.benchmarks.measuring import geometric_mean, relative_gap, require

BITS: dict[MethodName, tuple[int, ...]] = {
    "stela": (64, 32, 8),
    "accelerated": (64, 32, 8),
    "block": (64, 32, 3),
    "working-set": (64, 32, 4),
    "collect": (64, 32),
}
_SHARE_COLUMNS = ("working-set", "collect")
_CASES, _GAP, _PROCESSORS = "ABEF", 1e-6, 8
_MOST_STELA, _MOST_OTHERS = 2000, 10_000  # iterations; plain STELA can crawl for hours on real data


@dataclass(frozen=True)
class Cost:
    """What one run spent, and how it ended."""

    iterations: int
    rounds: int
    bytes: int
    status: str

    @property
    def converged(self) -> bool:
        return self.status == "converged"


Costs = Mapping[tuple[MethodName, int], Cost]  # of one problem, by method and bits


def measure(name: str, A: Array, b: np.ndarray, mu: float | None = None) -> Costs:
    """Solve a problem by each method at each precision in `BITS`, and return the costs.

    Without a mu, the problem has an intercept and a mu ratio of 0.1.
    """
    costs, intercept = {}, mu is None
    for method, precisions in BITS.items():
        for bits in precisions:
            result = lasso.solve(
                A,
                b,
                mu,
                intercept=intercept,
                method=method,
                bits=bits,
                tol=_GAP,
                max_iter=_MOST_STELA if method == "stela" else _MOST_OTHERS,
                processors=min(_PROCESSORS, A.shape[1]),
            )
            if result.status == "converged":
                gap = relative_gap(A, b, result.details["mu"], result.x, result.intercept if intercept else None)
                require(gap <= 1.01 * _GAP, f"the gap of {method} at {bits} bits on {name} is {gap:.3g}")
            assert result.traffic is not None
            total = result.traffic.total
            costs[method, bits] = Cost(result.iterations, total.rounds, total.bytes, result.status)
    return costs


def cost_table(problems: Mapping[str, Costs]) -> Table:
    """Return a row for each run, with its factors of saving on Fig. 5.

    A run that did not converge has no factor. Where Fig. 5 did not, the factors are lower bounds.
    """
    rows = []
    for name, costs in problems.items():
        fig5 = costs["stela", 64]
        for run, cost in costs.items():
            factors = (fig5.rounds / cost.rounds, fig5.bytes / cost.bytes) if cost.converged else (None, None)
            note = cost.status if not cost.converged else "" if fig5.converged else "factors are lower bounds"
            rows.append((name, *run, cost.iterations, cost.rounds, cost.bytes, *factors, note))
    heads = ("case", "method", "bits", "iterations", "rounds", "bytes", "times fewer rounds", "times fewer bytes")
    return Table((*heads, "note"), rows, 3)


def factor_table(problems: Sequence[Costs]) -> Table:
    """Return the saving on Fig. 5 and the price of few bits, as geometric mean and worst case over the problems."""
    rows = []
    for method, bits in problems[0]:
        runs = [(costs[method, bits], costs["stela", 64], costs[method, 64]) for costs in problems]
        factors = (
            ([fig5.bytes / own.bytes for own, fig5, _ in runs], min),
            ([fig5.rounds / own.rounds for own, fig5, _ in runs], min),
            ([own.iterations / exact.iterations for own, _, exact in runs], max),
            ([own.rounds / exact.rounds for own, _, exact in runs], max),
        )
        cells = [cell for each, worst in factors for cell in (geometric_mean(each), worst(each))]
        rows.append((method, bits, "sent" if method in _SHARE_COLUMNS else "private", *cells))
    names = ("times fewer bytes", "times fewer rounds", "iterations / 64 bits'", "rounds / 64 bits'")
    return Table(("method", "bits", "columns", *(head for name in names for head in (name, "worst"))), rows, 3)


def draw(panels: Mapping[str, Sequence[Costs]], folder: Path) -> None:
    """Plot bytes against rounds, in signaling.png and signaling.pdf.

    A panel shows the geometric mean of its problems.
    """
    from distspca.report.plotting import render, styled
    from distspca.report.trade_off import Point, trade_off_figure

    def point(problems: Sequence[Costs], method: MethodName, bits: int) -> Point:
        runs = [costs[method, bits] for costs in problems]
        rounds, size = geometric_mean([run.rounds for run in runs]), geometric_mean([run.bytes for run in runs])
        return Point(method, bits, rounds, size, method not in _SHARE_COLUMNS, all(run.converged for run in runs))

    with styled():
        figure = trade_off_figure({title: [point(each, *run) for run in each[0]] for title, each in panels.items()})
        for kind in ("png", "pdf"):
            write_file(folder / f"signaling.{kind}", render(figure, kind))


def signaling(
    files: Sequence[Path], folder: Path, case: Callable[[str], tuple[np.ndarray, np.ndarray, float]] | None = None
) -> Iterator[tuple[str, Table]]:
    """Measure bytes and rounds on the generated cases and the `files`, and write the plot and a CSV to `folder`.

    A file has A and b, or is MATRIX+TARGET. `case` gives A, b and mu for a case's letter, in place of the full-sized
    `make_case`.
    """
    check_writable(folder, "--out")
    data = [read_data(file) for file in files]  # first, so that a wrong name costs no wait
    generated = {name: measure(name, *(case or make_case)(name)) for name in _CASES}
    require(all(cost.converged for costs in generated.values() for cost in costs.values()), "a generated case")
    accuracy = f"To a gap of {_GAP:g} with P = {_PROCESSORS}, set-up and finish included; factors against Fig. 5"
    yield accuracy, cost_table(generated)
    yield "Geometric mean and worst case", factor_table(list(generated.values()))

    names = [path.stem for path, _, _ in data]
    labels = [name if [*names, *_CASES].count(name) == 1 else str(file) for name, file in zip(names, files)]
    real = {label: measure(label, A, b) for label, (_, A, b) in zip(labels, data)}
    if real:
        yield f"With an intercept, at ratio 0.1; stela stops after {_MOST_STELA:,} iterations", cost_table(real)
    panels = {f"cases {', '.join(_CASES)}: geometric mean": list(generated.values())}
    draw(panels | {label: [costs] for label, costs in real.items()}, folder)
    write_file(folder / "signaling.csv", cost_table(generated | real).to_csv())
    yield "Written", Table(("plot and numbers",), [(f"{folder / 'signaling'}.png, .pdf, .csv",)])
