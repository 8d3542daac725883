"""python -m distspca.compare"""

import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from distspca.cli import job
from distspca.cli.parsing import Parser
from distspca.cli.printing import print_table
from distspca.core import checks
from distspca.errors import InputError
from distspca.io import results
from distspca.io.atomic import check_writable, file_stem, write_file
from distspca.net.world import World
from distspca.report.runs import overview_table
from distspca.study.comparison import compare
from distspca.study.solvers import SOLVERS, solver_command

_DESCRIPTION = """Solve one problem by several methods or flows, and tabulate what each sends to reach the same
accuracy. Flags that are not listed here go to the solver."""
_EXAMPLES = """
    distspca compare lasso --methods stela,accelerated,block,working-set,fista,admm --out runs/methods
    distspca compare ee --flows cran,per-bs,relay --cells 19
    distspca compare lasso --variant="--topology star" --variant="--topology mesh" --rows 500
"""
_FLOWS = ["--flow cran", "--flow per-bs", "--flow relay"]
_USUAL = {
    "lasso": [f"--method {name}" for name in ("stela", "accelerated", "block", "working-set", "fista", "admm")],
    "basis_pursuit": ["--method working-set", "--method stela"],
    "ee": _FLOWS,
    "uplink": _FLOWS,
    "sumrate": [f"--method {name} --flow per-bs" for name in ("sjbr", "wmmse", "mdp")],
    "bc": ["--step exact", "--step diminishing"],
}


def _variants(arguments: Namespace) -> dict[str, list[str]]:
    lists = [
        (flag, names.split(","))
        for flag, names in (("--method", arguments.methods), ("--flow", arguments.flows))
        if names
    ]
    axes = [[f"{flag} {shlex.quote(name.strip())}" for name in names] for flag, names in lists]
    axes += [arguments.variant] if arguments.variant else []
    variants = {}
    for combination in product(*axes or [_USUAL[arguments.problem]]):
        try:
            words = shlex.split(" ".join(combination))
        except ValueError as error:
            raise InputError(f"--variant {' '.join(combination)!r}: {error}") from None
        label = " ".join(word.lstrip("-") for word in words if word not in ("--method", "--flow")) or "default"
        variants[label] = [*arguments.others, *words]
    return variants


def _compare(arguments: Namespace, world: World) -> int:
    command, variants, out = solver_command(arguments.problem), _variants(arguments), arguments.out
    if arguments.accuracy is not None:
        checks.number("--accuracy", arguments.accuracy, positive=True)
    for argv in variants.values():
        command.problem_parser().parse_args(argv)
    with world.together():
        if world.leads and out is not None:
            check_writable(out, "--out")
            for label in () if arguments.overwrite else variants:
                results.refuse_to_overwrite(out / file_stem(label), "add --overwrite")

    def announce(label: str) -> None:
        if world.leads:
            job.say(f"running {label}")

    runs, accuracy = compare(command, variants, arguments.accuracy, world, announce)
    if not world.leads:
        return job.CONVERGED
    table = overview_table(runs)
    if arguments.json:
        print(results.strict_json({"accuracy": accuracy, "runs": table.as_dicts()}), end="")
    else:
        print(f"{arguments.problem}: {accuracy}\n")
        print_table(table)
    if out is not None:
        for label, result in runs.items():
            results.save(result, out / file_stem(label), overwrite=arguments.overwrite)
        write_file(out / "compare.csv", table.to_csv())
        write_file(out / "compare.tex", table.to_latex())
    if missed := [label for label, result in runs.items() if result.status != "converged"]:
        job.say(f"Not known to be that accurate: {', '.join(missed)}. Their counts are those up to where they stopped.")
    return job.NOT_CONVERGED if missed else job.CONVERGED


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser("distspca compare", _DESCRIPTION, _EXAMPLES)
    parser.keeps_others = True
    add = parser.add_argument
    add("problem", choices=SOLVERS, metavar="PROBLEM", help=f"comes first: {', '.join(SOLVERS)}")
    add("--methods", metavar="A,B,...", help="values of --method")
    add("--flows", metavar="A,B,...", help="values of --flow")
    add("--variant", action="append", default=[], metavar="FLAGS", help="any flags, in quotes; once for each variant")
    add("--accuracy", type=float, help="compare at this relative distance from the best objective, not at --tol")
    add("--json", action="store_true", help="print one JSON object instead of the table")
    add("--out", type=Path, metavar="DIR", help="save each run, and the table as CSV and LaTeX")
    add("--overwrite", action="store_true", help="replace earlier results in --out")
    return job.run_job(parser, _compare, argv)


if __name__ == "__main__":
    sys.exit(main())
