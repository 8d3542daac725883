"""An argument parser whose complaints are one line, and the value types of our flags."""

import argparse
import re
from collections.abc import Callable
from typing import NoReturn, TypeAlias, TypeVar

from distspca.errors import InputError
from distspca.io.formats.numbers import parse_power
from distspca.net.state import Saved

T = TypeVar("T")
Group: TypeAlias = argparse._ArgumentGroup


class _Help(argparse.RawDescriptionHelpFormatter):
    """Formats --help with the default of each flag that has one."""

    def _get_help_string(self, action: argparse.Action) -> str | None:
        has_default = action.default not in (None, argparse.SUPPRESS, []) and action.default is not False
        return f"{action.help} (default: %(default)s)" if has_default else action.help


class Parser(argparse.ArgumentParser):
    """The parser of every command. It raises `InputError` instead of exiting, and its --help ends with `examples`."""

    keeps_others = False  # whether unknown flags go to `others` instead of being refused

    def __init__(self, prog: str, description: str = "", examples: str = "", usage: str | None = None) -> None:
        epilog = "examples:\n" + "".join(f"  {line.strip()}\n" for line in examples.strip().splitlines())
        # No abbreviations: one that works today would break when a flag is added.
        super().__init__(
            prog, usage, description, epilog if examples else None, formatter_class=_Help, allow_abbrev=False
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -174dBm is a value, not a flag

    def read(self, argv: list[str]) -> argparse.Namespace:
        """Parse a command line, in which flags and positional arguments may be mixed."""
        if not self.keeps_others:
            return self.parse_intermixed_args(argv)
        arguments, others = self.parse_known_args(argv)
        arguments.others = others
        return arguments

    def group(self, title: str) -> Group:
        """Return the group of flags under this heading of --help, which is made if there is none yet."""
        existing = next((each for each in self._action_groups if each.title == title), None)
        return existing or self.add_argument_group(title)

    def flag_names(self) -> list[str]:
        """Return the names of all long flags but --help, as keywords: `max_iter` for --max-iter."""
        return [
            word[2:].replace("-", "_") for word in self._option_string_actions if word[:2] == "--" and word != "--help"
        ]

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def flag_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Wrap a parsing function as a `type` for argparse, which would otherwise replace our error's message."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _one_or_many(parse: Callable[[str], float]) -> Callable[[str], float | list[float]]:
    """Return a flag's type that reads one value, or a list of values between commas."""
    return flag_type(lambda text: [parse(part) for part in text.split(",")] if "," in text else parse(text))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number") from None


numbers = _one_or_many(_number)
powers = _one_or_many(parse_power)
power = flag_type(parse_power)


def given(arguments: argparse.Namespace, *names: str) -> Saved:
    """Return the values of those of the named flags that the user set, which are those that are not None."""
    return {name: vars(arguments)[name] for name in names if vars(arguments)[name] is not None}


def flag(name: str) -> str:
    """Return the flag for a keyword: --max-iter for `max_iter`."""
    return "--" + name.replace("_", "-")
