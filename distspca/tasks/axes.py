"""From the flags of `compare` to its variants: every combination of one choice from each axis."""

import shlex
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from distspca.cli.parsing import flag
from distspca.cli.solver import SolverCommand
from distspca.core.rule_files import RuleFile
from distspca.errors import InputError
from distspca.net.codecs.vectors import checked_bits
from distspca.tasks.solvers import command_of_method, is_script, traits_of
from distspca.tasks.variant import Variant

_AXES = ("--flow", "--bits", "--topology", "--fan-out")


@dataclass(frozen=True)
class _Choice:
    """One value on one axis: its part of a run's label and of its flags, and the run's command if it sets one."""

    label: str = ""
    words: Sequence[str] = ()
    command: SolverCommand | None = None


def variants_of(arguments: Namespace, command: SolverCommand) -> tuple[dict[str, Variant], dict[str, str]]:
    """Return the variants to run, and the reason for each combination that is skipped, both by label.

    `command` is that of every run whose choices name no other.
    """
    own = [_from_flags(flags) for flags in arguments.variant] or [_Choice()]
    axes = [*_methods_and_flows(arguments, command), _precisions(arguments), _topologies(arguments)]
    variants, skipped, runnable, reasons = {}, {}, set(), dict[str, str]()
    for combination in product(*(axis or [_Choice()] for axis in axes), own):
        its_command, choices = _taken(combination, command)
        label = " ".join(choice.label for choice in choices if choice.label) or "default"
        variant = Variant(its_command, [*arguments.others, *(word for choice in choices for word in choice.words)])
        if (reason := variant.refusal()) is None:
            variants[label] = variant
            runnable.add(combination[-1].label)
        else:
            skipped[label] = reason
            reasons.setdefault(combination[-1].label, reason)
    for label, reason in reasons.items():
        if label not in runnable:  # flags that no method takes are a mistake
            raise InputError(reason)
    return variants, skipped


def _taken(combination: Sequence[_Choice], usual: SolverCommand) -> tuple[SolverCommand, list[_Choice]]:
    """Return the command of a combination, and the choices that apply to it.

    A script that runs beside another command keeps its own way on an axis for which it has no flag.
    """
    command = next((choice.command for choice in combination if choice.command), usual)
    if command is usual:
        return command, list(combination)
    lacking = set(_AXES) - set(map(flag, command.problem_parser().flag_names()))
    return command, [choice for choice in combination if choice.command or lacking.isdisjoint(choice.words[:1])]


def overruled_notes(common: Sequence[str], variants: Mapping[str, Variant]) -> list[str]:
    """Return a note on each flag that was given for all runs, but that every run overrides."""
    named = {word.partition("=")[0] for word in common}
    given, used = {}, set()
    for variant in variants.values():
        final = vars(variant.parse())
        for name, value in vars(variant.command.parse(common)).items():
            if flag(name) in named:
                given[name] = value
                if final[name] == value:
                    used.add(name)
    unused = [name for name in given if name not in used]
    return [f"note: {flag(name)} {given[name]} is not used, since each run sets its own." for name in unused]


def skipped_note(skipped: Mapping[str, str]) -> str:
    """Return one note that names the skipped combinations, grouped by their reason."""
    groups = {reason: [label for label in skipped if skipped[label] == reason] for reason in skipped.values()}
    return "note: skipping " + "; ".join(f"{', '.join(labels)} ({reason})" for reason, labels in groups.items())


def _methods_and_flows(arguments: Namespace, command: SolverCommand) -> list[list[_Choice]]:
    """Return the axes of --methods and --flows, or the problem's usual variants if the user names none."""
    methods = [_method(text) for text in (*arguments.scripts, *_listed(arguments.methods or None))]
    if command.script is not None and methods and all(choice.command for choice in methods):
        methods.insert(0, _Choice(command.label))  # other scripts are compared with the first
    if len({choice.label for choice in methods}) < len(methods):
        raise InputError("two scripts have the same name; rename one, so that their runs can be told apart")
    flows = [_Choice(name, ("--flow", name)) for name in _listed(arguments.flows or None)]
    if methods or flows or arguments.variant:
        return [methods, flows]
    return [[_from_flags(flags) for flags in traits_of(command.name).usual]]


def _method(text: str) -> _Choice:
    """Return the choice for one entry of --methods: a method, a rule or a script, and perhaps flags for it alone."""
    name, _, flags = text.partition(" ") if not is_script(text) else (text, "", "")
    command, own = command_of_method(name), _from_flags(flags)
    file = RuleFile.named_by(name)
    label = f"{name if file is None else file.name or file.path.stem} {own.label}".rstrip()
    return _Choice(label, own.words if command else ("--method", name, *own.words), command)


def _precisions(arguments: Namespace) -> list[_Choice]:
    """Return the axis of --bits. A precision that all runs share is not part of their labels."""
    precisions = [checked_bits(int(word) if word.isdecimal() else word) for word in _listed(arguments.bits)]
    return [_Choice(f"{bits} bits" if len(precisions) > 1 else "", ("--bits", str(bits))) for bits in precisions]


def _topologies(arguments: Namespace) -> list[_Choice]:
    """Return the axis of --topologies. --fan-out goes to the tree, or if none is listed to every run, to judge it."""
    names = _listed(arguments.topologies)
    fan_out = () if arguments.fan_out is None else ("--fan-out", arguments.fan_out)
    choices = []
    for name in names:
        takes_fan_out = name == "tree" or "tree" not in names
        choices.append(_Choice(name, ("--topology", name, *(fan_out if takes_fan_out else ()))))
    return choices or [_Choice("", fan_out)]


def _from_flags(flags: str) -> _Choice:
    """Return the choice that has these flags, and is labelled by them."""
    try:
        words = shlex.split(flags)
    except ValueError as error:
        raise InputError(f"--variant {flags!r}: {error}") from None
    return _Choice(" ".join(word.removeprefix("--") for word in words if word not in ("--method", "--flow")), words)


def _listed(names: str | None) -> list[str]:
    return [] if names is None else list(dict.fromkeys(name.strip() for name in names.split(",")))
