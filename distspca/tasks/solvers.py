"""Finds a solver's command by its name, and holds all that a comparison knows about each built-in problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TypeGuard

from distspca.cli.scripts import command_of_script
from distspca.cli.solver import SolverCommand
from distspca.errors import InputError


@dataclass(frozen=True)
class Traits:
    """What a comparison needs to know about a problem."""

    usual: Sequence[str] = ("",)  # the flags of each variant that is compared if the user names none
    is_minimised: bool | None = True  # None for a user's problem, of which that is not known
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
    return SOLVERS.get(problem, Traits(is_minimised=None, starts_from_zero_fit=True))


def is_script(name: object) -> TypeGuard[str]:
    """Return whether this names a Python file."""
    return isinstance(name, str) and name.endswith(".py")


def command_of_method(method: object) -> SolverCommand | None:
    """Return the command of a method that is a user's own protocol. Any other gives None."""
    return command_of_script(Path(method)) if is_script(method) else None


def solver_command(name: object) -> SolverCommand:
    """Return the command of that name, or that of a user's script. Raise InputError if there is none."""
    if is_script(name):
        if (own := command_of_script(path := Path(name))) is None:
            raise InputError(
                f"{path} must call distspca.protocol.main, so that `python {path.name} --help` lists its flags"
            )
        return own
    name = name.replace("-", "_") if isinstance(name, str) else name
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"the command must be one of {', '.join(SOLVERS)}, or a .py file; got {name!r}")
    command: SolverCommand = import_module(f"distspca.{name}.__main__").COMMAND
    return command
