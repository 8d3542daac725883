"""python -m distspca.study: rerun the papers' experiments, or the benchmarks."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from distspca.cli import job
from distspca.cli.parsing import Parser
from distspca.cli.printing import print_table
from distspca.core import checks
from distspca.errors import InputError
from distspca.net.runtime.world import World
from distspca.study import hosts, reproduce
from distspca.study.benchmarks import BENCHMARKS, Benchmark
from distspca.study.benchmarks.cellular import backhaul
from distspca.study.benchmarks.coding import coding
from distspca.study.benchmarks.lasso_peers import real_data, speed
from distspca.study.benchmarks.signaling import signaling

_DESCRIPTION = (
    reproduce.DESCRIPTION
    + "\nbenchmark: measure distspca on this machine.\n"
    + f"  speed, {', '.join(BENCHMARKS)}, signaling, coding, backhaul, real"
)
_EXAMPLES = """
    distspca study reproduce
    distspca study reproduce pricing --full --draws 5 --out runs/pricing
    distspca study benchmark speed memory
    distspca study benchmark signaling --data genotypes.npz --out runs/signaling
    distspca study benchmark real --data spectra.npz A.mtx+b.mtx
"""


def _available(arguments: Namespace) -> dict[str, Benchmark]:
    """Return the benchmarks by name, each with the files and flags that it takes."""
    return {
        "speed": partial(speed, arguments.data),
        **BENCHMARKS,
        "signaling": partial(signaling, arguments.data, arguments.out),
        "coding": partial(coding, arguments.data),
        "backhaul": partial(backhaul, arguments.data, arguments.flags),
        "real": partial(real_data, arguments.data),
    }


def _benchmark(arguments: Namespace) -> None:
    """Run the named benchmarks, or all that can run here, and print their tables."""
    available = _available(arguments)
    names = [checks.choice("NAME", name, available) for name in arguments.names]
    if "real" in names and not arguments.data:
        raise InputError("the benchmark `real` needs --data FILE...")
    left_out = "backhaul" if arguments.data else "real"  # with no names, --data holds A and b, not channels
    for name in names or [name for name in available if name != left_out]:
        if name == "prediction" and not names and (lacking := hosts.missing(has_delay=True)):
            print(f"\n{name}: skipped, since it needs {lacking}", flush=True)
            continue
        for title, table in available[name]():
            print(f"\n{name}: {title}\n")
            print_table(table)
            sys.stdout.flush()


def _study(arguments: Namespace, world: World) -> int:
    """Do the action on one BLAS thread, so that its times can be compared, and return the exit status."""
    if world.size > 1:
        raise InputError("a study runs in one process and starts the ranks it needs; leave out the launcher")
    import scipy.linalg  # noqa: F401 (its BLAS has to be loaded for the limit to reach it)

    arguments.out = arguments.out or Path("runs", arguments.action)
    with threadpool_limits(1):
        if arguments.action == "reproduce":
            return reproduce.reproduce(arguments)
        reproduce.refuse_flags(arguments)
        _benchmark(arguments)
    return job.CONVERGED


def main(argv: Sequence[str] | None = None) -> int:
    """Run `distspca study` with these arguments, and return the exit status."""
    parser = Parser("distspca study", _DESCRIPTION, _EXAMPLES)
    add = parser.add_argument
    add("action", choices=("reproduce", "benchmark"))
    add("names", nargs="*", default=[], metavar="NAME", help="which ones (default: all)")
    add("--out", type=Path, metavar="DIR", help="for plots and CSV files (default: runs/reproduce or runs/benchmark)")
    add(
        "--data",
        type=Path,
        nargs="+",
        default=[],
        metavar="FILE",
        help="for `speed`, `real`, `signaling` and `coding`: A and b, or MATRIX+TARGET; for `backhaul`: channels",
    )
    add("--flags", default="", help='for `backhaul`: more flags of `ee`, as in --flags="--power 10 --noise 4e-13"')
    reproduce.add_flags(parser)
    return job.run_job(parser, _study, argv)


if __name__ == "__main__":
    sys.exit(main())
