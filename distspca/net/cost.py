"""A model of the links, and the time that a run's recorded traffic would take on them."""

from dataclasses import dataclass

import numpy as np

from distspca.net.record import BYTES, MESSAGES, RECEIVER, SENDER, STEP
from distspca.net.traffic import Traffic


@dataclass(frozen=True)
class LinkModel:
    """Seconds and bytes a second. Every node has one full-duplex port, which all its links share.

    `overhead` is how long a message of any size occupies a port. The central node's port has `central_bandwidth`.
    """

    latency: float
    bandwidth: float
    central_bandwidth: float
    overhead: float


PRESETS = {
    "infiniband": LinkModel(1.5e-6, 100e9 / 8, 100e9 / 8, 0.5e-6),
    "ethernet": LinkModel(50e-6, 10e9 / 8, 10e9 / 8, 2e-6),
    "fronthaul": LinkModel(100e-6, 10e9 / 8, 25e9 / 8, 2e-6),
    "wide-area": LinkModel(20e-3, 100e6 / 8, 1e9 / 8, 10e-6),
}


@dataclass(frozen=True)
class Prediction:
    """Seconds. The parts add up: the centre and the others take turns, and nothing overlaps a transfer."""

    latency: float
    central_port: float
    local_ports: float
    central_compute: float
    local_compute: float

    @property
    def total(self) -> float:
        return self.latency + self.central_port + self.local_ports + self.central_compute + self.local_compute

    @property
    def limit(self) -> str:
        """The largest part."""
        return max(vars(self), key=lambda name: vars(self)[name]).replace("_", " ")


def predict(traffic: Traffic, compute_s: list[float], model: LinkModel) -> Prediction:
    """A round takes the latency, plus the time that its busiest port needs. Computing takes what it took in the run."""
    nodes, has_centre = len(traffic.nodes), traffic.nodes[-1] == "central"
    speeds = np.full(nodes, model.bandwidth)
    speeds[-1] = model.central_bandwidth if has_centre else model.bandwidth
    central_port = local_ports = 0.0
    for pattern, times in traffic.repeats():
        for step in np.unique(pattern[:, STEP]):
            rows = pattern[pattern[:, STEP] == step]
            busy = np.zeros(nodes)
            for end in (rows[:, SENDER], rows[:, RECEIVER]):
                seconds = rows[:, BYTES] / speeds[end] + rows[:, MESSAGES] * model.overhead
                busy = np.maximum(busy, np.bincount(end, seconds, nodes))
            if has_centre and busy[-1] >= busy.max():
                central_port += times * float(busy[-1])
            else:
                local_ports += times * float(busy.max())
    central_compute, others = (compute_s[-1], compute_s[:-1]) if has_centre else (0.0, compute_s)
    return Prediction(traffic.total.rounds * model.latency, central_port, local_ports, central_compute, max(others))
