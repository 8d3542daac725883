"""Turns what a script has given to `main` into a command: its flags, and the run that they ask for."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from distspca.cli import job
from distspca.cli.outputs import add_output_flags
from distspca.cli.parsing import Parser, flag
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts
from distspca.core import checks, memory
from distspca.core.refusals import complaint_of
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.core.users_code import name_of, users_code
from distspca.errors import InputError
from distspca.io.checkpoints import fingerprint
from distspca.net.codecs.reals import EXACT
from distspca.net.graph import Graph, complete, ring, star, tree
from distspca.protocol.codecs import Quantised
from distspca.protocol.coding import Codecs, Coding
from distspca.protocol.command.built_in import BuiltIn, built_in_problem
from distspca.protocol.command.flags import add_keyword_flag, described_in
from distspca.protocol.definition import DEFAULTS, Definition, check_program
from distspca.protocol.execution import execute
from distspca.protocol.keywords import DATA, MONITOR, defaults_of, keywords_of, taken_by

_GRAPHS: dict[str, Callable[..., Graph]] = {"ring": ring, "star": star, "tree": tree, "complete": complete}
_NODES_IN_ONE_PROCESS = 8
_GRAPH_BYTES = 500  # a node's name, its edges and its place in the tree


@dataclass
class Script:
    """`given` is the script's protocol, before the flags have had their say on it, its graph and its codecs."""

    given: Definition
    graph: Graph | Callable[..., Graph] | None
    codecs: Codecs | Callable[..., Codecs]
    path: Path

    def command(self) -> SolverCommand:
        program = self.given.program
        description = (inspect.getdoc(program) or "").partition("\n\n")[0] if inspect.isfunction(program) else ""
        problem = self.given.problem or self.given.name
        return SolverCommand(
            problem, description, "", self._add_flags, self._solve, _facts, True, self._refusal, self.path
        )

    # The keywords

    @cached_property
    def _built_in(self) -> BuiltIn | None:
        return built_in_problem(self.given.problem) if DATA in keywords_of(self.given.program) else None

    @cached_property
    def _of_the_run(self) -> list[inspect.Parameter]:
        """The keywords of the program and of the measure, but for those that the run fills in."""
        functions = [each for each in (self.given.program, self.given.measure) if callable(each)]
        filled = (MONITOR, DATA) if self._built_in else (MONITOR,)
        return [each for function in functions for each in keywords_of(function).values() if each.name not in filled]

    @cached_property
    def _of_the_set_up(self) -> list[inspect.Parameter]:
        """The keywords of the functions that make the graph and the codecs."""
        of_graph = keywords_of(self.graph) if callable(self.graph) else {}
        of_codecs = keywords_of(self.codecs, skipped=0) if callable(self.codecs) else {}
        return [*of_graph.values(), *of_codecs.values()]

    @cached_property
    def _keywords(self) -> dict[str, inspect.Parameter]:
        keywords: dict[str, inspect.Parameter] = {}
        for each in (*self._of_the_run, *self._of_the_set_up):
            keywords.setdefault(each.name, each)
        return keywords

    @cached_property
    def _defaults(self) -> dict[str, object]:
        return {**DEFAULTS, **defaults_of([*self._of_the_run, *self._of_the_set_up]), **self.given.options}

    def _values(self, arguments: Namespace) -> dict[str, object]:
        """Return the value of every keyword: that of its flag, or else its default."""
        names = {*DEFAULTS, *self._keywords}
        flags = {name: value for name, value in vars(arguments).items() if name in names and value is not None}
        return self._defaults | flags

    # The flags

    def _add_flags(self, parser: Parser) -> None:
        check_program(self.given.program)
        if not (self.graph is None or isinstance(self.graph, Graph) or callable(self.graph)):
            raise InputError(f"graph must be a Graph or a function such as ring, and is a {type(self.graph).__name__}")
        group = parser.group(f"keywords of {self.given.name}")
        self._add_graph_flags(parser)
        self._add_run_flags(parser)
        described: dict[str, str] = {}
        for function in filter(callable, (self.codecs, self.graph, self.given.measure, self.given.program)):
            described |= described_in(function)
        for name, keyword in self._keywords.items():
            if name in _flags_of_every_command():
                raise InputError(f"{flag(name)} is the command's own flag; give your keyword another name")
            if name not in parser.flag_names():  # or the keyword gets the value of that flag
                add_keyword_flag(group, keyword, self._defaults, described.get(name, ""))

    def _add_graph_flags(self, parser: Parser) -> None:
        add = parser.group("graph").add_argument
        if self._built_in is not None:
            self._built_in.add_flags(parser)
        elif not isinstance(self.graph, Graph):
            about = "the nodes other than a centre (default: a rank each, or 8 in one process)"
            words = ("--processors",) if "nodes" in self._keywords else ("--nodes", "--processors")
            add(*words, dest="processors", type=int, metavar="N", help=about)
        if self.graph is None:
            add("--graph", choices=_GRAPHS, default="ring", help="who may send to whom")

    def _add_run_flags(self, parser: Parser) -> None:
        add, given, defaults = parser.group("edges").add_argument, self.given, self._defaults
        if "bits" not in self._keywords:
            about = "quantise the iterations' arrays that have no codec: 64, 32, or 3 to 16 for each real entry"
            add("--bits", type=int, default=EXACT, metavar="B", help=about)
        add("--loss", type=float, default=given.loss, metavar="P", help="the probability that a message is lost")
        add("--delay", type=int, default=given.delay, metavar="D", help="the iterations by which a message is late")
        if "seed" not in parser.flag_names():
            add("--seed", type=int, default=defaults["seed"], help="of the losses, and for a keyword of this name")
        add = parser.group("stopping").add_argument
        add("--tol", type=float, default=defaults["tol"], help="bound on the error; 0 runs exactly --max-iter")
        add("--max-iter", type=int, default=defaults["max_iter"], metavar="N", help="most iterations")

    # The run

    def _definition(self, arguments: Namespace, ranks: int) -> Definition:
        values = self._values(arguments)
        of_set_up = {each.name for each in self._of_the_set_up} - {each.name for each in self._of_the_run}
        options = {name: value for name, value in values.items() if name not in of_set_up or name in DEFAULTS}
        return replace(
            self.given,
            graph=self._graph(arguments, ranks),
            codecs=self._codecs(arguments),
            loss=arguments.loss,
            delay=arguments.delay,
            options=options,
            set_up={name: values[name] for name in of_set_up & values.keys()},
            data_of=None if self._built_in is None else lambda node: None,  # until the problem is posed
        )

    def _codecs(self, arguments: Namespace) -> Codecs:
        codecs = self.codecs
        if callable(codecs):
            with users_code("the function of the codecs"):
                codecs = codecs(**taken_by(codecs, self._values(arguments), skipped=0))
        if "bits" in self._keywords or arguments.bits == EXACT:
            return codecs
        kinds = [kind for kind in self.given.kinds if kind.step.phase == "iterate"]
        arrays = [each.codec for kind in kinds for each in kind.declared.values() if each.shape is not None]
        coded = Coding(codecs, self.given.kinds).codecs
        if not (free := [name for name in arrays if name is not None and name not in coded]):
            raise InputError("--bits has nothing to code: the iterations send no array that is without a codec")
        codec = Quantised(arguments.bits, differential=not arguments.loss)  # a lost change would never be made up
        return {**dict.fromkeys(free, codec), **codecs}

    def _graph(self, arguments: Namespace, ranks: int) -> Graph:
        """Return the graph that the flags ask for. By default each rank has one node of it."""
        if isinstance(self.graph, Graph):
            return self.graph
        if arguments.processors is not None:
            return self._make_graph(arguments, arguments.processors)
        graph = self._make_graph(arguments, _NODES_IN_ONE_PROCESS if ranks == 1 else ranks)
        return self._make_graph(arguments, ranks - 1) if graph.nodes > ranks > 1 else graph

    def _make_graph(self, arguments: Namespace, count: int) -> Graph:
        make = self.graph if callable(self.graph) else _GRAPHS[arguments.graph]
        memory.fits_in_memory(f"a graph of {count:,} nodes", checks.count("the number of nodes", count) * _GRAPH_BYTES)
        with users_code("the function of the graph"):
            graph = make(count, **taken_by(make, self._values(arguments)))
        if not isinstance(graph, Graph):
            raise InputError(f"{name_of(make)} must return a Graph, and returned a {type(graph).__name__}")
        return graph

    def _refusal(self, arguments: Namespace) -> str | None:
        return complaint_of(lambda: self._definition(arguments, 1).check())

    def _solve(self, arguments: Namespace, session: Session) -> Result | None:
        with session.world.together():
            definition, complete_result = self._definition(arguments, session.world.size), None
            definition.check()
        if self._built_in is not None:
            definition, complete_result = self._built_in.pose(definition, arguments, session)
        if vars(arguments).get("checkpoint_is_ours") and "script" in arguments:
            edition = {"script": fingerprint(arguments.script)}  # so that an edited script starts afresh
            definition = replace(definition, set_up={**definition.set_up, **edition})
        result = execute(definition, session, is_command=True)
        if result is not None and complete_result is not None:
            complete_result(result)
        return result


def _flags_of_every_command() -> list[str]:
    parser = Parser("")
    add_output_flags(parser, can_checkpoint=True)
    job.add_job_flags(parser)
    return [*parser.flag_names(), "help", "script"]


def _facts(result: Result) -> Facts:
    parameters = result.parameters
    yield "graph", parameters["graph"]
    if codecs := parameters.get("codecs"):
        yield "codecs", "; ".join(f"{name} by {codec}" for name, codec in codecs.items())
    for name in ("loss", "delay"):
        if value := parameters.get(name):
            yield name, f"{value:g}" if isinstance(value, int | float) else f"on {len(value):,} directed edges"
    if result.details["stopped_by"] == "observer":
        yield "stopped by", "an observer, whose traffic is not counted"
