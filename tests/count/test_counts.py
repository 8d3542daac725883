"""What `distspca count` books: against MPI's profiling interface, clocks that ride along, and our own Fig. 5."""

import csv
import json
import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
from support import counting_sends

import distspca
from distspca.net.ledger.cost import LinkModel, predict

START = "import sys, time, numpy as np\nfrom mpi4py import MPI\nfrom distspca import mark_iteration\n"
START += "comm, x = MPI.COMM_WORLD, np.zeros(1)\nrank = comm.rank\n"


def totals(job, not_counted=()):
    assert job.returncode == 0, job.stderr
    assert job.result.details["not_counted"] == list(not_counted)
    total = job.result.traffic.total
    return total.messages, total.bytes, total.rounds


def at_the_profiling_interface(job):
    return tuple(np.array(re.findall(r"sent (\d+) (\d+)", job.stderr), int).sum(axis=0))


@pytest.mark.parametrize(("seed", "ranks", "bursts"), [(0, 2, 1500), (1, 3, 200), (2, 4, 200)])
def test_random_messages(count, tmp_path, seed, ranks, bursts):
    job = count("random_messages.py", seed, bursts, ranks=ranks, under=counting_sends(tmp_path))
    assert totals(job) == (*at_the_profiling_interface(job), max(map(int, job.stdout.split())))
    assert len(job.result.traffic.steps) > 9


def test_every_collective(count, tmp_path):
    job = count("every_collective.py", ranks=4)
    totals(job, ["compiled code that was given a communicator (Comm.handle)"])
    booked = defaultdict(Counter)
    with open(tmp_path / "run/traffic.csv") as file:
        for row in csv.DictReader(file):
            edge = row["step"].partition(".")[0], int(row["sender"][5:]), int(row["receiver"][5:])
            booked[int(row["iteration"])].update({(*edge, what): int(row[what]) for what in ("messages", "bytes")})
    expected = json.loads(job.stdout)
    assert len(expected) > 70 and max(booked) <= len(expected)
    for iteration, (name, messages) in enumerate(expected, 1):
        wanted = Counter()
        for sender, receiver, size in messages:
            wanted.update({(name, sender, receiver, "messages"): 1, (name, sender, receiver, "bytes"): size})
        assert booked[iteration] == wanted, (iteration, name)


def test_a_plain_fig5_has_our_counts_and_is_reported_beside_ours(count, command, tmp_path):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((20, 50)), random.standard_normal(20)
    np.savez(tmp_path / "data.npz", A=A, b=b)
    ours = distspca.lasso.solve(A, b, 4.0, processors=3)
    job = count(
        "plain_fig5.py", "data.npz", 4.0, ours.iterations, ranks=4, flags=("--out", "run", "--problem", "lasso")
    )
    assert totals(job) == (ours.traffic.total.messages, ours.traffic.total.bytes, ours.traffic.total.rounds)
    assert job.result.traffic.busiest_node.bytes == ours.traffic.busiest_node.bytes
    np.testing.assert_allclose(job.result.history["objective"][1:-1], ours.history["objective"][1:-1])
    for column in ("messages", "bytes", "rounds"):
        assert np.diff(job.result.history[column])[1:-1].tolist() == np.diff(ours.history[column])[1:-1].tolist()

    distspca.save(ours, "ours")
    assert command("report", "run", "ours", "--no-files").returncode == 0
    assert "Not comparable" not in Path("report.html").read_text()
    assert command("predict", "run").returncode == 0


def test_the_solvers_of_pylops_mpi_run_unchanged(count):
    pytest.importorskip("pylops_mpi")
    job = count("pylops_solvers.py", ranks=2)
    assert totals(job)[0] > 500 and len(job.stdout.split()) == 5
    assert float(job.stdout.split()[1]) == pytest.approx(np.linalg.norm(np.arange(8)), rel=1e-4)


ROUNDS = {
    "a later message is awaited first": (
        """
if rank == 0: comm.Isend(x, 1, tag=1); comm.Recv(x, 2); comm.Send(x, 1, tag=2)
if rank == 1: comm.Recv(x, 0, tag=2); comm.Send(x, 2); comm.Recv(x, 0, tag=1)
if rank == 2: comm.Send(x, 0); comm.Recv(x, 1)""",
        (4, 32, 3),
    ),
    "a later receive of the same tag completes first": (
        """
if rank == 0: comm.Send(x, 1); comm.Recv(x, 2); comm.Send(x, 1)
if rank == 1:
    first, second = comm.Irecv(x.copy()), comm.Irecv(x.copy(), 0)
    second.Wait(); comm.Send(x, 2)
    for _ in range(2000): comm.Iprobe(2); mark_iteration()
    first.Wait()
if rank == 2: comm.Send(x, 0); comm.Recv(x, 1)""",
        (4, 32, 3),
    ),
    "a probe waits": (
        """
if rank == 0: comm.Send(x, 1)
if rank == 1: comm.Probe(); comm.Send(x, 2); comm.Recv(x)
if rank == 2: comm.Recv(x)""",
        (2, 16, 2),
    ),
    "a posted or cancelled receive does not": (
        """
if rank == 0: comm.Send(x, 1)
if rank == 1:
    posted, cancelled = comm.Irecv(x.copy(), 0), comm.Irecv(x.copy(), 2)
    cancelled.Cancel(); cancelled.Wait(); comm.Send(x, 2); posted.Wait()
if rank == 2: comm.Recv(x)""",
        (2, 16, 1),
    ),
    "rank 0 completes a collective after another rank has used its result": (
        """
request = comm.Iallreduce(MPI.IN_PLACE, x)
if rank == 0: comm.Recv(x.copy(), 1)
request.Wait()
if rank == 1: comm.Send(x, 0)""",
        (5, 40, 3),
    ),
    "another rank begins a collective after rank 0 has gone on": (
        """
if rank == 1: comm.Recv(x, 0)
request = comm.Ibarrier()
if rank == 0: comm.Send(x, 1)
request.Wait()""",
        (5, 8, 3),
    ),
    "Isendrecv with any tag": (
        "for _ in range(2): comm.Isendrecv(x, (rank + 1) % 3, 5, x.copy(), (rank - 1) % 3).Wait()",
        (6, 48, 2),
    ),
    "a send fails, and one goes to the rank itself": (
        """
try: comm.Send("text", (rank + 1) % 3)
except TypeError: comm.sendrecv(1, rank)""",
        (0, 0, 0),
    ),
    "long phases, with messages that pile up": (
        """
for _ in range(6000): comm.Send(x, 1) if rank == 0 else comm.Recv(x, 0) if rank == 1 else None
for i in range(6000):
    if rank == 2: comm.Send(np.zeros(i % 7), 1, tag=i)
for i in range(6000):
    if rank == 1: comm.Recv(np.zeros(7), 2, tag=i)
comm.Barrier()""",
        (12004, 8 * (6000 + sum(i % 7 for i in range(6000))), 3),
    ),
}


@pytest.mark.parametrize("name", ROUNDS)
def test_rounds(count, name):
    code, expected = ROUNDS[name]
    assert totals(count(START + code, ranks=3)) == expected


def test_threads_and_pkl5_are_counted_as_the_profiling_interface_sees_them(count, tmp_path):
    code = """
from concurrent.futures import ThreadPoolExecutor
from mpi4py.util import pkl5
def talk(tag):
    for i in range(300):
        comm.send(i, 1, tag) if rank == 0 else comm.send([comm.recv(tag=tag)] * i, 0, tag)
        if rank == 0: comm.recv(tag=tag)
with ThreadPoolExecutor(3) as pool: list(pool.map(talk, range(3)))
pkl5.Intracomm(comm).sendrecv(np.zeros(10**5), 1 - rank)
"""
    job = count(START + code, under=counting_sends(tmp_path))
    messages, size, rounds = totals(job)
    assert (messages, size) == at_the_profiling_interface(job) and messages == 1800 + 6 and rounds > 600


def test_a_long_loop_is_stored_once_and_its_computing_is_predicted(count, tmp_path):
    code = "for i in range(20000):\n    comm.Allreduce(MPI.IN_PLACE, x)\n    if rank == 1 and i == 9: time.sleep(0.3)"
    job = count(START + code)
    assert totals(job) == (40000, 320000, 40000) and job.result.iterations == 0
    assert len(job.result.traffic.patterns) < 6 and job.result.history["rounds"].tolist() == [40000]
    assert len((tmp_path / "run/traffic.csv").read_text().splitlines()) == 3
    computing = job.result.timing["compute_s"]
    time = predict(job.result.traffic, computing, LinkModel(1e-3, np.inf, np.inf, 0))
    assert time.latency == pytest.approx(40) and 0.29 < time.local_compute <= sum(computing)


def test_whatever_is_not_counted_is_named(count, tmp_path):
    code = """
import ctypes
window = MPI.Win.Create(np.zeros(1), comm=comm)
window.Fence(); window.Put(x, 1 - rank); window.Fence(); window.Free()
file = MPI.File.Open(comm, "file", MPI.MODE_CREATE | MPI.MODE_WRONLY)
file.Write_at_all(8 * rank, x); file.Close()
MPI.COMM_SELF.Create_intercomm(0, comm, 1 - rank).Barrier()
class Unreadable:
    def __reduce__(self): return int, ("no number",)
for call in (lambda: comm.sendrecv(Unreadable(), 1 - rank), lambda: comm.bcast(Unreadable())):
    try: call()
    except ValueError: pass
comm.Isendrecv_replace(x, 1 - rank, 9).Wait()
library = ctypes.CDLL("./shim.so")
if rank == 0: library.MPI_Send(None, 0, MPI.BYTE.handle, 1, 0, comm.py2f())
if rank == 1: comm.Recv(x); comm.Send(x, 0)
if rank == 0: comm.Recv(x)
"""
    counting_sends(tmp_path)  # a library that is linked to MPI
    job = count(START + code, flags=("--out", "run", "--quiet"))
    named = [
        "Barrier on an intercommunicator",
        *("File.Open", "File.Write_at_all", "Win.Create", "Win.Fence", "Win.Put"),
        "bcast that raised an error",
        "compiled code that is linked to MPI (shim.so)",
        "compiled code that was given a communicator (Comm.py2f)",
        "sendrecv that raised an error",
        "sends that were received but not seen",
        "the wait of Isendrecv_replace from any source",
    ]
    assert totals(job, named)[:2] == (3, 24) and all(name in job.stderr for name in named)
    assert job.result.details["not_counted_calls"]["Win.Fence"] == 4


def test_open_mpi(count, open_mpi):
    launcher, library = open_mpi
    job = count("every_collective.py", ranks=0, under=(*launcher, 4), env=library)
    counted = totals(job, ["compiled code that was given a communicator (Comm.handle)"])
    sizes = [size for _, messages in json.loads(job.stdout) for *_, size in messages]
    assert counted[:2] == (len(sizes), sum(sizes)) and "Open MPI" in job.result.environment["versions"]["mpi"]
