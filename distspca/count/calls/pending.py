"""What remains to be booked of the non-blocking and the persistent calls."""

from collections.abc import Callable

from mpi4py import MPI

Completion = Callable[[MPI.Status | None], object]  # is given None if the request was freed unfinished

# By the identity of the request, which is kept alive here. MPI may give finished requests one handle.
AWAITED: dict[int, tuple[MPI.Request, Completion]] = {}
# What each start of a persistent request books, and what it leaves for its completion, by handle.
PERSISTENT: dict[int, Callable[[], Completion | None]] = {}


def on_completion(request: MPI.Request, completion: Completion | None) -> None:
    """Have this called when the program finds the request complete."""
    if completion is not None:
        AWAITED[id(request)] = request, completion


def complete(request: MPI.Request, status: MPI.Status | None) -> None:
    """Book what was left for the end of a request, if anything was."""
    if (awaited := AWAITED.pop(id(request), None)) is not None:
        awaited[1](status)
