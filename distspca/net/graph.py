"""Who may send to whom. Nodes are numbered from 0, and a centre, where there is one, is the last."""

from collections.abc import Container, Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from distspca.errors import InputError


class Tree:
    """The routes of the collectives: the members under the last node, with at most `fan_out` children a node.

    Without a limit it is a star. A member and those below it have consecutive numbers, `span[member]`, so everything
    reaches the root in node order.
    """

    def __init__(self, members: int, fan_out: int | None = None) -> None:
        self.parent = [members] * (members + 1)
        self.span = [range(member, member + 1) for member in range(members)]
        self.children: list[list[int]] = [[] for _ in range(members + 1)]
        self.depth = self._hang(members, range(members), fan_out or members)

    def _hang(self, parent: int, members: range, fan_out: int) -> int:
        """Put these members below `parent`, in subtrees of even size. Returns how many levels that takes."""
        if not members:
            return 0
        count = min(fan_out, len(members))
        edges = [members.start - (-len(members) * part // count) for part in range(count + 1)]
        levels = 0
        for head, stop in pairwise(edges):
            self.parent[head], self.span[head] = parent, range(head, stop)
            self.children[parent].append(head)
            levels = max(levels, self._hang(head, range(head + 1, stop), fan_out))
        return levels + 1


class Graph:
    """The nodes of a protocol, and the edges along which they may send.

    Make one with `Graph.of`, `ring`, `star`, `tree` or `complete`.

    Attributes
    ----------
    nodes : int
        How many there are, a centre included.
    has_centre : bool
        Whether the last node is a centre. It is then called "central", and has an MPI rank to itself.
    is_directed : bool
        Whether an edge carries messages in one direction only.

    Examples
    --------
    >>> from distspca.protocol import Graph
    >>> path = Graph.of([(0, 1), (1, 2)], 3)
    >>> path.neighbours(1)
    (0, 2)
    >>> Graph.of([(0, 1), (1, 2)], 3, directed=True).neighbours(1)
    (2,)
    """

    is_directed = False
    fan_out: int | None = None

    def __init__(self, nodes: int, has_centre: bool, label: str) -> None:
        self.nodes, self.has_centre, self._label = nodes, has_centre, label
        self.names = [f"P{number}" for number in range(1, nodes + 1 - has_centre)] + (["central"] if has_centre else [])

    @staticmethod
    def of(edges: Iterable[ArrayLike], nodes: int, *, directed: bool = False, centre: bool = False) -> "Graph":
        """Make the graph with these edges, each a pair (i, j) of numbers from 0 to `nodes` - 1.

        If it is `directed`, i sends to j and not the reverse. With `centre`, the last node is a centre.
        An edge that is given twice counts once, and one from a node to itself is left out.
        """
        return _Listed(edges, _count("nodes", nodes), directed, centre, "graph")

    def neighbours(self, node: int) -> tuple[int, ...]:
        """Return the nodes to which `node` may send, in ascending order."""
        raise NotImplementedError

    def senders(self, node: int) -> tuple[int, ...]:
        """Return the nodes that may send to `node`, in ascending order."""
        return self.neighbours(node)

    def weights(self, node: int) -> dict[int, float]:
        """Return this node's row of the mixing matrix: a weight for each of its senders, and for itself.

        On an undirected graph they are Metropolis weights, and the matrix is doubly stochastic. On a directed one each
        sender has 1 / (1 + its out-degree), as push-sum needs, and the columns sum to 1.
        """
        degrees = self._degrees
        if self.is_directed:
            return {other: 1 / (1 + degrees[other]) for other in (*self.senders(node), node)}
        row = {other: 1 / (1 + max(degrees[node], degrees[other])) for other in self.senders(node)}
        return row | {node: 1 - sum(row.values())}

    def reach(self, node: int) -> tuple[Container[int], Container[int]]:
        """Return the neighbours and the senders in a form that is quick to search. They may hold the node itself."""
        neighbours = _searchable(self.neighbours(node))
        return neighbours, _searchable(self.senders(node)) if self.is_directed else neighbours

    def listed_edges(self) -> np.ndarray | None:
        """Return the (sender, receiver) of each edge, for a graph that is not known by its name and size."""
        if not self._is_custom:
            return None
        return np.array([(node, other) for node in range(self.nodes) for other in self.neighbours(node)], np.int64)

    def without_a_path(self) -> tuple[int, int] | None:
        """Return two nodes such that nothing from the first can reach the second, or None if there are none."""
        for onward in (self.neighbours, self.senders) if self._is_custom else ():
            reached, new = {0}, {0}
            while new := {other for node in new for other in onward(node)} - reached:
                reached |= new
            if len(reached) < self.nodes:
                other = min(set(range(self.nodes)) - reached)
                return (0, other) if onward == self.neighbours else (other, 0)
        return None

    def named(self, names: str | Sequence[str]) -> "Graph":
        """Name the nodes other than the centre: by a list, or by a prefix for their numbers from 1."""
        count = self.nodes - self.has_centre
        self.names[:count] = [f"{names}{number}" for number in range(1, count + 1)] if isinstance(names, str) else names
        return self

    def describe(self, node: int) -> str:
        """Name a node in a message, by its index and by its name in the ledger."""
        return f"node {node} ({self.names[node]})"

    @cached_property
    def tree(self) -> Tree:
        """The routes of the collectives."""
        return Tree(self.nodes - 1, self.fan_out)

    @property
    def _is_custom(self) -> bool:
        return self._label == "graph"

    @cached_property
    def _degrees(self) -> list[int]:
        return [len(self.neighbours(node)) for node in range(self.nodes)]

    def __repr__(self) -> str:
        return f"<{self}>"

    def __str__(self) -> str:
        text = f"{'directed ' if self.is_directed else ''}{self._label} of {self.nodes:,} nodes"
        return f"{text} and {sum(self._degrees) // (2 - self.is_directed):,} edges" if self._is_custom else text


class _Listed(Graph):
    def __init__(self, edges: Iterable[ArrayLike], nodes: int, directed: bool, centre: bool, label: str) -> None:
        super().__init__(nodes, centre, label)
        self.is_directed = directed
        leaving: list[set[int]] = [set() for _ in range(nodes)]
        coming = [set() for _ in range(nodes)] if directed else leaving
        for edge in edges:
            sender, receiver = checked_edge(edge, nodes)
            if sender != receiver:
                leaving[sender].add(receiver)
                coming[receiver].add(sender)
        self._leaving, self._coming = ([tuple(sorted(each)) for each in side] for side in (leaving, coming))

    def neighbours(self, node: int) -> tuple[int, ...]:
        return self._leaving[node]

    def senders(self, node: int) -> tuple[int, ...]:
        return self._coming[node]


class _Complete(Graph):
    """Its edges are not stored, since thousands of nodes have millions."""

    def neighbours(self, node: int) -> tuple[int, ...]:
        return (*range(node), *range(node + 1, self.nodes))

    def reach(self, node: int) -> tuple[Container[int], Container[int]]:
        return self._everyone, self._everyone

    @cached_property
    def _everyone(self) -> frozenset[int]:
        return frozenset(range(self.nodes))


class _Rooted(Graph):
    def __init__(self, members: int, fan_out: int | None) -> None:
        super().__init__(members + 1, True, "star" if fan_out is None else f"tree with fan-out {fan_out}")
        self.fan_out = fan_out

    def neighbours(self, node: int) -> tuple[int, ...]:
        children, parent = self.tree.children[node], self.tree.parent[node]
        return tuple(children if parent == node else sorted([parent, *children]))


def ring(nodes: int, *, directed: bool = False) -> Graph:
    """Make a ring, in which node i is joined to i - 1 and i + 1. If it is `directed`, i sends to i + 1 alone.

    Examples
    --------
    >>> ring(5).neighbours(0)
    (1, 4)
    """
    edges = [(node, (node + 1) % nodes) for node in range(_count("nodes", nodes))]
    return _Listed(edges, nodes, directed, False, "ring")


def star(members: int) -> Graph:
    """Make a star: nodes 0 to `members` - 1, each joined to the centre, which is node `members`.

    Examples
    --------
    >>> star(3).neighbours(3)
    (0, 1, 2)
    """
    return _Rooted(_count("members", members), None)


def tree(members: int, fan_out: int = 2) -> Graph:
    """Make a balanced tree of `members` nodes below a centre, with at most `fan_out` children a node.

    Examples
    --------
    >>> tree(6).neighbours(6), tree(6).neighbours(3)
    ((0, 3), (4, 5, 6))
    """
    return _Rooted(_count("members", members), _count("fan_out", fan_out))


def complete(nodes: int, *, centre: bool = False) -> Graph:
    """Make the graph in which every node may send to every other. With `centre` it has one more node, a centre.

    Examples
    --------
    >>> complete(4).neighbours(1)
    (0, 2, 3)
    """
    return _Complete(_count("nodes", nodes) + centre, centre, "complete graph")


def alone() -> Graph:
    """Make the graph of a method that runs in one place: a centre, and no edge."""
    return _Complete(1, True, "centre alone")


def checked_edge(edge: ArrayLike, nodes: int) -> tuple[int, int]:
    """Return the two ends of an edge, or raise InputError if it is not a pair of these nodes."""
    ends = np.asarray(edge)
    if ends.shape != (2,) or ends.dtype.kind not in "iu":
        raise InputError(f"an edge is a pair of whole numbers, such as (0, 1); got {edge!r}")
    sender, receiver = ends.tolist()
    if not (0 <= sender < nodes and 0 <= receiver < nodes):
        raise InputError(f"the edge ({sender}, {receiver}) leaves the graph, whose nodes are 0 to {nodes - 1}")
    return sender, receiver


def _searchable(nodes: tuple[int, ...]) -> Container[int]:
    return nodes if len(nodes) <= 4 else frozenset(nodes)


def _count(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, got {value!r}")
    return int(value)
