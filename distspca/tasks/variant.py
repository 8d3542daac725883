"""A command with its flags: all that is needed to run one solve of a comparison or a sweep."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass

from distspca.cli.solver import SolverCommand


@dataclass(frozen=True)
class Variant:
    """One way to solve a problem. `argv` are the command's flags, without those that say where its output goes."""

    command: SolverCommand
    argv: Sequence[str]

    def parse(self) -> Namespace:
        """Return the values of the command's flags. Raise InputError if it does not take them."""
        return self.command.parse(self.argv)

    def refusal(self) -> str | None:
        """Return why these flags do not go together, or None, without reading data. Flags that do not parse raise."""
        return self.command.refusal(self.parse())

    def with_flags(self, flags: Sequence[str]) -> "Variant":
        """Return this variant with more flags, which override its own."""
        return Variant(self.command, [*self.argv, *flags])
