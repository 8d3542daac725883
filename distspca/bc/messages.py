"""What users and base station send each other. A Hermitian n x n matrix travels as n^2 reals, by `pack_hermitian`."""

import numpy as np

from distspca.protocol import REAL, Broadcast, Gathered, Message, Step, Stop, Summed, array, number


class FirstSignal(Summed, step=Step("setup.covariance", "setup", "H_k Q_k H_k^H at the start", "K x 8M^2")):
    """A user's term of the signal at the start."""

    covariance: np.ndarray = array(REAL, "M_squared")


class Signal(
    Broadcast,
    step=Step("C1.1", "iterate", "received covariance, and the last step", "K x 8(M^2 + 1)"),
    opens_iteration=True,
):
    """The signal, sum H_k Q_k H_k^H, and the step that led to it, which the users have yet to take."""

    covariance: np.ndarray = array(REAL, "M_squared", codec="signal")
    last_step: float = number()


class Modes(
    Gathered, step=Step("C1.2", "iterate", "the user's mode gains, and its best marginal rate", "K x 8(N + 1)")
):
    """The eigenvalues of H_k^H R_k^-1 H_k, and the largest of the rate's gradient in Q_k. Both are per watt."""

    gains: np.ndarray = array(REAL, "N")
    marginal_rate: float = number()


class WaterLevel(Broadcast, step=Step("C2.1", "iterate", "the water level", "K x 16")):
    """The water level in watts: 1 / lambda of (35) is floor + depth."""

    floor: float = number()
    depth: float = number()


class Price(Broadcast, step=Step("C2.price", "iterate", "a price on power to try", "K x 8")):
    """A price in nats per watt. With a proximal term this and the next two take the place of the water level."""

    price: float = number()


class Demand(Summed, step=Step("C2.demand", "iterate", "the user's power at that price, and its derivative", "K x 16")):
    """The power in watts of a user's response to the price, and its derivative in the price."""

    power: float = number()
    derivative: float = number()


class Accept(Broadcast, step=Step("C2.accept", "iterate", "the factor that makes the last powers add up", "K x 8")):
    """Ends the search for the price. Each user scales its last response by the factor."""

    factor: float = number()


class SignalChange(Summed, step=Step("C2.2", "iterate", "H_k (B Q_k - Q_k) H_k^H", "K x 8M^2")):
    """What a full step towards a user's best response would add to the signal."""

    covariance: np.ndarray = array(REAL, "M_squared", codec="change")


class Check(Broadcast, step=Step("check.request", "iterate", "asks for the exact signal", "0")):
    """On few bits, this and the next two replace the quantised signal by the exact one. The users answer in `Modes`."""


class ExactTerm(Summed, step=Step("check.covariance", "iterate", "H_k Q_k H_k^H, exactly", "K x 8M^2")):
    """A user's term of the signal, in float64."""

    covariance: np.ndarray = array(REAL, "M_squared")


class ExactSignal(Broadcast, step=Step("check.signal", "iterate", "received covariance, exactly", "K x 8M^2")):
    """The sum of those terms, in float64."""

    covariance: np.ndarray = array(REAL, "M_squared")


class Solution(Gathered, step=Step("finish.solution", "finish", "Q_k, to be reported", "K x 8N^2")):
    """A user's final covariance, in watts."""

    covariance: np.ndarray = array(REAL, "N_squared")


def messages_of(is_proximal: bool, is_quantised: bool) -> list[type[Message]]:
    """Return the kinds of message that a run can send, in the order in which its ledger lists them."""
    check: list[type[Message]] = [Check, ExactTerm, ExactSignal] if is_quantised else []
    pricing: list[type[Message]] = [Price, Demand, Accept] if is_proximal else [WaterLevel]
    return [FirstSignal, Signal, Modes, *pricing, SignalChange, *check, Stop, Solution]
