"""The types and the options that the wireless `solve` functions share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.monitor import Callback
from distspca.core.options import option
from distspca.core.progress import PROGRESS
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.resuming import CHECKPOINT, CHECKPOINT_EVERY, Folder
from distspca.mimo.backhaul.flows import Flow
from distspca.mimo.backhaul.limited.settings import BackhaulLimits
from distspca.mimo.backhaul.upload import CodedUpload
from distspca.mimo.model import channels
from distspca.mimo.model.padding import Padding
from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.vectors import checked_bits

MODEL = "model (powers as 40, 40W, 100mW, 46dBm or 16dBW; per user, one value or a comma-separated list)"
METHOD = "method"
BACKHAUL = "backhaul"
STOPPING = "stopping"

# The annotation tells the command line how to read the flag.
OneOrEach = channels.OneOrEach
Numbers = Annotated[OneOrEach, "numbers"]
Powers = Annotated[OneOrEach, "powers"]
Power = Annotated[float, "power"]
Unit = Literal["nats", "bits"]
Matrices = channels.Matrices


@dataclass(frozen=True, kw_only=True)
class WirelessOptions:
    """The options of `ee`, `sumrate` and `uplink`."""

    noise: Powers = option(1.0, "noise power at each receiver, in watts", MODEL, "P")
    unit: Unit = option("nats", "of all rates, given and reported", MODEL)
    flow: Flow = option(
        "cran", "cran: solve centrally; per-bs: base stations talk directly; relay: through the central unit", METHOD
    )
    starts: int = option(1, "keep the best of this many starts; after the first they are random", METHOD, "S")
    bits: int = option(
        64,
        "for each real entry of a price or interference, or with flow cran of a channel: 64, 32, or 3 to 16",
        BACKHAUL,
        "B",
    )
    seed: int = option(0, "of the random starts, and of any losses")


@dataclass(frozen=True, kw_only=True)
class CellularOptions(WirelessOptions):
    """The options that `ee` and `sumrate` share."""

    serving: ArrayLike | None = option(
        None,
        "each user's base station, from 0; without it user k has base station k if H is square, else its strongest",
    )
    bandwidth: float | None = option(
        None, "of all carriers together: report rates per second and efficiency per joule, not per hertz", MODEL, "HZ"
    )
    neighbours: float | None = option(
        None,
        "per-bs, relay: update only links whose full-power interference exceeds the noise by this many decibels",
        BACKHAUL,
        "DB",
    )
    loss: float = option(0.0, "per-bs, relay: the probability that a price message is lost", BACKHAUL, "P")
    Q0: Sequence[ArrayLike] | np.ndarray | None = option(
        None, "the covariances to start from, shaped as the result's Q; without them each budget is spread evenly"
    )


def check_backhaul(options: CellularOptions) -> BackhaulLimits | None:
    """Return the backhaul that these options ask for, or None for the papers' perfect one.

    Under cran nothing goes between base stations, and `bits` are those of the upload; see `coded_upload`.
    """
    bits, loss, neighbours = checked_bits(options.bits), checks.number("loss", options.loss), options.neighbours
    if loss > 0.95:
        raise InputError(f"loss is a probability, and can be at most 0.95; got {loss:g}")
    if neighbours is not None and not (isinstance(neighbours, Real) and abs(neighbours) <= 200):
        raise InputError(f"neighbours must be a number of decibels between -200 and 200, got {neighbours!r}")
    limits = BackhaulLimits(
        EXACT if options.flow == "cran" else bits, neighbours, loss, checks.count("seed", options.seed, least=0)
    )
    if limits.asked and options.flow == "cran":
        raise InputError(
            f"flow cran exchanges no prices or interference, so {limits.asked} cannot apply; "
            "choose flow per-bs or relay"
        )
    return limits if limits.asked else None


def coded_upload(options: WirelessOptions, links: int, padding: Callable[[], Padding]) -> CodedUpload | None:
    """Return how the base stations upload their channels, or None if they do so exactly, or not at all.

    Each has that many `links`. `padding` makes the masks, which only a coded upload needs.
    """
    bits = checked_bits(options.bits)
    return CodedUpload(bits, links, padding().channels) if options.flow == "cran" and bits != EXACT else None


@dataclass(frozen=True, kw_only=True)
class Caller:
    """The keywords that say how a Python call runs, and not what it solves."""

    comm: object | None = option(None, "an MPI communicator: all its ranks make the same call, and share the nodes")
    callback: Callback | None = option(None, "called with a `Progress` at each iterate; returning True ends the run")
    progress: bool = option(False, PROGRESS)
    timeout: float | None = option(
        None, "with comm: raise RunError when a node has waited this many seconds for another"
    )
    checkpoint: Folder | None = option(None, CHECKPOINT)
    checkpoint_every: float = option(60.0, CHECKPOINT_EVERY)

    def session(self) -> Session:
        """Make the call's session, for a `with` statement."""
        return Session.of_caller(self.comm, self.callback, self.timeout, self.progress)
