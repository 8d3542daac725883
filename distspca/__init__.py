"""Successive pseudo-convex approximation algorithms as distributed protocols, with every message counted."""

import atexit
import gc
import os
import signal
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from distspca._version import __version__
from distspca.errors import InputError, RunError

# Loaded on first use, so that a command imports only what it needs.
_HOMES = {"Lasso": "lasso.estimator", "Result": "core.result", "load": "io.results", "save": "io.results"}
_HOMES |= {"mark_iteration": "count.recorder", "plot": "report.api", "table": "report.api"}
_PACKAGES = ("basis_pursuit", "bc", "ee", "framework", "lasso", "protocol", "sumrate", "uplink")

__all__ = ["InputError", "Result", "RunError", "__version__", "load", "mark_iteration", "plot", "save", "table"]

# As a command, and only then: Ctrl-C during the imports would print a traceback on every rank.
_PROGRAM = sys.orig_argv[-len(sys.argv)] if sys.argv[:1] == ["-m"] else os.path.basename("".join(sys.argv[:1]))
if _PROGRAM.partition(".")[0] == "distspca" and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
if _PROGRAM.partition(".")[0] == "distspca":
    atexit.register(gc.freeze)  # collecting the libraries' objects at the exit is a quarter of a short command's time


if TYPE_CHECKING:
    from distspca import basis_pursuit as basis_pursuit
    from distspca import bc as bc
    from distspca import ee as ee
    from distspca import framework as framework
    from distspca import lasso as lasso
    from distspca import protocol as protocol
    from distspca import sumrate as sumrate
    from distspca import uplink as uplink
    from distspca.core.result import Result
    from distspca.count.recorder import mark_iteration
    from distspca.io.results import load, save
    from distspca.lasso.estimator import Lasso as Lasso
    from distspca.report.api import plot, table
else:  # a type checker that saw this would accept any name

    def __getattr__(name: str) -> object:
        if name in _PACKAGES:
            return import_module(f"distspca.{name}")
        if name in _HOMES:
            return vars(import_module(f"distspca.{_HOMES[name]}"))[name]
        raise AttributeError(f"module 'distspca' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_HOMES, *_PACKAGES})
