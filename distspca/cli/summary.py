"""What a person reads after a run."""

from collections.abc import Iterable

import numpy as np

from distspca.cli.printing import print_table, show
from distspca.core.draws import has_draws
from distspca.core.result import Result
from distspca.core.wording import plural
from distspca.report.tables import Table, means_table, traffic_table

Facts = Iterable[tuple[str, str] | Table]
_MOST_ROWS = 60  # about a screen; a longer table shows only its first and last rows
_FIRST_ROWS, _LAST_ROWS = 15, 5


def print_summary(result: Result, facts: Facts) -> None:
    """Print a run's verdict, the problem's own `facts`, which are labelled lines and tables, and the traffic."""
    own = list(facts)
    ranks = result.environment["ranks"]
    lines = [
        ("status", f"{result.status} after {result.iterations:,} {plural('iteration', result.iterations)}"),
        ("objective", f"{result.objective:.12g} {result.details.get('objective_unit', '')}".rstrip()),
        ("certificate", f"{result.certificate:.2e} ({result.certificate_name})"),
        *(fact for fact in own if not isinstance(fact, Table)),
        ("time", f"{result.timing['solve_s']:.3g} s, {f'on {ranks} MPI ranks' if ranks > 1 else 'in one process'}"),
    ]
    if has_draws(result):
        draws = result.details["draws"]
        lines[0] = ("status", f"{result.status}: {draws['converged']:,} of {draws['count']:,} draws converged")
        lines[1] = ("objective", f"{lines[1][1]}, the mean of {draws['averaged']:,} draws")
        lines[2] = ("certificate", f"{lines[2][1]}, the worst")
        own.append(means_table(result))
    show(f"{result.problem} by {result.method}", *(f"  {label:<12} {value}" for label, value in lines))
    for table in own:
        if isinstance(table, Table):
            print()
            print_table(table)
    print()
    print_traffic(result)


def print_traffic(result: Result) -> None:
    """Print the table of a run's traffic, and the notes on it."""
    if result.traffic is None:
        print("No traffic is reported: this method runs in one place, not as a protocol.")
        return
    print_table(traffic_table(result.traffic))
    notes = [result.traffic.formula] if result.traffic.formula else []
    if has_draws(result):
        notes.append("These counts are sums over all draws.")
    if busiest := result.traffic.busiest_node:
        notes.append(f"Busiest node: {busiest.name}, with {busiest.bytes:,} bytes sent and received")
    if notes:
        show("", *notes)


def user_table(columns: dict[str, np.ndarray], of: str = "user") -> Table:
    """Return a table with a row for each user, counted from 1. A long table keeps its two ends; `--out` has it all."""
    listed = zip(*(values.tolist() for values in columns.values()))
    rows: list[tuple[object, ...]] = [(number, *row) for number, row in enumerate(listed, 1)]
    if len(rows) > _MOST_ROWS:
        hidden = len(rows) - _FIRST_ROWS - _LAST_ROWS
        rows[_FIRST_ROWS:-_LAST_ROWS] = [(f"({hidden:,} more)", *["..."] * len(columns))]
    return Table([of, *columns], rows)


def network_size(result: Result, noun: str) -> str:
    """Return a phrase such as "7 cells" or "7 cells, 21 users, 16 carriers". `noun` is the word for a cell."""
    shape = result.parameters
    sizes = {noun: shape["cells"], "user": result.solution["rates"].shape[-1], "carrier": shape.get("carriers", 1)}
    usual = {"user": shape["cells"], "carrier": 1}
    return ", ".join(f"{size:,} {plural(name, size)}" for name, size in sizes.items() if size != usual.get(name))


def cell_tables(result: Result, of_stations: dict[str, str]) -> Facts:
    """Yield the tables of users and base stations: one if base station k serves just user k, and none with draws.

    `of_stations` maps the heads of the base stations' columns to entries of the solution.
    """
    if has_draws(result):
        return
    rates = {f"rate ({result.details['rate_unit']})": result.solution["rates"]}
    stations = {head: result.solution[name] for head, name in of_stations.items()}
    serving, count = result.solution["serving"], len(result.solution["powers"])
    if np.array_equal(serving, np.arange(count)):
        yield user_table(rates | stations)
    else:
        yield user_table({"base station": serving + 1} | rates)
        yield user_table({"users": np.bincount(serving, minlength=count)} | stations, "base station")


def round_counts(result: Result) -> Facts:
    """Yield the line that counts the coordinator's requests by kind. A request and its replies take several rounds."""
    if rounds := result.details.get("rounds"):
        yield "requests", ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in rounds.items())
