"""How the ranks of a counted program meet: when MPI starts, and when the program has ended.

They use a communicator of their own, and unless a rank fails only collectives, so MPI's profiling interface sees no
send but the program's.
"""

import os
import sys
from array import array
from collections.abc import Callable
from time import monotonic, sleep

from mpi4py import MPI

from distspca.count.calls.patching import original_of

_SECONDS_TO_FOLLOW = 3.0  # for which a rank that has failed expects the others to end too
_SECONDS_TO_ANSWER = 1.0


class Job:
    """The ranks of the job, once MPI has started. Making it is collective.

    `comm` has them in reverse order, since the rest of distspca takes the last rank for the one that writes.
    """

    def __init__(self, is_refused: bool) -> None:
        self.rank = MPI.COMM_WORLD.rank
        self.comm = MPI.Intracomm(original_of(MPI.Comm, "Split")(MPI.COMM_WORLD, 0, -self.rank))
        refusals = array("i", [is_refused])
        original_of(MPI.Comm, "Allreduce")(self.comm, MPI.IN_PLACE, refusals)
        self.is_refused = bool(refusals[0])  # by some rank's check of the flags
        self._call = MPI.Request() if self.is_refused else original_of(MPI.Comm, "Irecv")(self.comm, bytearray())

    def meet(self, exit_status: int) -> None:
        """Wait until the program has ended on all ranks. If it has failed here and the others wait for it, abort.

        Call it with mpi4py's own methods restored. A synchronous send completes only when its receiver is inside MPI,
        which tells a rank that waits from one that is still computing or writing. Of several ranks that have failed,
        only the first to reach the first rank gets any further.
        """
        meeting, call = self.comm.Ibarrier(), MPI.Request()
        if exit_status and not _wait(meeting.Test, _SECONDS_TO_FOLLOW):
            for rank in range(self.comm.size):
                call = self.comm.Issend(b"", rank)
                _wait(lambda: meeting.Test() or call.Test())  # noqa: B023 (it is called at once)
                if not meeting:
                    break
            if not _wait(meeting.Test, _SECONDS_TO_ANSWER):
                self._abort(exit_status)
        _wait(meeting.Test)
        self._drain(call)

    def _abort(self, exit_status: int) -> None:
        sys.stderr.write(
            f"distspca count: error: the program ended with status {exit_status} on rank {self.rank}, while other "
            "ranks still communicate or wait. Nothing is saved\n"
        )
        sys.stderr.flush()
        sleep(0.25)  # on an abort a launcher drops the output that it has not yet forwarded
        MPI.COMM_WORLD.Abort(exit_status)
        os._exit(exit_status)

    def _drain(self, call: MPI.Request) -> None:
        """Receive every call that is still under way, since MPI must not end with one."""

        def answering(request: MPI.Request) -> bool:
            if message := self.comm.Improbe():
                message.Recv(bytearray())
            return request.Test()

        _wait(lambda: answering(call))
        all_answered = self.comm.Ibarrier()
        _wait(lambda: answering(all_answered))
        self._call.Cancel()
        self._call.Wait()


def _wait(is_done: Callable[[], bool], seconds: float = float("inf")) -> bool:
    """Wait without spinning, for at most so many seconds. Return whether it is done."""
    deadline = monotonic() + seconds
    while not is_done():
        if monotonic() > deadline:
            return False
        sleep(0.001)
    return True
