"""Gives a user's protocol the command line of the built-in solvers."""

import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NoReturn

from distspca.cli.scripts import run_as_script
from distspca.net.faults import Edge
from distspca.net.graph import Graph, alone
from distspca.protocol.coding import Codecs
from distspca.protocol.command.script import Script
from distspca.protocol.definition import Definition, Measure, Program


def main(
    program: Program,
    graph: Graph | Callable[..., Graph] | None = None,
    *,
    messages: Iterable[type] | None = None,
    measure: Measure | None = None,
    problem: str | None = None,
    codecs: Codecs | Callable[..., Codecs] | None = None,
    loss: float | Mapping[Edge, float] = 0.0,
    delay: int | Mapping[Edge, int] = 0,
    unreliable: Iterable[type] | None = None,
    sizes: Mapping[str, int] | None = None,
    is_complex: bool = False,
    **options: object,
) -> NoReturn:
    """Run a protocol as a command, under a launcher or not, and exit with the status of a built-in command.

    Each keyword of `program` and `measure` becomes a flag. The command also has --bits, --loss, --delay, --tol,
    --max-iter, --json, --out, --checkpoint, --trace and --timeout, and `compare` and `sweep` take its script.
    The parameters are those of `run`, which become the defaults of their flags, but for these:

    Parameters
    ----------
    graph : Graph or function, optional
        A function is given the number of nodes, by --nodes, and its keywords become flags too; `ring` is one.
        Without a graph, --graph chooses among ring, star, tree and complete.
    codecs : dict or function, optional
        A function returns the dict, and its keywords become flags too.
    problem : str, optional
        With "lasso", a program that has a parameter `data` is given its part of that problem: its columns `A`,
        `b` and `mu`.
        The command then has the data flags of `distspca lasso`, and measures the duality gap by itself.

    Examples
    --------
    >>> from distspca import protocol as dp
    >>> @dp.message
    ... class Value:
    ...     x: float
    >>> async def gossip(node, laziness=0.5):
    ...     async for own in node.iterations(x=float(node.index)):
    ...         heard = await node.exchange(Value(own.x))
    ...         own.x += (1 - laziness) * sum(weight * (heard[j].x - own.x) for j, weight in node.weights.items())
    >>> if __name__ == "__main__":  # mpirun -n 8 python gossip.py --laziness 0.2 --out runs/gossip
    ...     dp.main(gossip, dp.ring, measure=lambda xs: (xs.var(), xs.std()))
    """
    given = Definition(
        program=program,
        graph=alone(),
        messages=messages,
        measure=measure,
        problem=problem,
        loss=loss,
        delay=delay,
        unreliable=unreliable,
        sizes=sizes or {},
        is_complex=is_complex,
        options=options,
    )
    run_as_script(Script(given, graph, codecs or {}, Path(sys.argv[0])).command())
