"""What users and base station send each other. A Hermitian n x n matrix travels as n^2 reals, by `pack_hermitian`."""

import numpy as np

from distspca.net.messages.kinds import REAL, Broadcast, Gathered, Stop, Summed, array, number, steps_of
from distspca.net.messages.steps import Step


class FirstSignal(Summed, step=Step("setup.covariance", "setup", "H_k Q_k H_k^H at the start", "K x 8M^2")):
    covariance: np.ndarray = array(REAL, "M_squared")


class Signal(
    Broadcast,
    step=Step("C1.1", "iterate", "received covariance, and the last step", "K x 8(M^2 + 1)"),
    opens_iteration=True,
):
    covariance: np.ndarray = array(REAL, "M_squared")
    last_step: float = number()


class Modes(
    Gathered, step=Step("C1.2", "iterate", "the user's mode gains, and its best marginal rate", "K x 8(N + 1)")
):
    gains: np.ndarray = array(REAL, "N")
    marginal_rate: float = number()


class WaterLevel(Broadcast, step=Step("C2.1", "iterate", "the water level", "K x 16")):
    """1 / lambda of (35) is floor + depth."""

    floor: float = number()
    depth: float = number()


class Price(Broadcast, step=Step("C2.price", "iterate", "a price on power to try", "K x 8")):
    """With a proximal term this and the next two take the place of the water level."""

    price: float = number()


class Demand(Summed, step=Step("C2.demand", "iterate", "the user's power at that price, and its derivative", "K x 16")):
    power: float = number()
    derivative: float = number()


class Accept(Broadcast, step=Step("C2.accept", "iterate", "the factor that makes the last powers add up", "K x 8")):
    factor: float = number()


class SignalChange(Summed, step=Step("C2.2", "iterate", "H_k (B Q_k - Q_k) H_k^H", "K x 8M^2")):
    covariance: np.ndarray = array(REAL, "M_squared")


class Solution(Gathered, step=Step("finish.solution", "finish", "Q_k, to be reported", "K x 8N^2")):
    covariance: np.ndarray = array(REAL, "N_squared")


STEPS = steps_of(FirstSignal, Signal, Modes, WaterLevel, SignalChange, Stop, Solution)
PROXIMAL_STEPS = steps_of(FirstSignal, Signal, Modes, Price, Demand, Accept, SignalChange, Stop, Solution)
