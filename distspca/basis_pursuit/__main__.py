"""python -m distspca.basis_pursuit"""

import sys
from argparse import Namespace

from distspca.basis_pursuit.lagrangian import inner_settings, run
from distspca.basis_pursuit.options import Options
from distspca.cli.option_flags import add_option_flags, option_values
from distspca.cli.parsing import Parser
from distspca.cli.solver import SolverCommand
from distspca.core.refusals import complaint_of
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.lasso.__main__ import add_problem_flags, facts, load_problem, name_columns, request_of
from distspca.lasso.example import Example

_DESCRIPTION = """Minimise |x|_1 subject to A x = b by an augmented Lagrangian whose steps are LASSO problems. With no
data flags it recovers the sparse x of the LASSO example, without noise."""
_EXAMPLES = """
    mpirun -n 9 python -m distspca.basis_pursuit
    distspca basis_pursuit --matrix A.mtx --target b.mtx --out runs/bp
    distspca basis_pursuit --method block --bits 4 --topology tree --processors 64
"""
_EXAMPLE = Example(noise_variance=0.0)


def _add_flags(parser: Parser) -> None:
    add_problem_flags(parser, _EXAMPLE)
    add_option_flags(parser, Options)


def _options(arguments: Namespace) -> Options:
    """Return the options that the flags state. Raise if they are refused."""
    options = Options(**option_values(arguments, Options))
    inner_settings(options, request_of(arguments))
    return options


def _refusal(arguments: Namespace) -> str | None:
    return complaint_of(lambda: _options(arguments))


def _solve(arguments: Namespace, session: Session) -> Result | None:
    options = _options(arguments)
    problem, names = load_problem(arguments, session, _EXAMPLE)
    return name_columns(run(problem, options, session), names)


COMMAND = SolverCommand(
    "basis_pursuit", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, facts, can_checkpoint=True, refusal=_refusal
)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
