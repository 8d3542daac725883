"""The flags for stopping, of a command that has no options of its own."""

from distspca.cli.parsing import Group, Parser


def add_stopping_flags(parser: Parser, tol: float | None, meaning: str, max_iter: int | None = 10_000) -> Group:
    """Add --tol and --max-iter with these defaults, and return their group. `meaning` says what --tol bounds."""
    group = parser.add_argument_group("stopping")
    group.add_argument("--tol", type=float, default=tol, help=f"{meaning}; 0 runs exactly --max-iter updates")
    group.add_argument("--max-iter", type=int, default=max_iter, metavar="N", help="most updates")
    return group
