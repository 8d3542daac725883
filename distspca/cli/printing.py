"""Lines and tables on a terminal or in a log."""

import sys

from distspca.io.printable import printable
from distspca.report.tables import Table


def show(*lines: str) -> None:
    """For anything that may quote a file or its name."""
    print("\n".join(map(printable, lines)))


def print_table(table: Table) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, head in enumerate(table.heads):
        grid.add_column(printable(head), justify="right" if table.is_numeric(column) else "left", overflow="fold")
    for row in table.formatted():
        grid.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
