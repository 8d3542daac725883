"""Finds out, before anything runs, whether a command takes a combination of flags."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from distspca.cli.solver import SolverCommand
from distspca.errors import InputError
from distspca.net.state import Saved

_OF_THE_METHOD = {"method", "flow", "bits", "neighbours", "loss", "starts", "objective", "qos_method", "proximal"}
_OF_THE_METHOD |= {"step", "step_size", "step_decay"}


def refusal(command: SolverCommand, argv: Sequence[str]) -> str | None:
    """Return why these flags do not go together, or None, without reading data. Flags that do not parse raise."""
    arguments = command.parse(argv)
    if (reason := command.refusal(arguments)) is not None:
        return reason
    try:
        if command.name in ("ee", "sumrate"):
            _try_method(command.name, arguments)
        elif command.name == "uplink":
            from distspca import uplink

            uplink.solve(np.eye(2), np.zeros(2), method=arguments.method, flow=arguments.flow, max_iter=0)
    except InputError as error:
        return str(error)
    return None


def _try_method(problem: str, arguments: Namespace) -> None:
    """Set the method up on two toy cells, so that the solver itself says whether it takes these options."""
    from distspca import ee, sumrate

    links = np.eye(2) + 0.1
    method: Saved = {name: vars(arguments)[name] for name in _OF_THE_METHOD if name in vars(arguments)}
    if problem == "ee":
        floor, cost = (1e-3 * np.any(each) for each in (arguments.min_rate, arguments.rate_cost))
        ee.solve(gains=links[..., None], min_rate=floor, rate_cost=cost, max_iter=0, **method)
    else:
        sumrate.solve(gains=links[..., None], max_iter=0, **method)
