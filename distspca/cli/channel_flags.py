"""The flags that all wireless commands share."""

from argparse import Namespace, _ArgumentGroup
from collections.abc import Callable
from dataclasses import make_dataclass
from functools import cache
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar, get_args, get_origin

from distspca.cli.option_flags import add_option_flags
from distspca.cli.parsing import Parser, flag, given, numbers, power, powers
from distspca.cli.sources import note_files
from distspca.core.options import declared, option
from distspca.core.rule_files import RuleFile
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.agreement import agree_on_file
from distspca.io.channels import ChannelFile

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T")
# By the word in an option's annotation.
_READERS: dict[str, Callable[[str], object]] = {"numbers": numbers, "powers": powers, "power": power, "text": str}


def add_source_flags(parser: Parser, holds: str, axes: str | None) -> _ArgumentGroup:
    """Add the flags that say where the channels come from, and return the group for a generated scenario's flags.

    `holds` and `axes` describe a file's contents and its axes in --help. Without `axes` there is no --axes.
    """
    add = parser.add_argument_group("channels from a file").add_argument
    add("--channels", type=Path, metavar="FILE", help=f"{holds}, in .npy, .npz, .mat or HDF5")
    add("--channel-name", metavar="NAME", help="the variable to use, if there is doubt")
    parser.set_defaults(axes=None)
    if axes is not None:
        presets = "sionna-rt, sionna-phy, sionna, or matlab (rx,tx,user,bs)"
        add("--axes", metavar="ORDER", help=f"those that the file has, in its order, of {axes}; or {presets}")
    scenario = parser.add_argument_group("or a generated scenario")
    scenario.add_argument("--seed", type=int, default=0, help="of the random channels, and of anything else random")
    return scenario


def add_wireless_flags(parser: Parser, options: "type[DataclassInstance]") -> None:
    """Do as `add_option_flags`, for options that hold powers or lists.

    The solvers cannot import the parsers of those, so each option names its parser in its annotation.
    """
    add_option_flags(parser, _with_readers(options))


@cache
def _with_readers(options: type) -> "type[DataclassInstance]":
    """Return the same options, each with the parser that its annotation names. Making a dataclass is slow."""
    entries = []
    for field, about in declared(options):
        reader = _READERS[get_args(field.type)[-1]] if get_origin(field.type) is Annotated else None
        entries.append((field.name, field.type, option(field.default, about.help, about.group, about.metavar, reader)))
    return make_dataclass("Flags", entries)


def agree_on_rule(arguments: Namespace, session: Session) -> None:
    """Check that all ranks have the same file, if --method names one. Collective."""
    if (file := RuleFile.named_by(arguments.method)) is not None:
        agree_on_file(session.world, file.path)


def obtain_channels(
    arguments: Namespace,
    session: Session,
    read: Callable[[ChannelFile], tuple[T, list[str]]],
    generate: Callable[..., T],
    *sizes: str,
) -> tuple[T, list[str]]:
    """Return the channels and notes on them: `read` from --channels, or else generated. Collective.

    `generate` gets the seed, and those of the flags named in `sizes` that the user set.
    """
    if arguments.channels is not None:
        return read_channels(arguments, session, read, *sizes)
    for name in given(arguments, "axes", "channel_name"):
        raise InputError(f"{flag(name)} says how to read a file, but no --channels is given")
    scenario = signature(generate).bind(**given(arguments, *sizes), seed=arguments.seed)
    scenario.apply_defaults()
    session.source = dict(scenario.arguments)
    return generate(**scenario.arguments), []


def read_channels(arguments: Namespace, session: Session, read: Callable[[ChannelFile], T], *sizes: str) -> T:
    """Open --channels on every rank, and return what `read` makes of it. Collective.

    `sizes` names the flags of a generated scenario, which are refused.
    """
    for name in given(arguments, *sizes):
        raise InputError(f"{flag(name)} is for a generated scenario, and does not go with --channels")
    session.source = given(arguments, "axes", "channel_name")
    agree_on_file(session.world, arguments.channels)
    note_files(session, [arguments.channels])
    with session.world.together():
        return read(ChannelFile(arguments.channels))
