"""The messages that all wireless protocols share. Those of one algorithm are declared beside it.

Sizes: K is the number of users, and U that of the users whom one message concerns. S counts the reals of those users'
receive matrices, V those of a base station's variables, and C its channel coefficients; padding never travels.
In a program, a field of size U or S has a row for each user of the batch.
"""

from typing import ClassVar

import numpy as np

from distspca.net.messages.kinds import REAL, VALUE, Broadcast, Gathered, Message, Scattered, array, number
from distspca.net.messages.steps import Step


class Order(Broadcast):
    """From the coordinator to all base stations, which reply. `details["rounds"]` counts it under `request`."""

    request: ClassVar[str]


class Prices(
    Message, step=Step("prices", "iterate", "what interference costs the sender's user", "K(K - 1) x 8(S + c)")
):
    """From each base station to all the others. `matrix` is R_k^-1 - S_k^-1, minus the gradient of r_k in R_k."""

    matrix: np.ndarray = array(REAL, "S", codec="prices")


class Interference(
    Message, step=Step("interference", "iterate", "change of interference along the direction", "K(K - 1) x 8S")
):
    """From base station j to that of user k, which needs only the sum over j: H_kj D_j H_kj^H."""

    matrix: np.ndarray = array(REAL, "S", codec="interference")


class FirstInterference(
    Interference, step=Step("setup.interference", "setup", "interference caused at the start", "K(K - 1) x 8S")
):
    pass


class TrueInterference(
    Interference, step=Step("refresh.interference", "iterate", "the interference caused, exactly", "L x 8S")
):
    pass


class Refresh(Order, step=Step("refresh.order", "iterate", "bring all links up to date", "K x 1")):
    """Only on a limited backhaul. From here on it is to be finer by `level`."""

    request = "refresh"
    level: int = number("u1")


class Measures(Gathered, step=Step("search.measures", "iterate", "each user's rate, and power drawn", "K x 8m")):
    """All that an objective depends on: rates in nats, and powers in watts. The sum rate needs no powers."""

    rates: np.ndarray = array(REAL, "U")
    powers: np.ndarray = array(REAL, "U", when="has_powers")


class FirstMeasures(Measures, step=Step("setup.measures", "setup", "rate and power at the start", "K x 8m")):
    pass


class Channels(Gathered, step=Step("setup.channels", "setup", "a node's outgoing channels", "K x 8C")):
    coefficients: np.ndarray = array(VALUE, "C")


class AssignedSolution(Scattered, step=Step("finish.solution", "finish", "its transmit setting", "K x 8V")):
    point: np.ndarray = array(REAL, "V")


class ReportedSolution(
    Gathered, step=Step("finish.solution", "finish", "each transmit setting, to be reported", "K x 8V")
):
    point: np.ndarray = array(REAL, "V")


NOT_SENT = np.zeros(0)  # the value of a field that does not travel in this run
