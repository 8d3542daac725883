"""The messages that all wireless protocols share. Those of one algorithm are declared beside it.

Sizes: K is the number of users, and U that of the users whom one message concerns. S counts the reals of those users'
receive matrices, V those of a base station's variables, and C its channel coefficients; padding never travels.
In a program, a field of size U or S has a row for each user of the batch.
"""

from typing import ClassVar

import numpy as np

from distspca.mimo.model import padding
from distspca.protocol import REAL, VALUE, Broadcast, Gathered, Message, Scattered, Step, array, number

NOT_SENT = padding.NOT_SENT


class Order(Broadcast):
    """From the coordinator to all base stations, which reply. `details["rounds"]` counts it under `request`."""

    request: ClassVar[str]


class Prices(
    Message, step=Step("prices", "iterate", "what interference costs the sender's user", "K(K - 1) x 8(S + c)")
):
    """From each base station to all the others. `matrix` is R_k^-1 - S_k^-1, minus the gradient of r_k in R_k."""

    matrix: np.ndarray = array(REAL, "S")


class Interference(
    Message, step=Step("interference", "iterate", "change of interference along the direction", "K(K - 1) x 8S")
):
    """From base station j to that of user k, which needs only the sum over j: H_kj D_j H_kj^H."""

    matrix: np.ndarray = array(REAL, "S")


class FirstInterference(
    Interference, step=Step("setup.interference", "setup", "interference caused at the start", "K(K - 1) x 8S")
):
    """The whole interference at a starting point, and not a change."""


class TrueInterference(
    Interference, step=Step("refresh.interference", "iterate", "the interference caused, exactly", "L x 8S")
):
    """The whole interference, which replaces the estimates at a refresh."""


class Coded(Message, step=Step("coded")):
    """On a limited backhaul, what goes between base stations: bytes, under the step of what they encode."""

    code: np.ndarray = array("u1", "bytes")


class Refresh(Order, step=Step("refresh.order", "iterate", "bring all links up to date", "K x 1")):
    """Makes a limited backhaul's estimates exact. From here on it uses `level` more bits, and weaker links."""

    request = "refresh"
    level: int = number("u1")


class Measures(Gathered, step=Step("search.measures", "iterate", "each user's rate, and power drawn", "K x 8m")):
    """All that an objective depends on: rates in nats, and powers in watts. The sum rate needs no powers."""

    rates: np.ndarray = array(REAL, "U")
    powers: np.ndarray = array(REAL, "U", when="has_powers")


class FirstMeasures(Measures, step=Step("setup.measures", "setup", "rate and power at the start", "K x 8m")):
    """The measures of a starting point."""


class Channels(Gathered, step=Step("setup.channels", "setup", "a node's outgoing channels", "K x 8C")):
    """Under `cran`: a base station's channels to all users."""

    coefficients: np.ndarray = array(VALUE, "C")


class CodedChannels(
    Channels, step=Step("setup.channels", "setup", "a node's outgoing channels, quantised", "about K x (links + BC/8)")
):
    """The same on B bits for each real entry; see `upload.py`."""

    coefficients: np.ndarray = array(VALUE, "C", codec="channels")


class AssignedSolution(Scattered, step=Step("finish.solution", "finish", "its transmit setting", "K x 8V")):
    """Under `cran`: the solution for one base station's users."""

    point: np.ndarray = array(REAL, "V")


class ReportedSolution(
    Gathered, step=Step("finish.solution", "finish", "each transmit setting, to be reported", "K x 8V")
):
    """Under `per-bs` and `relay`: a base station's part of the solution."""

    point: np.ndarray = array(REAL, "V")
