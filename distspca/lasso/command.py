"""Sets a user's own protocol the LASSO of `distspca lasso`: the same flags, the same blocks and the same certificate.

Dealing out the data is the `data` phase, as for our methods. Finding mu from a ratio, and the observer's measure, are
done outside the protocol and are not counted. For them the leading rank holds a copy of all blocks.
"""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from distspca.cli.parsing import Parser
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.core.vectors import inner
from distspca.errors import InputError
from distspca.lasso.__main__ import add_problem_flags, load_problem, name_columns
from distspca.lasso.example import Example
from distspca.lasso.local_data import LocalData
from distspca.lasso.model.certificate import GAP, Sums, relative_gap
from distspca.lasso.model.problem import Problem
from distspca.lasso.settings import Settings
from distspca.protocol.command.built_in import BuiltIn
from distspca.protocol.definition import Definition
from distspca.protocol.watching import Stacked

_MODEL = ("penalty", "theta", "intercept", "ridge", "positive")


def _add_flags(parser: Parser) -> None:
    add_problem_flags(parser, Example())
    add = parser.group("model").add_argument
    add("--mu", type=float, help="the weight of |x|_1")
    add("--mu-ratio", type=float, metavar="RATIO", help="mu as a share of max |A^T b| (default: 0.1)")
    add("--intercept", action="store_true", help="fit an unpenalised offset: the nodes get A and b centred")


class _Whole:
    """The whole problem, on the leading rank. `last_x` is the x that was measured last."""

    last_x: np.ndarray

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.blocks = [problem.block(processor, settings.intercept) for processor in problem.processors]
        self.norms = np.concatenate([block.norms for block in self.blocks])
        self.b, self.mean = problem.centred_target(settings.intercept)
        self.penalty = settings.first_penalty()
        if self.penalty.scale is None:
            self.penalty.scale = self.penalty.peak(self._gradient(-self.b))

    def measure(self, xs: Stacked) -> tuple[float, float]:
        """Return the objective and the relative duality gap."""
        self.last_x = x = self.joined(xs)
        products = (block.apply(x[part]) for block, part in zip(self.blocks, self.problem.parts))
        residual = reduce(np.add, products) - self.b
        sums, squared = Sums.of(self.penalty, x, self._gradient(residual), self.norms), inner(residual, residual)
        return squared / 2 + sums.penalty, relative_gap(squared, sums, self.penalty)

    def joined(self, xs: Stacked) -> np.ndarray:
        """Return x, of shape (K,): the last node's, if that has all of it, and else the processors' parts."""
        sizes, columns = [each.size for each in xs], self.problem.columns
        if sizes[-1] == columns:
            return np.asarray(xs[-1], self.problem.dtype).ravel()
        if sizes != np.diff(self.problem.edges).tolist():
            raise InputError(
                f"each processor's x must have an entry for each of its columns, or the last node's for all {columns:,}"
            )
        return np.concatenate([each.ravel() for each in xs]).astype(self.problem.dtype)

    def intercept(self, x: np.ndarray) -> complex:
        return self.mean - sum(block.means @ x[part] for block, part in zip(self.blocks, self.problem.parts))

    def _gradient(self, residual: np.ndarray) -> np.ndarray:
        return np.concatenate([block.adjoint(residual) for block in self.blocks])


def _pose(
    definition: Definition, arguments: Namespace, session: Session
) -> tuple[Definition, Callable[[Result], None]]:
    world, graph = session.world, definition.graph
    processors = graph.nodes - graph.has_centre
    with world.together():
        if definition.measure is not None:
            raise InputError("a program that takes the data of lasso is measured by the duality gap; give no measure")
        if arguments.processors not in (None, processors):
            raise InputError(f"--processors is {arguments.processors}, but the script's graph has {processors}")
        settings = Settings(mu=arguments.mu, mu_ratio=arguments.mu_ratio, intercept=arguments.intercept)
    asked = Namespace(**vars(arguments) | {"processors": processors})
    problem, names = load_problem(asked, session, Example(), graph.has_centre)
    matrices = {processor: each for held in world.gather(problem.matrices) for processor, each in held.items()}
    with world.together():
        whole = _Whole(replace(problem, matrices=matrices), settings) if world.leads else None
    b, mu = world.broadcast((np.zeros(0), 0.0) if whole is None else (whole.b, whole.penalty.mu))

    def data_of(node: int) -> LocalData:
        is_centre = node == processors
        knows_b = is_centre or not graph.has_centre
        return LocalData.of(problem, None if is_centre else node, b if knows_b else None, mu, settings.intercept)

    def measure(xs: Stacked) -> tuple[float, float]:
        assert whole is not None
        return whole.measure(xs)

    def complete(result: Result) -> None:
        assert whole is not None
        x = whole.last_x
        result.solution |= {"x": x, "intercept": whole.intercept(x) if settings.intercept else 0.0}
        result.details |= {"mu": mu, "nonzeros": int(np.count_nonzero(x))}
        name_columns(result, names)

    model = {name: value for name, value in settings.describe().items() if name in _MODEL}
    stated = session.source | problem.describe() | model | {"mu": mu}
    del stated["processors"]
    posed = replace(definition, measure=measure, data_of=data_of, certificate_name=GAP, stated=stated)
    return posed, complete


FOR_OWN_PROTOCOLS = BuiltIn(_add_flags, _pose)
