"""Communicators: which ranks of the job they join, and how the two ends of a message agree on which one it used."""

from collections import Counter
from collections.abc import Sequence
from functools import cache, partial

from mpi4py import MPI

from distspca.count.calls import pending
from distspca.count.calls.patching import Method, replace
from distspca.count.log import Turn
from distspca.count.recorder import RECORDER

# Sets of peers, as `Group.turn` takes them in the place of a rank.
OTHERS, HIGHER, LOWER, SOURCES, DESTINATIONS = "others", "higher", "lower", "sources", "destinations"
_MAKERS = {
    MPI.Comm: "Clone Dup Dup_with_info Create Split Split_type",
    MPI.Intracomm: "Create_group Create_from_group Create_cart Create_graph Create_dist_graph_adjacent "
    "Create_dist_graph Create_intercomm",
    MPI.Cartcomm: "Sub",
    MPI.Intercomm: "Create_from_groups Merge",
}
# Communicators of the same ranks are numbered in a cycle, so that a loop which makes one each time repeats itself.
_CYCLE = 60
_UNNUMBERED = -1  # one that mpi4py or a compiled library made out of our sight


class Group:
    """What counting needs to know of a communicator. `peers` has the job's rank of each rank that it can address."""

    def __init__(self, comm: MPI.Comm, number: int) -> None:
        sides = _sides(comm)
        self.comm, self.rank, self.peers, self.size = MPI.Comm(comm), comm.Get_rank(), sides[-1], len(sides[-1])
        self.is_inter = comm.Is_inter()
        self.is_foreign = MPI.UNDEFINED in self.peers  # it reaches processes that are not of this job
        self.sources, self.destinations = _neighbours(comm)
        self.collectives = 0  # non-blocking ones so far: their number is their tag
        self._context = hash((*sorted(sides), number))
        self._turns = _turns.setdefault((sides, number, self.sources, self.destinations), {})

    def is_other(self, rank: int) -> bool:
        """Return whether a message to or from this rank passes between two processes."""
        return 0 <= rank < self.size and (rank != self.rank or self.is_inter)

    def turn(self, kind: int, whom: int | str, step: str = "") -> Turn:
        """Return the turn of this kind with one rank, or with a set of them such as OTHERS."""
        if (turn := self._turns.get((kind, whom, step))) is None:
            peers = tuple([self.peers[rank] for rank in self._ranks(whom) if self.is_other(rank)])
            turn = self._turns[kind, whom, step] = RECORDER.log.new_turn(kind, self._context, peers, step)
        return turn

    def _ranks(self, whom: int | str) -> Sequence[int]:
        if not isinstance(whom, str):
            return [whom]
        ranks = range(self.size)
        sets = {OTHERS: ranks, HIGHER: ranks[self.rank :], LOWER: ranks[: self.rank]}
        return (sets | {SOURCES: self.sources, DESTINATIONS: self.destinations})[whom]


_turns: dict[tuple[object, ...], dict[tuple[int, int | str, str], Turn]] = {}  # shared by communicators that are alike
_made: Counter[tuple[tuple[int, ...], ...]] = Counter()


def group_of(comm: MPI.Comm) -> Group:
    """Return the group of a communicator."""
    group = comm.Get_attr(_key())
    return group if isinstance(group, Group) else _attach(comm, _UNNUMBERED)


def install() -> None:
    """Number each communicator as it is made. Its members all make it at the same place in their order."""
    for owner, names in _MAKERS.items():
        for name in names.split():
            replace(owner, name, partial(_making, name))
    for name in ("Idup", "Idup_with_info"):
        replace(MPI.Comm, name, partial(_beginning_to_make, name))


def _making(name: str, make: Method) -> Method:
    def method(*args: object, **kwargs: object) -> MPI.Comm:
        RECORDER.pause()
        comm: MPI.Comm = make(*args, **kwargs)
        RECORDER.new_communicators[name] += 1
        if comm != MPI.COMM_NULL:
            _attach(comm, _next_number(comm))
        RECORDER.resume()
        return comm

    return method


def _beginning_to_make(name: str, make: Method) -> Method:
    def method(parent: MPI.Comm, *args: object, **kwargs: object) -> tuple[MPI.Comm, MPI.Request]:
        comm, request = make(parent, *args, **kwargs)
        RECORDER.new_communicators[name] += 1
        number = _next_number(parent)
        pending.on_completion(request, lambda status: _attach(comm, number))  # it must not be touched before
        return comm, request

    return method


@cache
def _key() -> int:
    """Return the key under which MPI keeps a communicator's group for us, for as long as it lives."""
    return MPI.Comm.Create_keyval()


def _next_number(comm: MPI.Comm) -> int:
    members = tuple(sorted(_sides(comm)))
    _made[members] += 1
    return _made[members] % _CYCLE


def _attach(comm: MPI.Comm, number: int) -> Group:
    group = Group(comm, number)
    comm.Set_attr(_key(), group)
    return group


def _sides(comm: MPI.Comm) -> tuple[tuple[int, ...], ...]:
    """Return the job's ranks of the members, and for an intercommunicator then of the remote ones."""
    groups = [comm.Get_group(), *([MPI.Intercomm(comm).Get_remote_group()] if comm.Is_inter() else [])]
    world = MPI.COMM_WORLD.Get_group() if MPI.Is_initialized() else MPI.GROUP_EMPTY  # there is none in an MPI session
    sides = tuple([tuple(group.Translate_ranks(None, world)) for group in groups])
    for group in (*groups, world):
        group.free()
    return sides


def _neighbours(comm: MPI.Comm) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the sources and the destinations of the neighbourhood collectives."""
    kinds = {MPI.CART: MPI.Cartcomm, MPI.GRAPH: MPI.Graphcomm, MPI.DIST_GRAPH: MPI.Distgraphcomm}
    kind = None if comm.Is_inter() else kinds.get(comm.Get_topology())
    sources, destinations = ([], []) if kind is None else kind(comm).inoutedges
    return tuple(sources), tuple(destinations)
