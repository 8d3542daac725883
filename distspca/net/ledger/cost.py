"""A model of the links, and the time that a run's recorded traffic would take on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from distspca.errors import InputError
from distspca.net.ledger.record import BYTES, MESSAGES, RECEIVER, SENDER, STEP
from distspca.net.ledger.replay import Clock, Ports, durations, replay
from distspca.net.ledger.traffic import Traffic
from distspca.net.ledger.work import ENDING


@dataclass(frozen=True)
class NodeModel:
    """A node that is not like the others: its port in bytes a second, and how many times as fast it computes."""

    bandwidth: float | None = None
    speed: float = 1.0


@dataclass(frozen=True)
class LinkModel:
    """A model of the network, in seconds and bytes a second.

    Every node has one full-duplex port, which all its links share. `overhead` is how long a message of any size
    occupies a port. The central node's port has `central_bandwidth`. `nodes` are the exceptions, by name.
    """

    latency: float
    bandwidth: float
    central_bandwidth: float
    overhead: float
    nodes: Mapping[str, NodeModel] = field(default_factory=dict)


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
        """The predicted time of the run, in seconds."""
        return self.latency + self.central_port + self.local_ports + self.central_compute + self.local_compute

    @property
    def limit(self) -> str:
        """The name of the largest part, such as "central port"."""
        return max(vars(self), key=lambda name: vars(self)[name]).replace("_", " ")


def predict(traffic: Traffic, compute_s: list[float], model: LinkModel) -> Prediction:
    """Predict the run's time on these links, with a core for each node. Computing takes what it took in the run.

    `compute_s`, each node's seconds, is used only for a record that cannot be replayed.
    """
    if not _can_replay(traffic):
        return _round_by_round(traffic, compute_s, model)
    centre, clock = _centre(traffic), _clock(traffic, model)
    _, chain = replay(traffic.ordered_iterations(), len(traffic.nodes), clock)
    hops, ending = [hop for _, hops in chain for hop in hops if traffic.counted[hop.step]], _ending(traffic, clock)
    return Prediction(
        latency=len(hops) * model.latency,
        central_port=sum(hop.transfer for hop in hops if centre in (hop.sender, hop.receiver)),
        local_ports=sum(hop.transfer for hop in hops if centre not in (hop.sender, hop.receiver)),
        central_compute=sum(hop.computing for hop in hops if hop.sender == centre) + ending * (centre is not None),
        local_compute=sum(hop.computing for hop in hops if hop.sender != centre) + ending * (centre is None),
    )


def elapsed(traffic: Traffic, compute_s: list[float], model: LinkModel) -> np.ndarray:
    """Return the predicted seconds up to and including each iteration, as `Traffic.cumulative` does the counts."""
    if not _can_replay(traffic):  # no order of events is known, so time goes with the rounds
        rounds = traffic.cumulative()[:, 2]
        return np.asarray(_round_by_round(traffic, compute_s, model).total * rounds / max(rounds[-1], 1))
    seconds, clock = np.zeros(len(traffic.pattern_of)), _clock(traffic, model)
    for iteration, duration in durations(traffic.ordered_iterations(), len(traffic.nodes), clock):
        seconds[iteration] = duration
    seconds[-1] += _ending(traffic, clock)
    return seconds.cumsum()


def _can_replay(traffic: Traffic) -> bool:
    """Return whether the record has the order of all events, and the computing time between them."""
    return not traffic.unordered and len(traffic.work) > 0


def _clock(traffic: Traffic, model: LinkModel) -> Clock:
    """Return the replay's clock for these links. The `data` phase takes no time on it."""
    counted, speeds = traffic.counted.tolist(), [node.speed for node in _nodes(traffic, model)]
    ports = Ports(model.overhead, (1 / _bandwidths(traffic, model)).tolist(), counted)
    turns = [(int(node), int(turn), seconds) for node, turn, seconds in traffic.work.tolist()]
    work = {(node, turn): each / speeds[node] for node, turn, each in turns if turn == ENDING or counted[turn // 2]}
    return Clock([model.latency * is_counted for is_counted in counted], ports, work)


def _ending(traffic: Traffic, clock: Clock) -> float:
    """Return the seconds that the lead computes after its last message: for `collect`, nearly everything."""
    return (clock.work or {}).get((len(traffic.nodes) - 1, ENDING), 0.0)


def _nodes(traffic: Traffic, model: LinkModel) -> list[NodeModel]:
    """Return the model of each node. An exception for a node that the run does not have is refused."""
    names = traffic.nodes
    for name in sorted(model.nodes.keys() - set(names)):
        known = ", ".join(names if len(names) < 8 else [*names[:2], "...", *names[-2:]])
        raise InputError(f"the link file has a node {name!r}, but this run's are {known}")
    return [model.nodes.get(name, NodeModel()) for name in names]


def _centre(traffic: Traffic) -> int | None:
    """Return the index of the central node, or None if there is none."""
    return len(traffic.nodes) - 1 if traffic.nodes[-1] == "central" else None


def _bandwidths(traffic: Traffic, model: LinkModel) -> np.ndarray:
    """Return the bytes a second of each node's port."""
    usual = [model.central_bandwidth if name == "central" else model.bandwidth for name in traffic.nodes]
    return np.array([node.bandwidth or each for node, each in zip(_nodes(traffic, model), usual)])


def _round_by_round(traffic: Traffic, compute_s: list[float], model: LinkModel) -> Prediction:
    """Predict without an order of events: each round takes the latency and the time of its busiest port."""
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
    compute_s = [seconds / node.speed for seconds, node in zip(compute_s, _nodes(traffic, model))]
    central_compute, others = (compute_s[-1], compute_s[:-1]) if has_centre else (0.0, compute_s)
    return Prediction(traffic.total.rounds * model.latency, central_port, local_ports, central_compute, max(others))
