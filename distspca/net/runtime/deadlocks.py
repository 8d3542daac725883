"""Who waits for whom, in words."""

from collections.abc import Mapping
from typing import NamedTuple

from distspca.net.graph import Graph

OBSERVER = -1  # in place of a sender: the node waits for all others to end the iteration
_MOST_NAMED = 8


class Wait(NamedTuple):
    """What one node waits for. `step` is None if any message will do. `after` is the step that it last took part in."""

    sender: int
    step: str | None
    iteration: int
    after: str | None

    @property
    def when(self) -> str:
        return f"in iteration {self.iteration}" if self.iteration else "before the first iteration"


def chain_from(node: int, waits: Mapping[int, Wait]) -> list[int]:
    """Return `node`, the node that it waits for, and so on, up to one that repeats or waits for no message."""
    chain, seen = [node], set()
    while node not in seen and node in waits and waits[node].sender != OBSERVER:
        seen.add(node)
        chain.append(node := waits[node].sender)
    return chain


def is_deadlock(chain: list[int], waits: Mapping[int, Wait]) -> bool:
    """Return whether the chain's last node waits too: for an earlier one, or for all to end the iteration."""
    return chain[-1] in waits


def explain(chain: list[int], waits: Mapping[int, Wait], graph: Graph, otherwise: str) -> str:
    """Describe a chain of waits. `otherwise` says what a node does that is not known to wait."""
    clauses = []
    for node in chain[:-1]:
        wait = waits[node]
        what = "a message" if wait.step is None else repr(wait.step)
        clauses.append(f"{graph.describe(node)} waits for {what} from {graph.describe(wait.sender)} {wait.when}")
    if len(clauses) > _MOST_NAMED:
        clauses[_MOST_NAMED - 2 : -1] = [f"{len(clauses) - _MOST_NAMED + 1:,} more nodes each wait for the next"]
    last = chain[-1]
    if last not in waits:
        clauses.append(f"{graph.describe(last)} {otherwise}")
    elif waits[last].sender == OBSERVER:
        place = f"has ended iteration {waits[last].iteration}" if waits[last].iteration else "is ready to iterate"
        clauses.append(f"{graph.describe(last)} {place}, and waits in node.iterations for all the others")
    return "; ".join(clauses)
