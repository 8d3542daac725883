"""python -m distspca.sumrate"""

import sys
from argparse import ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from distspca.cli.channel_flags import add_channel_flags, add_flow_flag, obtain_channels
from distspca.cli.method_flags import add_step_flags, add_stopping_flags
from distspca.cli.parsing import Parser, given, numbers, powers
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, user_table
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.channels import CARRIER_AXES, INTERFERENCE_AXES, ChannelFile
from distspca.mimo.flows import FLOWS
from distspca.mimo.scenarios import multicarrier_gains, symmetric_channels
from distspca.sumrate.run import METHODS, STOPS, Settings, run

_DESCRIPTION = """Maximise the weighted sum rate of a MIMO or multi-carrier interference channel by pricing, or by a
baseline. With no arguments it solves the 10-user MIMO example of Scutari et al."""
_EXAMPLES = """
    mpirun -n 11 python -m distspca.sumrate --flow per-bs
    distspca sumrate --method wmmse --users 50 --distance 3 --tol 1e-6
    distspca sumrate --carriers 64 --mask 100mW --method dc
"""


def _add_flags(parser: Parser) -> None:
    axes = "user,bs,rx,tx or user,bs,carrier (the defaults); or sionna, or matlab (rx,tx,user,bs)"
    scenario, model = add_channel_flags(parser, "H (K, K, rx, tx) or gains (K, K, carriers)", axes, "3dBW")
    scenario.add_argument("--users", type=int, metavar="K", help="links (default: 10)")
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a receiver (default: 4)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of a transmitter (default: 4)")
    scenario.add_argument("--carriers", type=int, metavar="N", help="single antennas on this many carriers instead")
    scenario.add_argument("--distance", type=float, metavar="D", help="of cross links (default: 2; with carriers 3)")
    model.add_argument("--weights", type=numbers, metavar="W", help="of the users' rates")
    model.add_argument(
        "--mask", metavar="P|FILE", help="most power on a carrier: one value, one for each, or (K, carriers)"
    )
    method = parser.add_argument_group("method")
    method.add_argument("--method", choices=METHODS, default="sjbr", metavar="NAME", help=", ".join(METHODS))
    add_flow_flag(method, *FLOWS)
    add_step_flags(method, "diminishing", "0.5", "1e-5; with carriers 0.01")
    method.add_argument("--proximal", type=float, metavar="TAU", help="weight of |X - Q|^2 / 2 (default: 0, or tuned)")
    method.add_argument(
        "--stop",
        choices=STOPS,
        default=Settings.stop,
        help="stationary: also a KKT residual within 10 sqrt(tol) of the objective; change: the paper's test alone",
    )
    add_stopping_flags(parser, Settings.tol, "bound on the sum rate's change in an update", Settings.max_iter)


def _solve(arguments: Namespace, session: Session) -> Result | None:
    has_carriers = arguments.carriers is not None

    def read(file: ChannelFile) -> Any:
        nonlocal has_carriers
        name = file.pick(["H", "gains"], arguments.channel_name)
        has_carriers = file.holds_carriers(name, arguments.axes)
        return file.read(name, CARRIER_AXES if has_carriers else INTERFERENCE_AXES, arguments.axes)

    if has_carriers and given(arguments, "rx", "tx"):
        raise InputError("--carriers is for single antennas, and does not go with --rx or --tx")
    generate = multicarrier_gains if has_carriers else symmetric_channels
    data = obtain_channels(arguments, session, read, generate, "users", "rx", "tx", "carriers", "distance")
    options = given(arguments, *(field.name for field in fields(Settings)))
    if arguments.mask is not None:
        options["mask"] = _read_mask(arguments.mask)
    return run(None if has_carriers else data, data if has_carriers else None, Settings(**options), session)


def _read_mask(text: str) -> Any:
    try:
        return powers(text)
    except ArgumentTypeError:
        file = ChannelFile(Path(text))
        mask: Any = file.read(file.pick(["mask"], None, "the name mask"))
        return mask.reshape(-1) if 1 in getattr(mask, "shape", ()) else mask


def _facts(result: Result) -> Facts:
    shape = result.parameters
    links = f"{shape['carriers']} carriers" if "carriers" in shape else f"{shape['rx']} x {shape['tx']} antennas"
    yield "problem", f"{shape['cells']} links, {links}"
    yield user_table({f"rate ({shape['unit']}/s/Hz)": result.rates, "transmit power (W)": result.powers})


COMMAND = SolverCommand("sumrate", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
