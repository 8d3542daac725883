"""What a person reads after a run."""

from collections.abc import Iterable

import numpy as np

from distspca.cli.printing import print_table, show
from distspca.core.result import Result
from distspca.report.tables import Table, traffic_table

Facts = Iterable[tuple[str, str] | Table]


def print_summary(result: Result, facts: Facts) -> None:
    """`facts` are the problem's own labelled lines and tables."""
    own = list(facts)
    ranks = result.environment["ranks"]
    lines = [
        ("status", f"{result.status} after {result.iterations:,} iteration{'s' * (result.iterations != 1)}"),
        ("objective", f"{result.objective:.12g} {result.details.get('objective_unit', '')}".rstrip()),
        ("certificate", f"{result.certificate:.2e} ({result.certificate_name})"),
        *(fact for fact in own if not isinstance(fact, Table)),
        ("time", f"{result.timing['solve_s']:.3g} s, {f'on {ranks} MPI ranks' if ranks > 1 else 'in one process'}"),
    ]
    show(f"{result.problem} by {result.method}", *(f"  {label:<12} {value}" for label, value in lines))
    for table in own:
        if isinstance(table, Table):
            print()
            print_table(table)
    print()
    if result.traffic is None:
        print("No traffic is reported: this method runs in one place, not as a protocol.")
        return
    print_table(traffic_table(result.traffic))
    notes = [result.traffic.formula] if result.traffic.formula else []
    if busiest := result.traffic.busiest_node:
        notes.append(f"Busiest node: {busiest.name}, with {busiest.bytes:,} bytes sent and received")
    if notes:
        show("", *notes)


def user_table(columns: dict[str, np.ndarray]) -> Table:
    rows = zip(*(values.tolist() for values in columns.values()))
    return Table(["user", *columns], [(user, *row) for user, row in enumerate(rows, 1)])


def round_counts(result: Result) -> Facts:
    """The requests of an algorithm on base stations, which are rounds of messages unless it ran centrally."""
    if rounds := result.details.get("rounds"):
        yield "rounds", ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in rounds.items())
