"""A model of the links, and the time that a run's recorded traffic would take on them."""

from dataclasses import dataclass

import numpy as np

from distspca.net.record import BYTES, MESSAGES, RECEIVER, SENDER, STEP
from distspca.net.replay import Clock, Ports, replay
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
    """Seconds along the chain of messages that ends last. The parts add up; what overlaps the chain is in none."""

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
    """The run's time with a core for each node. Computing takes what it took in the run."""
    if traffic.unordered or not len(traffic.work):
        return _round_by_round(traffic, compute_s, model)
    centre, counted = _centre(traffic), traffic.counted.tolist()
    ports = Ports(model.overhead, (1 / _bandwidths(traffic, model)).tolist(), counted)
    work = {(int(node), int(turn)): seconds for node, turn, seconds in traffic.work.tolist() if counted[int(turn) // 2]}
    clock = Clock([model.latency * is_counted for is_counted in counted], ports, work)
    _, chain = replay(traffic.ordered_iterations(), len(traffic.nodes), clock)
    hops = [hop for _, hops in chain for hop in hops if counted[hop.step]]
    return Prediction(
        latency=len(hops) * model.latency,
        central_port=sum(hop.transfer for hop in hops if centre in (hop.sender, hop.receiver)),
        local_ports=sum(hop.transfer for hop in hops if centre not in (hop.sender, hop.receiver)),
        central_compute=sum(hop.computing for hop in hops if hop.sender == centre),
        local_compute=sum(hop.computing for hop in hops if hop.sender != centre),
    )


def _centre(traffic: Traffic) -> int | None:
    return len(traffic.nodes) - 1 if traffic.nodes[-1] == "central" else None


def _bandwidths(traffic: Traffic, model: LinkModel) -> np.ndarray:
    return np.array([model.central_bandwidth if name == "central" else model.bandwidth for name in traffic.nodes])


def _round_by_round(traffic: Traffic, compute_s: list[float], model: LinkModel) -> Prediction:
    """For results that recorded no order of events. A round takes the latency and the time of its busiest port."""
    nodes, has_centre, speeds = len(traffic.nodes), _centre(traffic) is not None, _bandwidths(traffic, model)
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
