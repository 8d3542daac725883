"""A node's loop over its iterations, and the variables that it carries through them."""

from copy import deepcopy
from types import SimpleNamespace
from typing import Self

from distspca.net.endpoint import Endpoint
from distspca.net.messages.values import from_saved, to_saved
from distspca.net.state import Saved


class Iterations:
    """What `Node.iterations` returns. Each turn of the loop is one iteration of the ledger."""

    def __init__(self, node: Endpoint, start: dict[str, object]) -> None:
        self._node = node
        self.own = SimpleNamespace(**deepcopy(start))  # nodes in one process may all be given the same array
        self.has_begun = self.has_ended = False

    @property
    def done(self) -> int:
        """The turns that have come to their end."""
        return max(self._node.iteration - 1, 0)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> SimpleNamespace:
        node = self._node
        if self.has_ended:
            raise StopAsyncIteration
        if not self.has_begun:
            self.has_begun = True
            node.keep(own=self)
        self.has_ended = not await node._host.goes_on(node.index, vars(self.own).get("x"))
        node.begin_iteration()  # also after the last one, since a checkpoint is of the start of an iteration
        if self.has_ended:
            raise StopAsyncIteration
        return self.own

    def save(self) -> Saved:
        return {name: to_saved(value, f"own.{name}") for name, value in vars(self.own).items()}

    def restore(self, saved: Saved) -> None:
        vars(self.own).update({name: from_saved(value) for name, value in saved.items()})
