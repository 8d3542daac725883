"""python -m distspca.ee"""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

from distspca.cli.channel_flags import add_channel_flags, add_flow_flag, obtain_channels
from distspca.cli.method_flags import add_stopping_flags
from distspca.cli.parsing import Parser, given, numbers, powers
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, round_counts, user_table
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.ee.run import METHODS, Settings, run
from distspca.io.channels import INTERFERENCE_AXES, ChannelFile
from distspca.mimo.flows import FLOWS
from distspca.mimo.scenarios import hexagonal_channels

_DESCRIPTION = """Maximise the global (gee) or sum (see) energy efficiency of a MIMO interference channel, and count
what base stations and central unit send. With no arguments it solves the 7-cell example of Yang et al."""
_EXAMPLES = """
    mpirun -n 8 python -m distspca.ee --flow per-bs
    distspca ee --objective see --rate-cost 0.1 --min-rate 3
    distspca ee --channels H.mat --power 46dBm --noise -100dBm --unit bits --out runs/site --mat
    distspca ee --cells 57 --flow relay --json
"""


def _add_flags(parser: Parser) -> None:
    axes = "user,bs,rx,tx (the default); or sionna, or matlab (rx,tx,user,bs)"
    scenario, model = add_channel_flags(parser, "H (K, K, rx, tx), or a cell array H{k,j}", axes, "80")
    scenario.add_argument("--cells", type=int, metavar="K", help="hexagonal cells (default: 7)")
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a user (default: 4)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of a base station (default: 8)")
    scenario.add_argument("--distance", type=float, metavar="D", help="between base stations (default: 20)")
    add = model.add_argument
    add("--objective", choices=("gee", "see"), default="gee", help="ratio of sums, or sum of ratios")
    add("--circuit-power", type=powers, default=Settings.circuit_power, metavar="P", help="a cell's fixed draw")
    add("--rho", type=numbers, default=Settings.rho, help="1 / the amplifier's efficiency")
    add("--rate-cost", type=numbers, metavar="C", help="processing draws C rate^2 watts")
    add("--min-rate", type=numbers, metavar="R", help="a floor on each user's rate")
    add("--weights", type=numbers, metavar="W", help="of the users' rates")
    method = parser.add_argument_group("method")
    method.add_argument("--method", choices=METHODS, default="spca", help="one-round: a single Dinkelbach round")
    method.add_argument("--qos-method", choices=("prices", "dual"), default="prices", help="dual is the paper's")
    add_flow_flag(method, *FLOWS)
    add_stopping_flags(parser, Settings.tol, "bound on what a step can still gain, over the objective")


def _solve(arguments: Namespace, session: Session) -> Result | None:
    def read(file: ChannelFile) -> Any:
        return file.read(file.pick(["H"], arguments.channel_name), INTERFERENCE_AXES, arguments.axes)

    channels = obtain_channels(arguments, session, read, hexagonal_channels, "cells", "rx", "tx", "distance")
    names = [field.name for field in fields(Settings) if field.name != "Q0"]
    return run(channels, Settings(**given(arguments, *names)), session)


def _facts(result: Result) -> Facts:
    shape, unit = result.parameters, result.parameters["unit"]
    antennas = f"{shape['tx']} transmit and {shape['rx']} receive antennas"
    yield "problem", f"{shape['objective'].upper()} of {shape['cells']} cells, {antennas}"
    yield from round_counts(result)
    columns = {f"rate ({unit}/s/Hz)": result.rates, "transmit power (W)": result.powers, "drawn (W)": result.drawn}
    yield user_table(columns | {f"efficiency ({unit}/J/Hz)": result.efficiencies})


COMMAND = SolverCommand("ee", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts, can_checkpoint=True)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
