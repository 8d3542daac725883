"""The types and the options that the wireless `solve` functions share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from distspca.core.monitor import Callback
from distspca.core.options import option
from distspca.mimo.flows import Flow

MODEL = "model (powers as 40, 40W, 100mW, 46dBm or 16dBW; per user, one value or a comma-separated list)"
METHOD = "method"
STOPPING = "stopping"

# The annotation tells the command line how to read the flag.
OneOrEach = float | Sequence[float] | np.ndarray
Numbers = Annotated[OneOrEach, "numbers"]
Powers = Annotated[OneOrEach, "powers"]
Power = Annotated[float, "power"]
Unit = Literal["nats", "bits"]
Matrices = ArrayLike | Sequence[Sequence[ArrayLike]]


@dataclass(frozen=True, kw_only=True)
class WirelessOptions:
    noise: Powers = option(1.0, "noise power at each receiver, in watts", MODEL, "P")
    unit: Unit = option("nats", "of all rates, given and reported", MODEL)
    flow: Flow = option(
        "cran", "cran: solve centrally; per-bs: base stations talk directly; relay: through the central unit", METHOD
    )


@dataclass(frozen=True, kw_only=True)
class Caller:
    comm: object | None = option(None, "an MPI communicator: all its ranks make the same call, and share the nodes")
    callback: Callback | None = option(None, "called with a `Progress` at each iterate; returning True ends the run")
