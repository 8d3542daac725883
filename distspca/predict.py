"""`distspca predict`: the time that saved runs would take on a model of the links."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from distspca.cli.job import run_job
from distspca.cli.parsing import Parser, given
from distspca.cli.printing import print_table
from distspca.errors import InputError
from distspca.io.links import NUMBERS, checked_link_model, numbers_of, read_link_model
from distspca.io.results import strict_json
from distspca.net.ledger.cost import PRESETS
from distspca.net.runtime.world import World
from distspca.report.runs import load_runs, prediction_table

_DESCRIPTION = "Replay saved runs on a model of the links, and predict their time with a core for each node."
_EXAMPLES = """
    distspca predict runs/first
    distspca predict runs/first --link links.json
    distspca predict runs/site --link fronthaul --latency 250e-6
"""


def _predict(arguments: Namespace, world: World) -> int:
    """Print the predicted time of each run on each link model. Only the leading rank works."""
    if not world.leads:
        return 0
    changes = given(arguments, *NUMBERS)
    if "bandwidth" in changes and not arguments.link:
        changes.setdefault("central_bandwidth", changes["bandwidth"])
    models = {}
    for name in arguments.link or (["ethernet"] if changes else PRESETS):
        model = read_link_model(name)
        label = f"{name} (changed)" if changes else name
        models[label] = checked_link_model(numbers_of(model) | changes, model.nodes)
    table = prediction_table(load_runs(arguments.runs), models)
    if not table.rows:
        raise InputError("no traffic to replay: none of these runs is a protocol on a single draw")
    if arguments.json:
        print(strict_json({"kind": "prediction", "runs": table.as_dicts()}), end="")
    else:
        print("A prediction, not a measurement; in seconds. A measured time needs a rank and a core for each node.\n")
        print_table(table)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = Parser("distspca predict", _DESCRIPTION, _EXAMPLES)
    add = parser.add_argument
    add("runs", nargs="+", type=Path, metavar="DIR", help="what a solver's --out wrote, or a folder of those")
    links = f"{', '.join(PRESETS)} (default: all four), or a file from `calibrate`"
    add("--link", action="append", default=[], metavar="NAME", help=links)
    add("--latency", type=float, metavar="SECONDS", help="of a link, in place of --link's, or else ethernet's")
    add("--bandwidth", type=float, metavar="BYTES/S", help="of a node's port")
    add("--central-bandwidth", type=float, metavar="BYTES/S", help="of the central port, which all its links share")
    add("--overhead", type=float, metavar="SECONDS", help="that any message occupies a port")
    add("--json", action="store_true", help="print one JSON object instead of the table")
    return run_job(parser, _predict, argv)


if __name__ == "__main__":
    sys.exit(main())
