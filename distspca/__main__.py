"""distspca NAME is python -m distspca.NAME."""

import sys
from collections.abc import Sequence
from importlib import import_module

from distspca._version import __version__
from distspca.cli.job import run_job
from distspca.cli.parsing import Parser

COMMANDS = {
    "lasso": "LASSO and capped-l1 regression",
    "basis_pursuit": "the x of least l1 norm with A x = b",
    "ee": "energy efficiency in MIMO interference channels",
    "sumrate": "weighted sum rate in interference channels",
    "bc": "sum capacity of the MIMO broadcast channel",
    "uplink": "energy-efficient power control in massive MIMO",
    "count": "run an unchanged mpi4py program, and count its messages",
    "report": "an HTML page, figures and tables from saved runs",
    "compare": "what several methods send to reach one accuracy",
    "sweep": "many runs from a TOML file, in a loop or as a job array",
    "predict": "a saved run's time on another network",
    "calibrate": "measure the MPI links, for predict",
    "study": "rerun the papers' experiments and our benchmarks",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    if argv and (name := argv[0].replace("-", "_")) in COMMANDS:
        module = import_module(f"distspca.{name}")
        if hasattr(module, "__path__"):
            module = import_module(f"distspca.{name}.__main__")
        status: int = module.main(argv[1:])
        return status
    listing = "\n".join(f"  {name:<15}{summary}" for name, summary in COMMANDS.items())
    description = f"Distributed optimisation protocols, with every message counted.\n\ncommands:\n{listing}"
    parser = Parser("distspca", description, "mpirun -n 9 distspca lasso\ndistspca ee --help")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="followed by its own options")
    parser.add_argument("--version", action="version", version=f"distspca {__version__}")
    return run_job(parser, lambda arguments, world: parser.error("the command must come first"), argv or ["--help"])


if __name__ == "__main__":
    sys.exit(main())
