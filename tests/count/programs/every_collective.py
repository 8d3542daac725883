"""Makes each collective, and marks an iteration after it. Rank 0 prints what should be booked for each, as JSON:
its name, and (sender, receiver, bytes) for each message. It needs four ranks.
"""

import json
import pickle
from itertools import permutations

import numpy as np
from mpi4py import MPI

from distspca import mark_iteration

comm = MPI.COMM_WORLD
RANK, RANKS, expected = comm.rank, range(4), []
PAIRS, IN_PLACE, COUNTS = list(permutations(RANKS, 2)), MPI.IN_PLACE, [1, 0, 3, 2]
line = comm.Create_cart([4], periods=[False])
NEIGHBOURS = [(a, b) for a, b in PAIRS if abs(a - b) == 1]
graph = comm.Create_dist_graph_adjacent([0, 0] if RANK == 3 else [], [3, 3] if RANK == 0 else [])


def note(name, messages):
    expected.append((name, sorted(messages)))
    mark_iteration()


def check(name, messages, *args, on=comm, **kwargs):
    """Make the blocking, the non-blocking and the persistent call."""
    getattr(on, name)(*args, **kwargs)
    note(name, messages)
    getattr(on, f"I{name.lower()}")(*args, **kwargs).Wait()
    note(f"I{name.lower()}", messages)
    if MPI.Get_version() >= (4, 0):
        request = getattr(on, f"{name}_init")(*args, **kwargs)
        for _ in range(2):
            request.Start()
            request.Wait()
            note(f"{name}_init", messages)
        request.Free()


def down(root, size):
    return [(root, rank, size(rank)) for rank in RANKS if rank != root]


def up(root, size):
    return [(rank, root, size(rank)) for rank in RANKS if rank != root]


def reals(count):
    return np.zeros(count)


check("Barrier", up(0, lambda _: 0) + down(0, lambda _: 0))
check("Bcast", down(2, lambda _: 48), np.zeros(3, complex), root=2)
check("Bcast", down(0, lambda _: 8), [np.zeros(9, np.float32), 2])
check("Scatter", down(1, lambda _: 16), reals(8) if RANK == 1 else None, IN_PLACE if RANK == 1 else reals(2), 1)
check("Scatterv", down(3, lambda r: 8 * COUNTS[r]), [reals(6), COUNTS], reals(COUNTS[RANK]), root=3)
check("Scatterv", down(0, lambda r: 16 if r < 2 else 8), reals(6), reals(2 if RANK < 2 else 1))
check("Scatterv", down(0, lambda r: 8), [reals(9), (1, 2), MPI.DOUBLE], reals(1))
check("Gather", up(2, lambda _: 24), IN_PLACE if RANK == 2 else reals(3), reals(12), root=2)
check("Gatherv", up(0, lambda r: 8 * COUNTS[r]), sendbuf=reals(COUNTS[RANK]), recvbuf=[reals(6), COUNTS, None, "d"])
check("Reduce", up(3, lambda _: 20), np.zeros(5, np.int32), np.zeros(5, np.int32), MPI.MAX, 3)
check("Allreduce", up(0, lambda _: 40) + down(0, lambda _: 40), IN_PLACE, reals(5), op=MPI.MIN)
check("Allgather", up(0, lambda _: 16) + down(0, lambda _: 64), reals(2), reals(8))
check("Allgather", up(0, lambda _: 16) + down(0, lambda _: 64), IN_PLACE, [reals(20), 2, MPI.DOUBLE])
check("Allgatherv", up(0, lambda r: 8 * COUNTS[r]) + down(0, lambda _: 48), IN_PLACE, [reals(6), np.array(COUNTS)])
check("Alltoall", [(*pair, 24) for pair in PAIRS], reals(12), reals(12))
check("Alltoall", [(*pair, 8) for pair in PAIRS], IN_PLACE, reals(4))
by_receiver = [(a, b, 8 * COUNTS[b]) for a, b in PAIRS]
check("Alltoallv", by_receiver, [reals(6), COUNTS], [reals(12), COUNTS[RANK]])
TYPES, PLACES = [MPI.DOUBLE, MPI.INT, MPI.SHORT, MPI.BYTE], [0, 16, 32, 48]
by_type = [(a, b, 2 * [8, 4, 2, 1][b]) for a, b in PAIRS]
check("Alltoallw", by_type, [reals(8), [2] * 4, PLACES, TYPES], [reals(8), ([2] * 4, PLACES), [TYPES[RANK]] * 4])
check("Reduce_scatter_block", [(*pair, 16) for pair in PAIRS], reals(8), reals(2))
check("Reduce_scatter", by_receiver, IN_PLACE, reals(6), COUNTS)
check("Reduce_scatter", by_receiver, reals(6), reals(COUNTS[RANK]))
for name in ("Scan", "Exscan"):
    check(name, [(a, b, 16) for a, b in PAIRS if a < b], reals(2), reals(2))
check("Neighbor_allgather", [(*pair, 24) for pair in NEIGHBOURS], reals(3), reals(6), on=line)
check("Neighbor_allgatherv", [(*pair, 8) for pair in NEIGHBOURS], reals(1), [reals(2), [1, 1]], on=line)
check("Neighbor_alltoall", [(*pair, 16) for pair in NEIGHBOURS], reals(4), reals(4), on=line)
two_ways = [(a, b, 8 if b < a else 24) for a, b in NEIGHBOURS]
check("Neighbor_alltoallv", two_ways, [reals(4), [1, 3]], [reals(4), [3, 1]], on=line)
check("Neighbor_alltoall", [(0, 3, 8), (0, 3, 8)], [reals(2), 1], [reals(2), 1], on=graph)


def value(rank):
    return [1000 * rank] * (rank + 1)


def size(rank):
    return pickled(value(rank))


def pickled(each):
    return len(pickle.dumps(each, pickle.HIGHEST_PROTOCOL))


comm.barrier()
note("barrier", up(0, lambda _: 0) + down(0, lambda _: 0))
comm.bcast(value(RANK), root=1)
note("bcast", down(1, lambda _: size(1)))
comm.scatter(map(value, RANKS), root=2)
note("scatter", down(2, size))
comm.gather(value(RANK), 3)
note("gather", up(3, size))
comm.reduce(value(RANK), root=1)
note("reduce", up(1, size))
joined = comm.allreduce(value(RANK))
note("allreduce", up(0, size) + down(0, lambda _: pickled(joined)))
comm.allgather(value(RANK))
note("allgather", up(0, size) + down(0, lambda _: sum(map(size, RANKS))))
comm.alltoall([value(rank) for rank in RANKS])
note("alltoall", [(a, b, size(b)) for a, b in PAIRS])
for name in ("scan", "exscan"):
    getattr(comm, name)(value(RANK))
    note(name, [(a, b, size(a)) for a, b in PAIRS if a < b])
line.neighbor_allgather(value(RANK))
note("neighbor_allgather", [(a, b, size(a)) for a, b in NEIGHBOURS])
line.neighbor_alltoall([value(0), value(3)])
note("neighbor_alltoall", [(a, b, size(0 if b < a else 3)) for a, b in NEIGHBOURS])

MPI.pickle.__init__(lambda each: repr(each).encode(), lambda data: bytes(data).decode())
comm.bcast(value(2))
note("bcast", down(0, lambda _: len("[2000, 2000, 2000]")))

half = comm.Split(RANK % 2, -RANK)  # its rank 0 is the job's 2 or 3
half.Allreduce(IN_PLACE, reals(1))
note("Allreduce", [(0, 2, 8), (2, 0, 8), (1, 3, 8), (3, 1, 8)])
between = half.Create_intercomm(0, comm, 3 - RANK % 2)
between.Sendrecv_replace(reals(1), dest=half.rank, source=half.rank)
note("Sendrecv_replace", [(0, 1, 8), (1, 0, 8), (2, 3, 8), (3, 2, 8)])
MPI.Comm.Bcast(MPI.Intracomm.fromhandle(MPI.Comm(comm).Dup().handle), reals(1))
note("Bcast", down(0, lambda _: 8))
MPI.COMM_SELF.Allreduce(IN_PLACE, reals(1))
note("Allreduce", [])
if RANK == 0:
    print(json.dumps(expected))
