"""How each collective is booked. MPI may use another algorithm inside, but this one does not depend on the library.

A rule is given the group, the call's name, and then the call's own arguments, or for objects first the sizes of their
pickles. It returns this rank's part, as rows of (turn, value): those booked when the call begins, and when it ends.
"""

from collections.abc import Callable, Sequence

from mpi4py import MPI

from distspca.count.calls.buffers import Spec, is_in_place, message_bytes, typed_bytes, vector_bytes
from distspca.count.calls.groups import DESTINATIONS, HIGHER, LOWER, OTHERS, SOURCES, Group
from distspca.count.calls.patching import original_of
from distspca.count.calls.pickles import Sizes
from distspca.count.log import END_RELAY, RECEIVE, SEND, START_RELAY, Rows

Part = tuple[Rows, Rows]
Rule = Callable[..., Part]
Blocks = Callable[[Spec, int], Sequence[int]]  # the bytes of each of so many blocks of a buffer


def _to_each(group: Group, name: str, ranks: Sequence[int], sizes: Sequence[int]) -> Rows:
    """Return the sends of a message of its own to each of these ranks."""
    return [(group.turn(SEND, rank, name), size) for rank, size in zip(ranks, sizes) if group.is_other(rank)]


def _receiving(group: Group, whom: int | str) -> Rows:
    return [(group.turn(RECEIVE, whom), 1)]


def _from_root(group: Group, name: str, root: int, size: Callable[[], int]) -> Part:
    """The root sends the same to every other rank."""
    if group.rank == root:
        return [(group.turn(SEND, OTHERS, name), size())], []
    return [], _receiving(group, root)


def _dealt_by_root(group: Group, name: str, root: int, sizes: Callable[[], Sequence[int]]) -> Part:
    """The root sends every other rank its block."""
    if group.rank == root:
        return _to_each(group, name, range(group.size), sizes()), []
    return [], _receiving(group, root)


def _to_root(group: Group, name: str, root: int, size: Callable[[], int]) -> Part:
    """Every other rank sends to the root."""
    if group.rank == root:
        return [], _receiving(group, OTHERS)
    return [(group.turn(SEND, root, name), size())], []


def _through_rank_0(group: Group, name: str, own: int, whole: int) -> Part:
    """Every other rank sends its `own` bytes to rank 0, which then sends the `whole` to each."""
    if group.rank == 0:
        return [(group.turn(START_RELAY, OTHERS, name + ".broadcast"), whole)], [(group.turn(END_RELAY, OTHERS), 0)]
    return [(group.turn(SEND, 0, name + ".gather"), own)], _receiving(group, 0)


def _between_all(group: Group, name: str, sizes: Sequence[int]) -> Part:
    """Every rank sends every other its block."""
    return _to_each(group, name, range(group.size), sizes), _receiving(group, OTHERS)


def _upwards(group: Group, name: str, size: int) -> Part:
    """Every rank sends its operand to each higher one."""
    return [(group.turn(SEND, HIGHER, name), size)], _receiving(group, LOWER)


def _to_neighbours(group: Group, name: str, size: int) -> Part:
    """Every rank sends the same to each of its neighbours."""
    return [(group.turn(SEND, DESTINATIONS, name), size)], _receiving(group, SOURCES)


def _dealt_to_neighbours(group: Group, name: str, sizes: Sequence[int]) -> Part:
    """Every rank sends each of its neighbours a block."""
    return _to_each(group, name, group.destinations, sizes), _receiving(group, SOURCES)


def _equal_blocks(spec: Spec, blocks: int) -> list[int]:
    return [message_bytes(spec, blocks)] * blocks if blocks else []


def _operand(sendbuf: Spec, recvbuf: Spec) -> Spec:
    return recvbuf if is_in_place(sendbuf) else sendbuf


def _barrier(group: Group, name: str, *_: object, **__: object) -> Part:
    return _through_rank_0(group, name, 0, 0)


def _broadcast(group: Group, name: str, buf: Spec, root: int = 0, info: object = None) -> Part:
    return _from_root(group, name, root, lambda: message_bytes(buf))


def _gather(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, root: int = 0, info: object = None) -> Part:
    return _to_root(group, name, root, lambda: message_bytes(sendbuf))


def _reduce(
    group: Group, name: str, sendbuf: Spec, recvbuf: Spec, op: object = None, root: int = 0, info: object = None
) -> Part:
    return _to_root(group, name, root, lambda: message_bytes(sendbuf))


def _allreduce(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, op: object = None, info: object = None) -> Part:
    size = message_bytes(recvbuf)
    return _through_rank_0(group, name, size, size)


def _scan(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, op: object = None, info: object = None) -> Part:
    return _upwards(group, name, message_bytes(_operand(sendbuf, recvbuf)))


def _reduce_scatter_block(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, *_: object, **__: object) -> Part:
    return _between_all(group, name, _equal_blocks(_operand(sendbuf, recvbuf), group.size))


def _reduce_scatter(
    group: Group, name: str, sendbuf: Spec, recvbuf: Spec, recvcounts: Spec = None, *_: object, **__: object
) -> Part:
    if recvcounts is None:  # mpi4py gathers them out of our sight, so each rank knows only its own
        return _between_all(group, name, original_of(MPI.Comm, "allgather")(group.comm, message_bytes(recvbuf)))
    entry = message_bytes(_operand(sendbuf, recvbuf)) // max(sum(map(int, recvcounts)), 1)
    return _between_all(group, name, [entry * int(count) for count in recvcounts])


def _neighbour_allgather(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, info: object = None) -> Part:
    return _to_neighbours(group, name, message_bytes(sendbuf))


def _scatter(blocks: Blocks) -> Rule:
    def rule(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, root: int = 0, info: object = None) -> Part:
        return _dealt_by_root(group, name, root, lambda: blocks(sendbuf, group.size))

    return rule


def _allgather(blocks: Blocks) -> Rule:
    def rule(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, info: object = None) -> Part:
        sizes = blocks(recvbuf, group.size)
        return _through_rank_0(group, name, sizes[group.rank], sum(sizes))

    return rule


def _alltoall(blocks: Blocks) -> Rule:
    def rule(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, info: object = None) -> Part:
        return _between_all(group, name, blocks(_operand(sendbuf, recvbuf), group.size))

    return rule


def _neighbour_alltoall(blocks: Blocks) -> Rule:
    def rule(group: Group, name: str, sendbuf: Spec, recvbuf: Spec, info: object = None) -> Part:
        return _dealt_to_neighbours(group, name, blocks(sendbuf, len(group.destinations)) if group.destinations else [])

    return rule


# Each also holds for the non-blocking and the persistent call: Iallreduce and Allreduce_init.
FOR_BUFFERS: dict[str, Rule] = {
    "Barrier": _barrier,
    "Bcast": _broadcast,
    "Scatter": _scatter(_equal_blocks),
    "Scatterv": _scatter(vector_bytes),
    "Gather": _gather,
    "Gatherv": _gather,
    "Reduce": _reduce,
    "Allreduce": _allreduce,
    "Allgather": _allgather(_equal_blocks),
    "Allgatherv": _allgather(vector_bytes),
    "Alltoall": _alltoall(_equal_blocks),
    "Alltoallv": _alltoall(vector_bytes),
    "Alltoallw": _alltoall(typed_bytes),
    "Reduce_scatter_block": _reduce_scatter_block,
    "Reduce_scatter": _reduce_scatter,
    "Scan": _scan,
    "Exscan": _scan,
    "Neighbor_allgather": _neighbour_allgather,
    "Neighbor_allgatherv": _neighbour_allgather,
    "Neighbor_alltoall": _neighbour_alltoall(_equal_blocks),
    "Neighbor_alltoallv": _neighbour_alltoall(vector_bytes),
    "Neighbor_alltoallw": _neighbour_alltoall(typed_bytes),
}


def _broadcast_object(group: Group, name: str, sizes: Sizes, obj: object, root: int = 0) -> Part:
    return _from_root(group, name, root, lambda: sizes.dumped[0])


def _scatter_objects(group: Group, name: str, sizes: Sizes, sendobj: object, root: int = 0) -> Part:
    return _dealt_by_root(group, name, root, lambda: sizes.dumped)


def _gather_objects(group: Group, name: str, sizes: Sizes, sendobj: object, root: int = 0) -> Part:
    return _to_root(group, name, root, lambda: sizes.dumped[0])


def _reduce_objects(group: Group, name: str, sizes: Sizes, sendobj: object, op: object = None, root: int = 0) -> Part:
    return _to_root(group, name, root, lambda: sizes.dumped[0])


def _allreduce_objects(group: Group, name: str, sizes: Sizes, *_: object, **__: object) -> Part:
    """In a reduction mpi4py pickles a rank's own object first, and unpickles the result last."""
    return _through_rank_0(group, name, sizes.dumped[0], sizes.loaded[-1])


def _allgather_objects(group: Group, name: str, sizes: Sizes, sendobj: object) -> Part:
    return _through_rank_0(group, name, sizes.dumped[0], sum(sizes.loaded))


def _scan_objects(group: Group, name: str, sizes: Sizes, *_: object, **__: object) -> Part:
    return _upwards(group, name, sizes.dumped[0])


FOR_OBJECTS: dict[str, Rule] = {
    "barrier": _barrier,
    "bcast": _broadcast_object,
    "scatter": _scatter_objects,
    "gather": _gather_objects,
    "reduce": _reduce_objects,
    "allreduce": _allreduce_objects,
    "allgather": _allgather_objects,
    "alltoall": lambda group, name, sizes, sendobj: _between_all(group, name, sizes.dumped),
    "scan": _scan_objects,
    "exscan": _scan_objects,
    "neighbor_allgather": lambda group, name, sizes, sendobj: _to_neighbours(group, name, sizes.dumped[0]),
    "neighbor_alltoall": lambda group, name, sizes, sendobj: _dealt_to_neighbours(group, name, sizes.dumped),
}
