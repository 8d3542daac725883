"""python -m distspca.uplink: choose the powers of a massive-MIMO uplink for the best energy efficiency."""

import sys
from argparse import Namespace

import numpy as np

from distspca.cli.channel_flags import add_source_flags, add_wireless_flags, obtain_channels
from distspca.cli.option_flags import option_values
from distspca.cli.parsing import Parser
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, round_counts, user_table
from distspca.core import checks
from distspca.core.notes import add_notes
from distspca.core.refusals import first_complaint
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.io.channels import ChannelFile
from distspca.mimo.model.attachment import pairing_notes
from distspca.uplink.model import random_gains
from distspca.uplink.options import Options
from distspca.uplink.refusals import REFUSALS
from distspca.uplink.run import run

_DESCRIPTION = """Choose the users' powers for the best energy efficiency of a massive-MIMO uplink. With no arguments it
solves the 10-user example of Yang and Pesavento."""
_EXAMPLES = """
    mpirun -n 11 python -m distspca.uplink --flow per-bs
    distspca uplink --users 50 --method slbm
    distspca uplink --flow per-bs --bits 4 --starts 5 --checkpoint saved
    distspca uplink --channels gains.mat --power 23dBm --min-power 0dBm --circuit-power 1W
"""


def _add_flags(parser: Parser) -> None:
    scenario = add_source_flags(parser, "w (K, K) and phi (K)", None)
    scenario.add_argument("--users", type=int, metavar="K", help="one in each cell (default: 10)")
    scenario.add_argument("--antennas", type=int, metavar="M", help="of a base station (default: 50)")
    add_wireless_flags(parser, Options)


def _options(arguments: Namespace) -> Options:
    return Options(**option_values(arguments, Options), seed=arguments.seed)


def _solve(arguments: Namespace, session: Session) -> Result | None:
    """Read or generate the gains that the flags name, on every rank, and return the result on the leading one."""

    def read(file: ChannelFile) -> tuple[tuple[np.ndarray, np.ndarray], list[str]]:
        name = file.pick(["w", "W"], arguments.channel_name)
        w, phi = file.read(name), file.read(file.pick(["phi"], "phi", "--channels needs phi beside w, but"))
        if name.split(".")[-1] not in ("w", "W", "gains"):
            file.notes.append(f"{name} is read as w: power gains, not amplitudes. Name it w if that is right.")
        return (w, phi), file.notes

    (w, phi), notes = obtain_channels(arguments, session, read, random_gains, "users", "antennas")
    result = run(w, phi, _options(arguments), session)
    add_notes(result, notes if arguments.channels is None else notes + pairing_notes(checks.finite("w", w)))
    return result


def _facts(result: Result) -> Facts:
    """Yield the line and the table that `uplink` adds to the summary."""
    yield from round_counts(result)
    yield user_table(
        {
            f"rate ({result.parameters['unit']}/s/Hz)": result.solution["rates"],
            "transmit power (W)": result.solution["p"],
        }
    )


def _refusal(arguments: Namespace) -> str | None:
    return first_complaint(REFUSALS, _options(arguments))


COMMAND = SolverCommand(
    "uplink", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts, can_checkpoint=True, refusal=_refusal
)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
