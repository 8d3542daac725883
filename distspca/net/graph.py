"""Who is whose neighbour. Members are nodes 0 to P - 1, and the centre is node P."""

from itertools import pairwise


class Tree:
    """The members under the centre, with at most `fan_out` children a node. Without a limit it is a star.

    A member and those below it have consecutive numbers, `span[member]`, so everything reaches the centre in order.
    """

    def __init__(self, members: int, fan_out: int | None = None) -> None:
        self.centre = members
        self.parent = [members] * members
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
