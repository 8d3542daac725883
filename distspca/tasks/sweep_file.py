"""A sweep file: one command, flags that are fixed, and flags that vary."""

import tomllib
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path

from distspca.cli.attempts import digest
from distspca.cli.parsing import Parser, flag
from distspca.cli.solver import SolverCommand
from distspca.cli.sources import Inputs, named_inputs
from distspca.core.checks import suggestion
from distspca.errors import InputError
from distspca.io.atomic import file_stem
from distspca.io.files import read_text, reading
from distspca.tasks.solvers import command_of_method, is_script, solver_command
from distspca.tasks.store import Task
from distspca.tasks.variant import Variant

_Commands = dict[str | None, tuple[SolverCommand, Parser]]  # by the script that is a method; the sweep's own by None
_KEYS = ("command", "out", "fixed", "vary")
_MOST_TASKS = 100_000  # every job parses the flags of all tasks before it starts
_LARGEST_WHOLE = 1e15  # a float below this is written as an integer if it is one; beyond, its last digits are noise


@dataclass(frozen=True)
class Combination(Task):
    """One task of a sweep: its `number` from 0, the values of the flags that vary, and the solve that they give."""

    number: int
    varied: dict[str, object]
    variant: Variant

    def __str__(self) -> str:
        return f"task {self.number} ({self.label})"


@dataclass(frozen=True)
class Sweep:
    """The tasks of a sweep, in order, and the folder for their results."""

    out: Path
    tasks: list[Combination]


def read_sweep(path: Path, out: Path | None) -> Sweep:
    """Return the sweep in a TOML file, with every task's flags checked. `out` overrides the file's own."""
    with reading(path):
        try:
            content = tomllib.loads(read_text(path, None, []))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}") from None
        if unknown := [key for key in content if key not in _KEYS]:
            raise InputError(
                f"unknown key {unknown[0]!r}{suggestion(unknown[0], _KEYS)}; a sweep has {', '.join(_KEYS)}"
            )
        command = solver_command(content.get("command"))
        if not isinstance(content.get("out", ""), str):
            raise InputError("out must be a folder's name, in quotes")
        out = out or Path(content.get("out", f"runs/{path.stem}"))
        fixed, axes = _flags(content.get("fixed", {}), "[fixed]"), _axes(content.get("vary", {}))
        if prod(map(len, axes)) > _MOST_TASKS:
            raise InputError(f"that is {prod(map(len, axes)):,} tasks; the most is {_MOST_TASKS:,}")

        commands: _Commands = {None: (command, command.problem_parser())}
        tasks = []
        for number, combination in enumerate(product(*axes)):
            names = [*fixed, *(name for choice in combination for name in choice)]
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"{twice[0]} is set twice")
            varied = {name: value for choice in combination for name, value in choice.items()}
            variant, inputs = _variant(fixed | varied, commands)
            label = " ".join(f"{name}={_text(value)}" for name, value in varied.items())
            place = out / f"{file_stem(variant.command.label)}-{digest([variant.command.label, variant.argv])}"
            tasks.append(Combination(label, place, number, varied, variant, inputs=inputs))
        if len({task.place for task in tasks}) < len(tasks):
            raise InputError("[vary] lists a value twice")
    return Sweep(out, tasks)


def _variant(values: dict[str, object], commands: _Commands) -> tuple[Variant, Inputs]:
    """Return the solve that has these values of flags, and the files that it reads. Its `method` may be a script."""
    script = method if is_script(method := values.get("method")) else None
    if script not in commands:
        own = command_of_method(script)
        commands[script] = commands[None] if own is None else (own, own.problem_parser())
    command, parser = commands[script]
    if command is not commands[None][0]:
        values = {name: value for name, value in values.items() if name != "method"}
    known = parser.flag_names()
    for name in values:
        if name not in known:  # the parser never sees a key that is set to false
            raise InputError(
                f"unknown key {name!r}{suggestion(name, known)}: {parser.prog} has no {flag(name)} for a sweep"
            )
    argv = [word for name, value in sorted(values.items()) for word in _words(name, value, known)]
    return Variant(command, argv), named_inputs(parser.parse_args(argv))


def _flags(table: object, where: str) -> dict[str, object]:
    """Return a table of the file with its keys as the names of flags: max_iter for --max-iter."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of flags")
    return {name.lstrip("-").replace("-", "_"): value for name, value in table.items()}


def _axes(vary: object) -> list[list[dict[str, object]]]:
    """Return the choices of each entry of [vary]. A list of tables sets several flags together, such as a size."""
    axes = []
    for name, values in _flags(vary, "[vary]").items():
        if not isinstance(values, list) or not values:
            raise InputError(f"[vary] {name} must be a list of values, such as [1, 2]; a single one goes in [fixed]")
        axes.append([_flags(value, name) if isinstance(value, dict) else {name: value} for value in values])
    return axes


def _words(name: str, value: object, known: list[str]) -> list[str]:
    """Return the words of a command line that give the flag this value."""
    if isinstance(value, bool):
        if value:
            return [flag(name)]
        return [flag(f"no_{name}")] if f"no_{name}" in known else []
    if isinstance(value, list) and name in ("blocks", "drop"):
        return [flag(name), *map(str, value)]
    return [f"{flag(name)}={_text(value)}"]


def _text(value: object) -> str:
    """Return a value as a flag takes it."""
    if isinstance(value, list):
        return ",".join(map(_text, value))
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE:
        return str(int(value))
    return str(value)
