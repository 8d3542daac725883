"""`distspca calibrate`: measures the links between MPI ranks, as a model for `distspca predict`."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from distspca.cli.job import run_job
from distspca.cli.parsing import Parser
from distspca.errors import InputError
from distspca.io.atomic import check_writable
from distspca.io.links import numbers_of, write_link_model
from distspca.io.results import strict_json
from distspca.net.runtime.calibration import calibrate
from distspca.net.runtime.world import World

_DESCRIPTION = "Measure the links between the last rank and the others, distspca's own cost for a message included."
_EXAMPLES = """
    mpirun -n 9 distspca calibrate --out links.json
    distspca predict runs/first --link links.json
"""


def _calibrate(arguments: Namespace, world: World) -> int:
    """Measure the links, then print the model and save it to --out. Collective."""
    if world.size == 1:
        raise InputError("there is no link in one process; start this with mpirun and at least two ranks")
    with world.together():
        if world.leads and arguments.out is not None:
            if arguments.out.exists() and not arguments.overwrite:
                raise InputError(f"{arguments.out} exists; choose another file, or add --overwrite")
            check_writable(arguments.out.parent, "--out")
    if (model := calibrate(world)) is None:
        return 0
    if arguments.out is not None:
        write_link_model(arguments.out, model)
    if arguments.json:
        print(strict_json(numbers_of(model)), end="")
    else:
        print(f"latency            {1e6 * model.latency:10.1f} us")
        print(f"overhead           {1e6 * model.overhead:10.1f} us a message")
        print(f"bandwidth          {model.bandwidth / 1e6:10.1f} MB/s")
        print(f"central bandwidth  {model.central_bandwidth / 1e6:10.1f} MB/s")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = Parser("distspca calibrate", _DESCRIPTION, _EXAMPLES)
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the model, for --link")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return run_job(parser, _calibrate, argv)


if __name__ == "__main__":
    sys.exit(main())
