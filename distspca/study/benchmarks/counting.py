"""What `distspca count` adds to a program on two ranks: time for each call of MPI, and memory."""

import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from distspca.io.results import read_record
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import launcher_for, output_of, require


class _Loop(NamedTuple):
    """The body of a loop over i, in which each rank makes so many calls, and both together send so many messages."""

    body: str
    calls: int
    messages: int


_LOOPS = {
    "Send, Recv": _Loop("comm.Send(x, peer); comm.Recv(y, peer)", 2, 2),
    "send, recv": _Loop("comm.send(0.5, peer); comm.recv()", 2, 2),
    "Irecv, Isend, Waitall": _Loop("MPI.Request.Waitall([comm.Irecv(y, peer), comm.Isend(x, peer)])", 3, 2),
    "5000 Irecv, 5000 Send, Waitall": _Loop(
        "posted = [comm.Irecv(y.copy(), peer) for _ in range(5000)]; [comm.Send(x, peer) for _ in posted]; "
        "MPI.Request.Waitall(posted)",
        10_000,
        10_000,
    ),
    "Allreduce": _Loop("comm.Allreduce(x, y)", 1, 2),
    "allreduce": _Loop("comm.allreduce(0.5)", 1, 2),
    "Send, Recv: random sizes and tags": _Loop("comm.Send(x[: below(9)], peer, below(9)); comm.Recv(y)", 2, 2),
    "sendrecv: random sizes": _Loop("comm.sendrecv([0.5] * below(9), peer)", 1, 2),
    "4 Allreduce and a mark": _Loop("[comm.Allreduce(x, y) for _ in range(4)]; mark_iteration(1.0)", 4, 8),
}
_PROGRAM = """
import sys, time
from random import randrange as below
import numpy as np
from mpi4py import MPI
from distspca import mark_iteration
comm, x, y = MPI.COMM_WORLD, np.ones(8), np.ones(8)
peer, began = 1 - comm.rank, time.perf_counter()
for i in range(int(sys.argv[1])):
    {body}
sys.stdout.write(f"loop {{time.perf_counter() - began}}\\n")
"""
# A rank's peak must include its exit, when the ledger is made. Only its parent can see that.
_PARENT = (
    "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:], close_fds=False); "
    "sys.stdout.write(f'peak {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}\\n'); sys.exit(status)"
)


class _Cost(NamedTuple):
    """The seconds of the loop and of the whole job, and the megabytes of the largest rank at its peak."""

    loop_s: float
    job_s: float
    peak_mb: float


def counting(calls: int = 1_000_000, repeats: int = 3, loops: slice = slice(None)) -> Iterator[tuple[str, Table]]:
    """Run each loop with so many calls on each rank, plainly and counted, in turns."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        script, out = Path(folder, "loop.py"), Path(folder, "run")
        for name, loop in list(_LOOPS.items())[loops]:
            script.write_text(_PROGRAM.format(body=loop.body))
            passes, count = calls // loop.calls, ("-m", "distspca.count", "--out", out, "--overwrite")
            pairs = [(_run(script, passes), _run(*count, script, passes)) for _ in range(repeats)]
            plain, counted = (_Cost(*map(min, zip(*costs))) for costs in zip(*pairs))
            messages = read_record(out)["traffic"]["total"]["messages"]
            require(messages == passes * loop.messages, f"{name} sends {loop.messages} messages in each pass")
            each = [1e6 * seconds / calls for seconds in (plain.loop_s, counted.loop_s - plain.loop_s)]
            rows.append((name, *each, 1e6 * (counted.job_s - plain.job_s) / calls, counted.peak_mb - plain.peak_mb))
    heads = ("loop", "plain, µs a call", "added in the loop", "added in all", "added memory, MB")
    yield f"{calls:,} calls on each of two ranks", Table(heads, rows, 3)


def _run(*arguments: object) -> _Cost:
    began = perf_counter()
    output = output_of([*launcher_for(2), sys.executable, "-c", _PARENT, sys.executable, *arguments])
    seconds = perf_counter() - began
    loop_s, peak_kib = (max(map(float, re.findall(rf"{name} (\S+)", output))) for name in ("loop", "peak"))
    return _Cost(loop_s, seconds, peak_kib * 1024 / 1e6)
