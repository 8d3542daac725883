"""Checks what a user asks of the edges: their losses and delays, and the messages that suffer them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from distspca.core import checks
from distspca.errors import InputError
from distspca.net.faults import Edge, Faults
from distspca.net.graph import Graph, checked_edge
from distspca.net.messages.kinds import Broadcast, Gathered, Message, Scattered, Summed

N = TypeVar("N", int, float)
_COLLECTIVES = (Broadcast, Gathered, Scattered, Summed)


def faults_of(
    graph: Graph,
    messages: Sequence[type[Message]],
    loss: float | Mapping[Edge, float],
    delay: int | Mapping[Edge, int],
    unreliable: Iterable[type] | None,
    seed: int,
) -> Faults | None:
    """Return the faults that these options ask for, or None if the edges are perfect."""
    losses = _by_edge("loss", loss, graph, _probability)
    delays = _by_edge("delay", delay, graph, lambda value: checks.count("delay", value, least=0))
    if not (losses or delays):
        return None
    direct = [kind for kind in messages if not issubclass(kind, _COLLECTIVES)]
    kinds = [kind for kind in direct if kind.step.phase == "iterate"] if unreliable is None else list(unreliable)
    asked = "loss" if losses else "delay"
    for kind in kinds:
        if kind not in direct:
            reason = "a collective, which the tree needs whole" if kind in messages else "no message of this protocol"
            raise InputError(f"{asked} cannot apply to {getattr(kind, '__name__', kind)}: it is {reason}")
    if not kinds:
        raise InputError(f"{asked} applies to the iterations' messages other than collectives, and there are none")
    return Faults(frozenset(kind.step.name for kind in direct if kind in kinds), losses, delays, seed)


def describe(value: float | Mapping[Edge, float]) -> object:
    """Return a loss or a delay as a result records it."""
    return [[*edge, each] for edge, each in sorted(value.items())] if isinstance(value, Mapping) else value


def _probability(value: object) -> float:
    if (probability := checks.number("loss", value)) > 1:
        raise InputError(f"loss is a probability, and can be at most 1; got {probability:g}")
    return probability


def _by_edge(name: str, given: N | Mapping[Edge, N], graph: Graph, check: Callable[[object], N]) -> N | dict[Edge, N]:
    """On an undirected graph a value holds both ways, unless the way back has one of its own."""
    if not isinstance(given, Mapping):
        return check(given)
    values = {checked_edge(edge, graph.nodes): check(value) for edge, value in given.items()}
    for sender, receiver in values:
        if sender == receiver or receiver not in graph.reach(sender)[0]:
            raise InputError(f"{name} names ({sender}, {receiver}), which is no edge of the {graph}")
    back = {} if graph.is_directed else {(receiver, sender): value for (sender, receiver), value in values.items()}
    return {edge: value for edge, value in (back | values).items() if value}
