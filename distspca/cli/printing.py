"""Lines and tables on a terminal or in a log."""

import sys

from distspca.io.printable import printable
from distspca.report.tables import Table

_LOG_WIDTH = 200  # characters: a log has no width of its own, and Rich's 80 would fold our tables


def show(*lines: str) -> None:
    """Print lines with their control characters spelt out. Use it for anything that may quote a file or its name."""
    print("\n".join(map(printable, lines)))


def print_table(table: Table) -> None:
    """Print a table with its numbers aligned to the right and its control characters spelt out."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, head in enumerate(table.heads):
        grid.add_column(printable(head), justify="right" if table.is_numeric(column) else "left", overflow="fold")
    for row in table.formatted():
        grid.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _LOG_WIDTH)
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
