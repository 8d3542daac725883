"""Options that are declared once, as the fields of a dataclass. Keywords, flags, defaults and help come from it."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, field, fields
from types import UnionType
from typing import TYPE_CHECKING, Literal, ParamSpec, TypeVar, Union, cast, get_args, get_origin

from distspca.core import checks
from distspca.errors import InputError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

P = ParamSpec("P")
T = TypeVar("T")
A = TypeVar("A", bound="DataclassInstance")


@dataclass(frozen=True)
class Option:
    """How one option appears in `--help` and in docstrings.

    `group` is the heading under which `--help` lists the flag; without one there is no flag. `parse` reads the flag's
    text, where the field's type does not say how.
    """

    help: str
    group: str | None = None
    metavar: str | None = None
    parse: Callable[[str], object] | None = None


def option(
    default: T,
    help: str,
    group: str | None = None,
    metavar: str | None = None,
    parse: Callable[[str], object] | None = None,
) -> T:
    """Declare a field of a dataclass as an option with this default. The other arguments are those of `Option`."""
    return field(default=default, metadata={"option": Option(help, group, metavar, parse)})


def declared(options: "type[DataclassInstance]") -> list[tuple["Field[object]", Option]]:
    """Return the fields of a dataclass that were declared by `option`, each with its `Option`."""
    return [(each, each.metadata["option"]) for each in fields(options) if "option" in each.metadata]


def alternatives(annotation: object) -> tuple[object, ...]:
    """Return the members of a union type, or any other type by itself."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def choices(annotation: object) -> tuple[str, ...]:
    """Return the words that a `Literal` in this type allows."""
    return tuple(word for each in alternatives(annotation) if get_origin(each) is Literal for word in get_args(each))


def check_choices(options: "DataclassInstance") -> None:
    """Refuse a value that is neither one of its field's choices nor of another type that the field allows."""
    for each, words, others in _with_choices(type(options)):
        value = vars(options)[each]
        if isinstance(value, str) and value in words:  # the usual case; a protocol among `others` is slow to test
            continue
        if not isinstance(value, others):
            checks.choice(each, value, words)


def _with_choices(options: "type[DataclassInstance]") -> list[tuple[str, tuple[str, ...], tuple[type, ...]]]:
    """Return (name, choices, other allowed types) for each field that has choices."""
    if options not in _CHOICES:
        _CHOICES[options] = [
            (each.name, choices(each.type), tuple(kind for kind in alternatives(each.type) if isinstance(kind, type)))
            for each in fields(options)
            if choices(each.type)
        ]
    return _CHOICES[options]


_CHOICES: dict[type, list[tuple[str, tuple[str, ...], tuple[type, ...]]]] = {}


def narrowed(given: "DataclassInstance", kind: type[A], **changes: object) -> A:
    """Make a `kind` from the fields that it shares with `given`, and from the `changes`."""
    return kind(**{each.name: vars(given)[each.name] for each in fields(kind) if each.name in vars(given)} | changes)


class KeywordError(InputError, TypeError):
    """A misspelt keyword is bad input, and is also what Python calls a TypeError."""


def called_with(arguments: Callable[P, A]) -> Callable[[Callable[[A], T]], Callable[P, T]]:
    """Return a decorator that gives a function the parameters of the dataclass `arguments`.

    Callers, type checkers and `help` all see those, and the function gets them as one such object. `{options}` in its
    docstring becomes their descriptions.
    """
    signature, kind = inspect.signature(arguments), cast("type[A]", arguments)

    def decorate(function: Callable[[A], T]) -> Callable[P, T]:
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            for name in kwargs.keys() - signature.parameters.keys():
                hint = checks.suggestion(name, signature.parameters)
                raise KeywordError(f"{function.__name__} has no option {name!r}{hint}")
            return function(arguments(*args, **kwargs))

        call.__name__, call.__qualname__, call.__module__ = (
            function.__name__,
            function.__qualname__,
            function.__module__,
        )
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", _describe(kind))
        vars(call)["__signature__"] = signature.replace(return_annotation=function.__annotations__["return"])
        return call

    return decorate


def _describe(options: "type[DataclassInstance]") -> str:
    """Return the options as the entries of a NumPy-style Parameters section."""
    entries = []
    for each, about in declared(options):
        words = "{" + ", ".join(map(repr, choices(each.type))) + "}, " if choices(each.type) else ""
        default = "optional" if each.default in (None, MISSING) else f"default {each.default!r}"
        sentence = about.help.rstrip(".") + "."
        entries += [f"{each.name} : {words}{default}", textwrap.indent(textwrap.fill(sentence, 100), "    ")]
    return "\n".join(entries)
