"""late_rank.py WHERE FILE FLAGS: at that point rank 0 makes the file, and keeps rank 1 waiting until it is gone."""

import atexit
import sys
import time
from pathlib import Path

from distspca.cli import job
from distspca.cli.parsing import Parser
from distspca.errors import RunError
from distspca.framework import Algorithm, Step
from distspca.net.runtime import mpi  # noqa: F401 (now, so that rank 1 is soon in the start of MPI)
from distspca.net.runtime.launcher import detect_launch

WHERE, FILE = sys.argv.pop(1), Path(sys.argv.pop(1))
IS_LATE = detect_launch().task == 0


def linger_at(place):
    if place == WHERE and IS_LATE:
        FILE.touch()
        while FILE.exists():
            time.sleep(0.01)


async def local(link):
    linger_at("call")
    link.send(link.lead, "up", [1.0])


async def central(link, monitor):
    await link.total(range(link.lead), "up")
    return monitor.result(monitor.check(0.0, 0.0))


def body(arguments, world):
    linger_at("collective")
    world.broadcast(0)
    Algorithm("sum", [Step("up")], local, central).run(1, comm=world.comm, timeout=arguments.timeout)
    if WHERE == "failure" and not IS_LATE:  # this rank would abort the job after 3 s
        raise RunError("planted")
    linger_at("failure")
    atexit.register(linger_at, "end")
    return 0


linger_at("start")
sys.exit(job.run_job(Parser("late"), body, None))
