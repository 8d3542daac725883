"""The flags that all wireless commands share."""

from argparse import Namespace
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Any

from distspca.cli.parsing import Parser, flag, given, powers
from distspca.cli.resuming import note_files
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.channels import ChannelFile

EACH = "one value or a comma-separated list"


def add_channel_flags(parser: Parser, holds: str, axes: str | None, power: str) -> tuple[Any, Any]:
    """Returns the groups for a generated scenario's flags and for the model's."""
    add = parser.add_argument_group("channels from a file").add_argument
    add("--channels", type=Path, metavar="FILE", help=f"{holds}, in .npy, .npz, .mat or HDF5")
    add("--channel-name", metavar="NAME", help="the variable to use, if there is doubt")
    parser.set_defaults(axes=None)
    if axes is not None:
        add("--axes", metavar="ORDER", help=f"the file's axes: any order of {axes}")
    scenario = parser.add_argument_group("or a generated scenario")
    scenario.add_argument("--seed", type=int, default=0, help="of the random channels")
    model = parser.add_argument_group(f"model (powers as 40, 40W, 100mW, 46dBm or 16dBW; per user, {EACH})")
    model.add_argument("--power", type=powers, metavar="P", help=f"transmit power budget (default: {power})")
    model.add_argument("--noise", type=powers, metavar="P", help="noise power (default: 1)")
    model.add_argument("--unit", choices=("nats", "bits"), default="nats", help="of all rates, given and reported")
    return scenario, model


def add_flow_flag(group: Any, *flows: str) -> None:
    help_text = "cran: solve centrally; per-bs: base stations talk directly; relay: through the central unit"
    group.add_argument("--flow", choices=flows, default="cran", help=help_text)


def obtain_channels(
    arguments: Namespace,
    session: Session,
    read: Callable[[ChannelFile], Any],
    generate: Callable[..., Any],
    *sizes: str,
) -> Any:
    """From the file if there is one, else generated from the flags named in `sizes`."""
    chosen = given(arguments, *sizes)
    if arguments.channels is None:
        for name in given(arguments, "axes", "channel_name"):
            raise InputError(f"{flag(name)} says how to read a file, but no --channels is given")
        scenario = signature(generate).bind(**chosen, seed=arguments.seed)
        scenario.apply_defaults()
        session.source = dict(scenario.arguments)
        return generate(**scenario.arguments)
    for name in chosen:
        raise InputError(f"{flag(name)} is for a generated scenario, and does not go with --channels")
    session.source = given(arguments, "axes", "channel_name")
    note_files(session, [arguments.channels])
    with session.world.together():
        return read(ChannelFile(arguments.channels))
