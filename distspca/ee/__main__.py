"""python -m distspca.ee: maximise the energy efficiency of a cellular network."""

import sys
from argparse import Namespace
from dataclasses import replace

from distspca.cli.channel_flags import add_source_flags, add_wireless_flags, agree_on_rule
from distspca.cli.option_flags import option_values
from distspca.cli.parsing import Parser
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, cell_tables, network_size, round_counts
from distspca.core.refusals import complaint_of, first_complaint
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.ee.options import Options
from distspca.ee.refusals import REFUSALS, Request, can_resume
from distspca.ee.run import run
from distspca.mimo.command import add_cell_flags, obtain_draws, run_draws
from distspca.mimo.draws import Draw
from distspca.mimo.model.scenarios import hexagonal_drop
from distspca.mimo.reporting import shared_parameters
from distspca.mimo.rules import Rule

_DESCRIPTION = """Maximise the global (gee) or sum (see) energy efficiency of a MIMO interference channel, and count
what base stations and central unit send. With no arguments it solves the 7-cell example of Yang et al."""
_EXAMPLES = """
    mpirun -n 8 python -m distspca.ee --flow per-bs
    distspca ee --objective see --rate-cost 0.1 --min-rate 3
    distspca ee --channels H.mat --power 46dBm --noise -100dBm --unit bits --out runs/site --mat
    distspca ee --cells 57 --flow relay --json
    distspca ee --scenario urban-macro --users-per-cell 3 --draws 20 --method accelerated
"""


def _add_flags(parser: Parser) -> None:
    axes = "user,bs,rx,tx (the default), draw and carrier"
    scenario = add_source_flags(parser, "H (users, base stations, rx, tx), a cell array H{k,j}, or gains", axes)
    add_cell_flags(parser, scenario)
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a user (default: 4)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of a base station (default: 8)")
    between = "between base stations (default: 20; urban: 500 or 200 metres)"
    scenario.add_argument("--distance", type=float, metavar="D", help=between)
    add_wireless_flags(parser, Options)


def _solve(arguments: Namespace, session: Session) -> Result | None:
    """Solve the channels that the flags name, on every rank, and return the result on the leading one."""
    agree_on_rule(arguments, session)
    with session.world.together():
        rule = Rule.of(arguments.method, is_command=True)
    draws, options = obtain_draws(arguments, session, hexagonal_drop, Options), option_values(arguments, Options)

    def solve(draw: Draw) -> Result | None:
        return run(draw.channels, replace(Options(**options | draw.options), method=rule or arguments.method), session)

    stated = options | (rule.parameters() if rule else {})
    return run_draws(arguments, session, draws, solve, stated, can_resume(arguments.method))


def _request(arguments: Namespace) -> Request:
    """Return what the flags ask for, and what they tell of the channels."""
    options = Options(**option_values(arguments, Options))
    is_one_to_one = False if (arguments.users_per_cell or 1) > 1 else None
    return Request(options=options, rule=Rule.of(arguments.method, is_command=True), is_one_to_one=is_one_to_one)


def _refusal(arguments: Namespace) -> str | None:
    """Return why these flags do not go together, or None. It loads a rule, but reads no data."""
    request = _request(arguments)
    return first_complaint(REFUSALS, request) or complaint_of(lambda: shared_parameters(request.options))


def _facts(result: Result) -> Facts:
    """Yield this problem's own lines and tables of the summary."""
    shape = result.parameters
    antennas = f"{shape['tx']} transmit and {shape['rx']} receive antennas"
    yield "problem", f"{shape['objective'].upper()} of {network_size(result, 'cell')}, {antennas}"
    yield from round_counts(result)
    columns = {"transmit power (W)": "powers", "drawn (W)": "drawn"}
    yield from cell_tables(result, columns | {f"efficiency ({result.details['objective_unit']})": "efficiencies"})


COMMAND = SolverCommand(
    "ee",
    _DESCRIPTION,
    _EXAMPLES,
    _add_flags,
    _solve,
    _facts,
    can_checkpoint=True,
    refusal=_refusal,
    can_resume=lambda arguments: can_resume(arguments.method),
)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
