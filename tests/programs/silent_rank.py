"""One rank stops itself, at the point that the first argument names. The rest are the command's own."""

import atexit
import os
import signal
import sys

from distspca.cli import job
from distspca.cli.parsing import Parser
from distspca.framework import Algorithm, Step
from distspca.net.runtime.launcher import detect_launch

WHERE = sys.argv.pop(1)
SILENT = 0 if WHERE in ("call", "collective") else 1


def stop_at(place):
    if place == WHERE and detect_launch().task == SILENT:
        os.kill(os.getpid(), signal.SIGSTOP)


async def local(link):
    stop_at("call")
    link.send(link.lead, "up", [1.0])


async def central(link, monitor):
    await link.total(range(link.lead), "up")
    return monitor.result(monitor.check(0.0, 0.0))


def body(arguments, world):
    stop_at("collective")
    atexit.register(stop_at, "end")
    return world.broadcast(0)


if WHERE == "call":
    from mpi4py import MPI

    MPI.COMM_WORLD.Barrier()
    Algorithm("sum", [Step("up")], local, central).run(1, comm=MPI.COMM_WORLD, timeout=0.5)
if WHERE != "start":
    from mpi4py import MPI  # now, so that on a busy machine the start itself does not time out
stop_at("start")
sys.exit(job.run_job(Parser("silent"), body, None))
