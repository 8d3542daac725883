"""python -m distspca.lasso"""

import sys
from argparse import SUPPRESS, Namespace
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from distspca.cli.data_flags import add_data_flags, load_files, tell
from distspca.cli.option_flags import add_option_flags, option_values
from distspca.cli.parsing import Parser, flag, given, numbers
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts
from distspca.core.refusals import complaint_of, refuse
from distspca.core.result import Result, typed
from distspca.core.session import Session
from distspca.io.options import ReadOptions
from distspca.io.regression import read_vector
from distspca.lasso.api import PathResult, path_ratios
from distspca.lasso.example import Example
from distspca.lasso.footprint import check_nodes
from distspca.lasso.model.problem import Problem, split_columns
from distspca.lasso.options import Options
from distspca.lasso.refusals import REFUSALS, SIZES, Request
from distspca.lasso.run import run
from distspca.lasso.settings import MU_RATIO, Settings
from distspca.net.codecs.vectors import checked_bits
from distspca.net.state import Saved
from distspca.report.tables import Table

_DESCRIPTION = """Minimise 0.5 |A x - b|^2 + mu |x|_1 with the columns of A spread over local processors, and count
what they send. With no data flags it solves the 2000 x 4000 example of Yang and Pesavento."""
_EXAMPLES = """
    mpirun -n 9 python -m distspca.lasso
    distspca lasso --data spectra.csv --target-column octane --intercept --method working-set
    mpirun -n 5 distspca lasso --matrix A.npy --target b.npy --mu-ratio 0.01 --out runs/first
    distspca lasso --processors 1000 --method block --json
"""
_GENERATED = ("rows", "cols", "density")
_PROCESSORS_IN_ONE_PROCESS = 8  # as in the paper's example


def add_problem_flags(parser: Parser, example: Example) -> None:
    """Add the flags that say what A and b are, and over how many processors they are split. None is a method's."""
    add_data_flags(parser)
    add = parser.add_argument_group("or a generated problem").add_argument
    add("--rows", type=int, metavar="N", help=f"of A (default: {example.rows})")
    add("--cols", type=int, metavar="K", help=f"of A (default: {example.cols})")
    add("--density", type=float, help=f"share of nonzeros in the true x (default: {example.density})")
    add("--seed", type=int, default=0, help="the problem depends on it, and not on the number of processors")
    help_text = "local processors (default: ranks - 1; all ranks in a mesh; 8 in one process)"
    parser.add_argument("--processors", type=int, metavar="P", help=help_text)


def request_of(arguments: Namespace) -> Request:
    """Return what the flags of `add_problem_flags` tell a table of refusals, without reading any file."""
    size_flag = next(map(flag, given(arguments, *_GENERATED)), None)
    return Request(size_flag=size_flag, has_files=bool(given(arguments, "data", "matrix", "blocks")))


def load_problem(
    arguments: Namespace, session: Session, example: Example, has_centre: bool = True
) -> tuple[Problem, list[str] | None]:
    """Read or generate the problem that the flags of `add_problem_flags` state, on all ranks together.

    Return this rank's part of it, and the names of the K columns if a table has given any.
    """
    ranks, asked = session.world.size, arguments.processors

    def split(columns: int) -> list[int]:
        default = ranks - has_centre if ranks > 1 else min(_PROCESSORS_IN_ONE_PROCESS, columns)
        processors = default if asked is None else asked
        if processors <= columns:
            check_nodes(processors, ranks, has_centre)
        return split_columns(columns, processors)

    refuse([SIZES], request_of(arguments))
    if (dealt := load_files(arguments, session, split, has_centre)) is None:
        example = Example(**asdict(example) | given(arguments, *_GENERATED) | {"seed": arguments.seed})
        session.source = asdict(example)
        return example.distribute(session, len(split(example.cols)) - 1, has_centre), None
    problem = Problem(dealt.rows, dealt.edges, dealt.matrices, dealt.target, dealt.is_complex, dealt.is_sparse)
    return problem, dealt.column_names


def name_columns(result: Result | None, names: list[str] | None) -> Result | None:
    """Add the columns' names to a result, and list its nonzero coefficients by name."""
    if result is not None and names is not None:
        result.solution["names"] = np.array(names)
        result.details["coefficients"] = [
            [name, value] for name, value in zip(names, result.solution["x"].tolist()) if value
        ]
    return result


def _model(parameters: Saved) -> str:
    """Return, in words, what sets the model apart from the plain LASSO."""
    parts = [f"{parameters['penalty']} with theta {parameters['theta']:.6g}"] if parameters.get("theta") else []
    parts += [f"ridge {parameters['ridge']:.6g}"] if parameters.get("ridge") else []
    parts += ["x >= 0"] if parameters.get("positive") else []
    return ", ".join(parts)


def facts(result: Result) -> Facts:
    """Yield the lines and tables that the summary of a LASSO or of basis pursuit has beside the common ones."""
    shape, details = result.parameters, result.details
    kind = ("sparse" if shape["sparse"] else "dense") + (", complex" if shape["complex"] else "")
    yield "nonzeros", f"{details['nonzeros']:,} of {shape['cols']:,}"
    if "mu" in details:
        yield "mu", f"{details['mu']:.6g}"
    if model := _model(shape):
        yield "model", model
    if shape.get("intercept"):
        yield "intercept", f"{result.solution['intercept']:.10g}"
    yield "problem", f"N = {shape['rows']:,} rows, K = {shape['cols']:,} columns, {kind}; P = {shape['processors']:,}"
    if "path_mu" in result.solution:
        path = typed(result, PathResult)
        columns = (path.path_mu, path.path_objective, np.count_nonzero(path.path_x, axis=1), path.path_certificate)
        yield Table(["mu", "objective", "nonzeros", "certificate"], list(zip(*(each.tolist() for each in columns))))
    if largest := sorted(details.get("coefficients", []), key=lambda entry: -abs(entry[1]))[:10]:
        yield Table(["column", "coefficient" if details["nonzeros"] <= 10 else "ten largest coefficients"], largest)


def _add_flags(parser: Parser) -> None:
    add_problem_flags(parser, Example())
    add_option_flags(parser, Options)
    add = parser.group("model").add_argument
    add("--path", type=int, metavar="COUNT", help="solve for COUNT values of mu, from a --mu-ratio of 1 down to yours")
    add("--weights", type=Path, metavar="FILE", help="a factor on mu for each column")
    add = parser.group("method").add_argument
    add("--warm-start", type=Path, metavar="PATH", help="an earlier --out folder, or a file with x")
    add("--cut-offs", type=numbers, help=SUPPRESS)  # for `compare --accuracy`


def _settings(arguments: Namespace) -> Settings:
    """Return the settings that the flags state, without the vectors that are in files. Raise if they are refused."""
    options = option_values(arguments, Options)
    checked_bits(arguments.bits)  # the table would blame the method for a number that no method takes
    request = replace(request_of(arguments), options=Options(**options), has_path_flag=arguments.path is not None)
    refuse(REFUSALS, request)
    if arguments.path is not None:
        last = MU_RATIO if arguments.mu_ratio is None else arguments.mu_ratio
        options["mu_ratio"] = path_ratios(arguments.path, last)
    if arguments.cut_offs is not None:
        options["cut_offs"] = tuple(np.ravel(arguments.cut_offs).tolist())
    return Settings(**options)


def _refusal(arguments: Namespace) -> str | None:
    return complaint_of(lambda: _settings(arguments))


def _solve(arguments: Namespace, session: Session) -> Result | None:
    settings = _settings(arguments)
    vectors, reading = {}, ReadOptions()
    with session.world.together():
        if session.world.leads and arguments.weights is not None:
            vectors["weights"] = read_vector(arguments.weights, "the weights", ("weights", "w"), reading)
        if session.world.leads and (start := arguments.warm_start) is not None:
            file = start / "solution.npz" if start.is_dir() else start
            vectors["x0"] = read_vector(file, "the warm start", ("x", "x0"), reading)
    tell(arguments, session, reading.notes)
    vectors = session.world.broadcast(vectors)
    settings = replace(settings, weights=vectors.get("weights"), x0=vectors.get("x0"))
    problem, column_names = load_problem(arguments, session, Example(), settings.has_centre)
    return name_columns(run(problem, settings, session), column_names)


COMMAND = SolverCommand(
    "lasso", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, facts, can_checkpoint=True, refusal=_refusal
)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
