"""A built-in problem that a user's protocol can be set to solve, on the data flags of that problem's command."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from distspca.cli.parsing import Parser
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.protocol.definition import Definition

# Each module has a `BuiltIn` called FOR_OWN_PROTOCOLS. It is loaded by name, as the solvers' commands are.
_MODULES = {"lasso": "distspca.lasso.command"}


@dataclass(frozen=True)
class BuiltIn:
    """`add_flags` adds those that say what to solve, --processors and --seed among them.

    `pose` reads the problem, collectively. It returns the definition with each node's data and a measure, and a
    function that gives the result the entries that the problem's own results have.
    """

    add_flags: Callable[[Parser], None]
    pose: Callable[[Definition, Namespace, Session], tuple[Definition, Callable[[Result], None]]]


def built_in_problem(name: str | None) -> BuiltIn | None:
    """Return the built-in problem of this name, if there is one that takes a user's protocol."""
    if name not in _MODULES:
        return None
    found: BuiltIn = import_module(_MODULES[name]).FOR_OWN_PROTOCOLS
    return found
