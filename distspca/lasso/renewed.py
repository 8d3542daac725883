"""Checkpoints of a run that solves several LASSO problems in turn, as a path and basis pursuit do."""

from distspca.net.state import Saved, Stateful
from distspca.protocol import Node


class RenewedStates:
    """What a checkpoint holds of a node, where each problem makes some of those objects anew.

    A node names its state only once. So it is given stand-ins, each of which saves the newest object of its name.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._newest: dict[str, Stateful] = {}

    def keep(self, **states: Stateful) -> None:
        """Name the objects of the problem that has just been posed. On a resume, the first call restores them."""
        self._newest |= states
        self._node.keep(**{name: _StandIn(self._newest, name) for name in self._newest})


class _StandIn:
    def __init__(self, newest: dict[str, Stateful], name: str) -> None:
        self._newest, self._name = newest, name

    def save(self) -> Saved:
        return self._newest[self._name].save()

    def restore(self, saved: Saved) -> None:
        self._newest[self._name].restore(saved)
