"""Seeded messages between random ranks, by every kind of send, receive and wait. Arguments: the seed and the bursts.

Each message carries the length of the longest chain that ends with it. Every rank prints the longest that it has seen.
"""

import random
import sys

import numpy as np
from mpi4py import MPI

world = MPI.COMM_WORLD
shared, own = random.Random(int(sys.argv[1])), random.Random(f"{sys.argv[1]} {world.rank}")
later, making = world.Idup()
making.Wait()
comms = [world, world.Dup(), world.Split(0, -world.rank), later]
MPI.Attach_buffer(bytearray(2**22))
STRIDED = MPI.DOUBLE.Create_vector(3, 1, 2).Commit()
depth, sending = 0, []


def heard(value):
    global depth
    depth = max(depth, int(value[0]))


def rank_in(comm, rank):
    return world.size - 1 - rank if comm == comms[2] else rank


def send(comm, to, tag, is_pickled):
    values = np.full(own.randint(6, 20), depth + 1.0)
    if is_pickled:
        call = own.choice([comm.isend, comm.issend, comm.ibsend, comm.bsend])
        sending.append(call(list(values.tolist()), dest=to, tag=tag) or MPI.Request())
        return
    forms = [values, [values, MPI.DOUBLE], [values, 2], (values, 3, "d"), [values, (2, 1)], [values, 1, STRIDED]]
    buffer = own.choice([*forms, [values, None, 2, MPI.DOUBLE], values.tobytes(), [values[:5], STRIDED]])
    call = own.choice([comm.Isend, comm.Issend, comm.Ibsend, comm.Bsend, comm.Send_init])
    sending.append(call(buffer, to, tag) or MPI.Request())
    if isinstance(sending[-1], MPI.Prequest):
        own.choice([sending[-1].Start, lambda: MPI.Prequest.Startall(sending[-1:])])()


def receive(comm, source, tag, is_pickled):
    """Return a request and its buffer, or receive at once."""
    way, buffer = own.choice(["post", "post", "post", "persistent", "block", "probe", "match"]), np.zeros(20)
    if way in ("post", "persistent"):
        if is_pickled:
            return comm.irecv(source=source, tag=tag), None
        request = comm.Irecv(buffer, source, tag) if way == "post" else comm.Recv_init(buffer, source, tag)
        if way == "persistent":
            request.Start()
        return request, buffer
    while way == "probe" and not comm.Iprobe(source, tag):
        pass
    if is_pickled:
        heard(MPI.Message.probe(comm, source, tag).recv() if way == "match" else comm.recv(None, source, tag))
    else:
        comm.Mprobe(source, tag).Recv(buffer) if way == "match" else comm.Recv(buffer, source, tag)
        heard(buffer)
    return None


def complete_some(posted):
    own.shuffle(posted)
    requests, done = [request for request, _ in posted], []
    way = own.choice(["wait", "test", "waitany", "testany", "waitsome", "testsome", "waitall", "testall", "Wait"])
    if way == "Wait" and posted[0][1] is not None:
        done = [(0, requests[0].Wait())]
    elif way in ("wait", "Wait"):
        done = [(0, requests[0].wait())]
    elif way == "test" and (found := requests[0].test())[0]:
        done = [(0, found[1])]
    elif way == "waitany":
        done = [MPI.Request.waitany(requests)]
    elif way == "testany" and (found := MPI.Request.testany(requests))[1]:
        done = [found[::2]]
    elif way in ("waitsome", "testsome"):
        done = list(zip(*getattr(MPI.Request, way)(requests)))
    elif way == "waitall":
        done = list(enumerate(MPI.Request.waitall(requests[:2])))
    elif way == "testall":
        done = list(enumerate(MPI.Request.testall(requests)[1] or []))
    for index, value in sorted(done, key=lambda each: -each[0]):
        buffer = posted.pop(index)[1]
        heard(value if buffer is None else buffer)


posted, due = [], []
for burst in range(int(sys.argv[2])):
    # A burst has tags of its own, so that a receive from any source takes a message of its burst and kind.
    comm, is_pickled, is_any_source = shared.choice(comms), shared.random() < 0.4, shared.random() < 0.3
    tag = 2 + burst if is_any_source else int(is_pickled)
    to = shared.randrange(world.size)
    for sender in shared.choices([rank for rank in range(world.size) if rank != to], k=shared.randint(1, 3)):
        if world.rank == sender:
            send(comm, rank_in(comm, to), tag, is_pickled)
        elif world.rank == to:
            due.append((comm, MPI.ANY_SOURCE if is_any_source else rank_in(comm, sender), tag, is_pickled))
    # Receives are put off and shuffled, so that they are not in the order of their sends.
    while due and own.random() < 0.6:
        posted += filter(None, [receive(*due.pop(own.randrange(len(due))))])
    while posted and own.random() < 0.5:
        complete_some(posted)
    if shared.random() < 0.05:
        right, left, values = (world.rank + 1) % world.size, (world.rank - 1) % world.size, np.full(2, depth + 1.0)
        way = shared.choice(["sendrecv", "Sendrecv", "Sendrecv_replace", "Isendrecv_replace"])
        if way == "sendrecv":
            values = world.sendrecv(values, dest=right, sendtag=30000, recvtag=30000, source=left)
        elif way == "Sendrecv":
            world.Sendrecv(values.copy(), right, 30000, values, left, 30000)
        else:
            (getattr(world, way)(values, right, 30000, left, 30000) or MPI.Request()).Wait()
        heard(values)
        world.Send(values, MPI.PROC_NULL)
        world.recv(source=MPI.PROC_NULL)
posted += filter(None, [receive(*each) for each in due])
while posted:
    complete_some(posted)
MPI.Request.Waitall(sending)
sys.stdout.write(f"{depth}\n")
