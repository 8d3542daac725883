"""The flags for stopping and for step rules."""

from distspca.cli.parsing import Group, Parser
from distspca.core.steps import STEP_NAMES


def add_stopping_flags(parser: Parser, tol: float | None, meaning: str, max_iter: int | None = 10_000) -> Group:
    group = parser.add_argument_group("stopping")
    group.add_argument("--tol", type=float, default=tol, help=f"{meaning}; 0 runs exactly --max-iter updates")
    group.add_argument("--max-iter", type=int, default=max_iter, metavar="N", help="most updates")
    return group


def add_step_flags(group: Group, default: str, constant: str, decay: str) -> None:
    add = group.add_argument
    add("--step", choices=STEP_NAMES, default=default, metavar="RULE", help=", ".join(STEP_NAMES))
    add("--step-size", type=float, metavar="SIZE", help=f"the constant step (default: {constant}), or the first one")
    add("--step-decay", type=float, metavar="D", help=f"diminishing: step <- step (1 - D step) (default: {decay})")
