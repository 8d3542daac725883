"""Successive pseudo-convex approximation algorithms as distributed protocols, with every message counted."""

import os
import signal
import sys
from importlib import import_module
from typing import Any

from distspca._version import __version__
from distspca.errors import InputError, RunError

# Loaded on first use, so that a command imports only what it needs.
_HOMES = {"Lasso": "lasso.estimator", "Result": "core.result", "load": "io.results", "save": "io.results"}
_PACKAGES = ("basis_pursuit", "bc", "ee", "framework", "lasso", "sumrate", "uplink")

__all__ = ["InputError", "Result", "RunError", "__version__", "load", "save"]

# As a command, and only then: Ctrl-C during the imports would print a traceback on every rank.
_PROGRAM = sys.orig_argv[-len(sys.argv)] if sys.argv[:1] == ["-m"] else os.path.basename("".join(sys.argv[:1]))
if _PROGRAM.partition(".")[0] == "distspca" and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"distspca.{name}")
    if name in _HOMES:
        return getattr(import_module(f"distspca.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'distspca' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_HOMES, *_PACKAGES})
