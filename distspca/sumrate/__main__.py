"""python -m distspca.sumrate"""

import sys
from argparse import ArgumentTypeError, Namespace
from pathlib import Path

import numpy as np

from distspca.cli.channel_flags import add_source_flags, add_wireless_flags, obtain_channels
from distspca.cli.option_flags import option_values
from distspca.cli.parsing import Parser, given, powers
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, user_table
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.channels import CARRIER_AXES, INTERFERENCE_AXES, ChannelFile
from distspca.mimo.keywords import Matrices
from distspca.mimo.scenarios import multicarrier_gains, symmetric_channels
from distspca.sumrate.options import Options
from distspca.sumrate.run import run

_DESCRIPTION = """Maximise the weighted sum rate of a MIMO or multi-carrier interference channel by pricing, or by a
baseline. With no arguments it solves the 10-user MIMO example of Scutari et al."""
_EXAMPLES = """
    mpirun -n 11 python -m distspca.sumrate --flow per-bs
    distspca sumrate --method wmmse --users 50 --distance 3 --tol 1e-6
    distspca sumrate --carriers 64 --mask 100mW --method dc
"""


def _add_flags(parser: Parser) -> None:
    axes = "user,bs,rx,tx or user,bs,carrier (the defaults); or sionna, or matlab (rx,tx,user,bs)"
    scenario = add_source_flags(parser, "H (K, K, rx, tx) or gains (K, K, carriers)", axes)
    scenario.add_argument("--users", type=int, metavar="K", help="links (default: 10)")
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a receiver (default: 4)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of a transmitter (default: 4)")
    scenario.add_argument("--carriers", type=int, metavar="N", help="single antennas on this many carriers instead")
    scenario.add_argument("--distance", type=float, metavar="D", help="of cross links (default: 2; with carriers 3)")
    add_wireless_flags(parser, Options)


def _solve(arguments: Namespace, session: Session) -> Result | None:
    has_carriers = arguments.carriers is not None

    def read(file: ChannelFile) -> Matrices:
        nonlocal has_carriers
        name = file.pick(["H", "gains"], arguments.channel_name)
        has_carriers = file.holds_carriers(name, arguments.axes)
        return file.read(name, CARRIER_AXES if has_carriers else INTERFERENCE_AXES, arguments.axes)

    if has_carriers and given(arguments, "rx", "tx"):
        raise InputError("--carriers is for single antennas, and does not go with --rx or --tx")
    generate = multicarrier_gains if has_carriers else symmetric_channels
    data = obtain_channels(arguments, session, read, generate, "users", "rx", "tx", "carriers", "distance")
    options = option_values(arguments, Options)
    if arguments.mask is not None:
        options["mask"] = _read_mask(arguments.mask)
    return run(data, has_carriers, Options(**options), session)


def _read_mask(text: str) -> object:
    try:
        return powers(text)
    except ArgumentTypeError:
        file = ChannelFile(Path(text))
        mask = file.read(file.pick(["mask"], None, "the name mask"))
        return mask.reshape(-1) if isinstance(mask, np.ndarray) and 1 in mask.shape else mask


def _facts(result: Result) -> Facts:
    shape = result.parameters
    links = f"{shape['carriers']} carriers" if "carriers" in shape else f"{shape['rx']} x {shape['tx']} antennas"
    yield "problem", f"{shape['cells']} links, {links}"
    yield user_table(
        {f"rate ({shape['unit']}/s/Hz)": result.solution["rates"], "transmit power (W)": result.solution["powers"]}
    )


COMMAND = SolverCommand("sumrate", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
