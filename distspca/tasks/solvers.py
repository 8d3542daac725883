"""The solver commands by name."""

from importlib import import_module

from distspca.cli.solver import SolverCommand
from distspca.core import checks

SOLVERS = ("lasso", "basis_pursuit", "ee", "sumrate", "bc", "uplink")


def solver_command(name: object) -> SolverCommand:
    name = checks.choice("the command", name.replace("-", "_") if isinstance(name, str) else name, SOLVERS)
    command: SolverCommand = import_module(f"distspca.{name}.__main__").COMMAND
    return command
