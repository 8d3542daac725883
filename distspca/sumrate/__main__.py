"""python -m distspca.sumrate: maximise the weighted sum rate of an interference channel."""

import sys
from argparse import ArgumentTypeError, Namespace
from dataclasses import replace
from pathlib import Path

from distspca.cli.channel_flags import add_source_flags, add_wireless_flags, agree_on_rule
from distspca.cli.option_flags import option_values
from distspca.cli.parsing import Parser, given, powers
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, cell_tables, network_size
from distspca.core.refusals import complaint_of, first_complaint, refuse
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.io.agreement import agree_on_file
from distspca.io.channels import ChannelFile
from distspca.mimo.command import Generator, add_cell_flags, obtain_draws, run_draws
from distspca.mimo.draws import Draw
from distspca.mimo.model.scenarios import hexagonal_drop, multicarrier_gains, symmetric_channels
from distspca.mimo.reporting import shared_parameters
from distspca.mimo.rules import Rule
from distspca.net.runtime.world import World
from distspca.sumrate.options import Options
from distspca.sumrate.refusals import REFUSALS, Request
from distspca.sumrate.run import given_proximal, run

_DESCRIPTION = """Maximise the weighted sum rate of a MIMO or multi-carrier interference channel by pricing, or by a
baseline. With no arguments it solves the 10-user MIMO example of Scutari et al."""
_EXAMPLES = """
    mpirun -n 11 python -m distspca.sumrate --flow per-bs
    distspca sumrate --method wmmse --users 50 --distance 3 --tol 1e-6
    distspca sumrate --carriers 64 --mask 100mW --method dc
    distspca sumrate --scenario urban-micro --users-per-cell 2 --draws 20 --method accelerated
"""


def _add_flags(parser: Parser) -> None:
    axes = "user,bs,rx,tx or user,bs,carrier (the defaults), draw and carrier"
    scenario = add_source_flags(
        parser, "H (users, base stations, rx, tx) or gains (users, base stations, carriers)", axes
    )
    add_cell_flags(parser, scenario)
    scenario.add_argument("--users", type=int, metavar="K", help="links (default: 10)")
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a receiver (default: 4)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of a transmitter (default: 4; in cells 8)")
    scenario.add_argument("--carriers", type=int, metavar="N", help="single antennas on this many carriers instead")
    length = "of cross links (default: 2; with carriers 3), or between base stations as for ee"
    scenario.add_argument("--distance", type=float, metavar="D", help=length)
    add_wireless_flags(parser, Options)


def _solve(arguments: Namespace, session: Session) -> Result | None:
    """Solve the channels that the flags name, on every rank, and return the result on the leading one."""
    agree_on_rule(arguments, session)
    with session.world.together():
        refuse(REFUSALS, request := _request(arguments))
    rule = request.rule
    default: Generator = symmetric_channels if arguments.carriers is None else multicarrier_gains
    if given(arguments, "cells", "users_per_cell"):
        default = hexagonal_drop
    draws = obtain_draws(arguments, session, default, Options, takes_gains=True)

    options = option_values(arguments, Options)
    if arguments.mask is not None:
        options["mask"], notes = _read_mask(arguments.mask, session.world)
        draws.notes.extend(notes)

    def solve(draw: Draw) -> Result | None:
        own = replace(Options(**options | draw.options), method=rule or arguments.method)
        return run(draw.channels, draws.are_gains, own, session)

    return run_draws(arguments, session, draws, solve, options | (rule.parameters() if rule else {}))


def _request(arguments: Namespace) -> Request:
    """Return what the flags ask for, and what they tell of a generated scenario."""
    is_generated = arguments.channels is None
    return Request(
        options=Options(**option_values(arguments, Options)),
        rule=Rule.of(arguments.method, is_command=True),
        has_antenna_flags=bool(given(arguments, "rx", "tx")),
        are_gains=arguments.carriers is not None if is_generated else None,
        has_shared_cells=(arguments.users_per_cell or 1) > 1 if is_generated else None,
    )


def _read_mask(text: str, world: World) -> tuple[object, list[str]]:
    """Return the spectral mask in watts, from a list of powers or from a file, and the notes on that file."""
    try:
        return powers(text), []
    except ArgumentTypeError:
        agree_on_file(world, Path(text))
        with world.together():
            file = ChannelFile(Path(text))
            mask = file.read(file.pick(["mask"], None, "the name mask"))
        return mask.reshape(-1) if 1 in mask.shape else mask, [f"{text}: {note}" for note in file.notes]


def _refusal(arguments: Namespace) -> str | None:
    """Return why these flags do not go together, or None. It loads a rule, but reads no data."""
    request = _request(arguments)
    return first_complaint(REFUSALS, request) or complaint_of(
        lambda: (shared_parameters(request.options), given_proximal(request.options))
    )


def _facts(result: Result) -> Facts:
    """Yield this problem's own lines and tables of the summary."""
    shape = result.parameters
    size = network_size(result, "cell" if "users" in shape and shape["users"] != shape["cells"] else "link")
    yield "problem", size + (f", {shape['rx']} x {shape['tx']} antennas" if "rx" in shape else "")
    yield from cell_tables(result, {"transmit power (W)": "powers"})


COMMAND = SolverCommand(
    "sumrate", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts, can_checkpoint=True, refusal=_refusal
)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
