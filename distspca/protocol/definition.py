"""A user's protocol with all its options, checked."""

import inspect
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TypeGuard

from distspca.core import checks
from distspca.core.monitor import Limits
from distspca.core.options import KeywordError
from distspca.core.users_code import name_of
from distspca.errors import InputError
from distspca.io.resuming import digest_of
from distspca.net.faults import Edge, Faults
from distspca.net.graph import Graph
from distspca.net.messages.kinds import Message, Stop
from distspca.net.state import Saved
from distspca.protocol import edges
from distspca.protocol.coding import Codecs, Coding
from distspca.protocol.keywords import (
    DATA,
    MONITOR,
    defaults_of,
    keywords_of,
    recorded,
    taken_by,
    takes_any_keyword,
)

Program = Callable[..., Awaitable[object]]
Measure = Callable[..., object]
SHARED = ("tol", "max_iter", "seed")  # options of the run that a program is given too, if it has such a keyword
DEFAULTS = {"tol": 1e-6, "max_iter": 10_000, "seed": 0}
_RESERVED = (
    "graph",
    "messages",
    "measure",
    "problem",
    "codecs",
    "loss",
    "delay",
    "unreliable",
    "sizes",
    "is_complex",
    "comm",
    "callback",
    "timeout",
    "checkpoint",
    "checkpoint_every",
    "processors",
    "how",
    "is_built_in",
)


@dataclass(frozen=True, kw_only=True)
class Definition:
    """The arguments of `run` that say what is run. `options` are the keywords of the user's own functions."""

    program: Program
    graph: Graph
    messages: Iterable[type] | None = None
    measure: Measure | None = None
    problem: str | None = None
    codecs: Codecs | None = None
    loss: float | Mapping[Edge, float] = 0.0
    delay: int | Mapping[Edge, int] = 0
    unreliable: Iterable[type] | None = None
    sizes: Mapping[str, int] = field(default_factory=dict)
    is_complex: bool = False
    options: Mapping[str, object] = field(default_factory=dict)
    set_up: Mapping[str, object] = field(default_factory=dict)  # the keywords that the graph and the codecs came from
    # For a built-in problem: its parameters, what each node is given beside the options, and the name of the error.
    stated: Saved = field(default_factory=dict)
    data_of: Callable[[int], object] | None = None
    certificate_name: str = "error"

    def check(self) -> None:
        """Raise InputError if anything is amiss that can be told before the run."""
        check_program(self.program)
        if not isinstance(self.graph, Graph):
            raise InputError(f"graph must be a Graph, such as ring(8) or star(8), and is a {type(self.graph).__name__}")
        if self.measure is not None and not callable(self.measure):
            raise InputError("measure must be a function of the nodes' x, which returns the objective and the error")
        if self.problem is not None and not (isinstance(self.problem, str) and self.problem):
            raise InputError(f"problem must be a name, got {self.problem!r}")
        known = [*self._keywords, *SHARED, *_RESERVED]
        for name in self.options.keys() - known if not takes_any_keyword(self.program) else ():
            raise KeywordError(f"{self.name} has no keyword {name!r}{checks.suggestion(name, known)}")
        for name in self._keywords.keys() & _RESERVED:
            raise InputError(f"the keyword {name!r} is the run's own; give that of your function another name")
        for name in self._keywords.keys() - self.values.keys() - ({DATA} if self.data_of else set()):
            raise KeywordError(f"{self.name} needs a value for {name!r}")
        _ = self.limits
        self.coding.refuse_losses(self.faults.steps if self.faults is not None and self.faults.loss else frozenset())

    @property
    def name(self) -> str:
        """The result's `method`."""
        return name_of(self.program)

    @cached_property
    def has_monitor(self) -> bool:
        """Whether the program decides for itself when to stop."""
        return MONITOR in keywords_of(self.program)

    @cached_property
    def values(self) -> dict[str, object]:
        """The value of every keyword, given or not."""
        return {**DEFAULTS, **defaults_of(self._keywords.values()), **self.options}

    @cached_property
    def limits(self) -> Limits:
        tol, max_iter = self.values["tol"], self.values["max_iter"]
        return Limits(checks.number("tol", tol), checks.count("max_iter", max_iter, least=0))

    @cached_property
    def seed(self) -> int:
        seed = self.values["seed"]
        return 0 if seed is None else checks.count("seed", seed, least=0)

    @cached_property
    def kinds(self) -> list[type[Message]]:
        """The kinds of message, `Stop` among them."""
        return kinds_of(self.program, self.messages)

    @cached_property
    def coding(self) -> Coding:
        return Coding({} if self.codecs is None else self.codecs, self.kinds)

    @cached_property
    def faults(self) -> Faults | None:
        return edges.faults_of(self.graph, self.kinds, self.loss, self.delay, self.unreliable, self.seed)

    @cached_property
    def program_keywords(self) -> dict[str, object]:
        """What the program is called with, beside the node."""
        if not takes_any_keyword(self.program):
            return taken_by(self.program, self.values)
        own = {name: value for name, value in self.options.items() if name not in SHARED}
        return own | taken_by(self.program, self.values)

    @cached_property
    def measure_keywords(self) -> dict[str, object]:
        """What the measure is called with, beside the nodes' x. These keywords are part of the problem."""
        return {} if self.measure is None else taken_by(self.measure, self.values)

    def parameters(self) -> Saved:
        """Return what a result records. Its entry `how` names those that say how the problem is solved."""
        graph, faults = self.graph, self.faults
        how: Saved = {name: recorded(value) for name, value in {**self.set_up, **self.program_keywords}.items()}
        how |= {"graph": str(graph), "processors": graph.nodes - graph.has_centre} | asdict(self.limits)
        if (listed := graph.listed_edges()) is not None:
            how["edges"] = digest_of(listed)
        if self.coding.codecs:
            how |= {"codecs": self.coding.describe()} | ({"bits": self.coding.bits} if self.coding.bits else {})
        if faults is not None:
            how |= {"loss": edges.describe(faults.loss), "delay": edges.describe(faults.delay)}
            how["unreliable"] = sorted(faults.steps)
        if self.coding.codecs or faults is not None:
            how["random_seed"] = self.seed
        problem = {name: recorded(value) for name, value in self.measure_keywords.items()} | self.stated
        problem |= {"is_built_in": True} if self.stated else {}
        return how | problem | {"how": sorted(how.keys() - problem.keys())}

    @cached_property
    def _keywords(self) -> dict[str, inspect.Parameter]:
        of_measure = {} if self.measure is None else keywords_of(self.measure)
        of_program = {name: each for name, each in keywords_of(self.program).items() if name != MONITOR}
        lacking = {name: each for name, each in of_measure.items() if name in of_program and _lacks(of_program[name])}
        return of_measure | of_program | lacking


def _lacks(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty


def check_program(program: object) -> None:
    """Raise InputError unless this is a coroutine function that takes a node."""
    if not callable(program) or not any(map(inspect.iscoroutinefunction, (program, type(program).__call__))):
        raise InputError(f"the program must be a function defined with `async def`, and {name_of(program)} is not")
    if not inspect.signature(program).parameters:
        raise InputError(f"the first parameter of {name_of(program)} must be the node")


def kinds_of(program: Program, messages: Iterable[type] | None) -> list[type[Message]]:
    """Return the kinds of message that are listed, or else those that the program can see by name; and `Stop`."""
    if isinstance(messages, type):
        messages = [messages]
    kinds: dict[str, type[Message]] = {}
    for kind in [*(_in_sight(program) if messages is None else messages), Stop]:
        if not _is_kind(kind):
            raise InputError(f"{name_of(kind)} is not a kind of message; declare its class with @message")
        if kinds.setdefault(kind.step.name, kind) is not kind:
            raise InputError(f"two kinds of message are called {kind.step.name!r}; list yours in messages=")
    return list(kinds.values())


def _is_kind(value: object) -> TypeGuard[type[Message]]:
    return isinstance(value, type) and issubclass(value, Message) and hasattr(value, "step")


def _in_sight(program: Program) -> list[type]:
    """Return the kinds among the globals of the program's module, and among the variables that it encloses."""
    function = inspect.unwrap(getattr(program, "func", program))
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        function = type(function).__call__
    names = function.__globals__ | dict(inspect.getclosurevars(function).nonlocals)
    return [value for value in names.values() if _is_kind(value)]
