"""Finds a solver's command by its name, and holds all that a comparison knows about each built-in problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

from distspca.cli.solver import SolverCommand
from distspca.core import checks


@dataclass(frozen=True)
class Traits:
    """What a comparison needs to know about a problem. The defaults hold for one that is not built in."""

    usual: Sequence[str] = ("",)  # the flags of each variant that is compared if the user names none
    is_minimised: bool = True
    starts_from_zero_fit: bool = False  # the first objective is about |b|^2 / 2, which gives the problem a scale
    compiled_methods: Sequence[str] = ()  # their first run also compiles or loads kernels
    plots_signaling: bool = False  # --out gets a plot of the objective against bytes


_FLOWS = ("--flow cran", "--flow per-bs", "--flow relay")
_LASSO_METHODS = ("stela", "accelerated", "block", "working-set", "fista", "admm", "collect")
_COMPILED = ("block", "working-set", "collect")
SOLVERS = {
    "lasso": Traits(
        [f"--method {name}" for name in _LASSO_METHODS], starts_from_zero_fit=True, compiled_methods=_COMPILED
    ),
    "basis_pursuit": Traits(["--method working-set", "--method stela"], compiled_methods=_COMPILED),
    "ee": Traits(_FLOWS, is_minimised=False, plots_signaling=True),
    "sumrate": Traits(
        [f"--method {name} --flow per-bs" for name in ("sjbr", "wmmse", "mdp")],
        is_minimised=False,
        plots_signaling=True,
    ),
    "bc": Traits(["--step exact", "--step diminishing"], is_minimised=False),
    "uplink": Traits(_FLOWS, is_minimised=False),
}


def traits_of(problem: str) -> Traits:
    """Return the traits of a problem, named as by its command or in its result."""
    return SOLVERS.get(problem, Traits())


def solver_command(name: object) -> SolverCommand:
    """Return the command of that name. Raise InputError if there is none."""
    name = checks.choice("the command", name.replace("-", "_") if isinstance(name, str) else name, tuple(SOLVERS))
    command: SolverCommand = import_module(f"distspca.{name}.__main__").COMMAND
    return command
