"""Waiting for requests, testing them, and starting persistent ones. A receive is booked when it is found complete."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

from distspca.count.calls.patching import Method, replace
from distspca.count.calls.pending import AWAITED, PERSISTENT, complete, on_completion
from distspca.count.recorder import RECORDER

Reading = Callable[[Any], Any]  # takes from a method's return value what says which requests are complete


def _itself(returned: object) -> object:
    return returned


def _first(returned: Sequence[object]) -> object:
    return returned[0]


def _always(returned: object) -> bool:
    return True


# These give a flag, an index, a flag and a list of indices.
_ONE: dict[Reading, str] = {_always: "Wait wait", _itself: "Test Get_status get_status", _first: "test"}
_ANY: dict[Reading, str] = {_itself: "Waitany", _first: "waitany Testany testany Get_status_any get_status_any"}
_ALL: dict[Reading, str] = {
    _always: "Waitall waitall",
    _itself: "Testall Get_status_all get_status_all",
    _first: "testall",
}
_SOME: dict[Reading, str] = {_itself: "Waitsome Testsome Get_status_some get_status_some", _first: "waitsome testsome"}


def install() -> None:
    """Replace the methods of requests."""
    for wrap, table in ((_one, _ONE), (_any, _ANY), (partial(_many, True), _ALL), (partial(_many, False), _SOME)):
        for reading, names in table.items():
            for name in names.split():
                replace(MPI.Request, name, partial(wrap, reading))
    replace(MPI.Request, "Free", _freeing)
    for name in ("Cancel", "cancel"):
        replace(MPI.Request, name, _cancelling)
    replace(MPI.Prequest, "Start", _starting)
    replace(MPI.Prequest, "Startall", _starting_all)


def _one(is_complete: Reading, original: Method) -> Method:
    def method(self: MPI.Request, status: MPI.Status | None = None) -> object:
        RECORDER.pause()
        status = MPI.Status() if status is None and id(self) in AWAITED else status
        returned = original(self, status)
        if is_complete(returned):
            complete(self, status)
        RECORDER.resume()
        return returned

    return method


def _any(index_in: Reading, original: Method) -> Method:
    def method(cls: type, requests: Sequence[MPI.Request], status: MPI.Status | None = None) -> object:
        RECORDER.pause()
        status = MPI.Status() if status is None else status
        returned = original(cls, requests, status)
        if (index := index_in(returned)) != MPI.UNDEFINED:
            complete(requests[index], status)
        RECORDER.resume()
        return returned

    return method


def _many(is_all: bool, reading: Reading, original: Method) -> Method:
    def method(cls: type, requests: Sequence[MPI.Request], statuses: list[MPI.Status] | None = None) -> object:
        RECORDER.pause()
        # mpi4py fills a list up, but not a tuple that is too short.
        filled = statuses if isinstance(statuses, list) else [] if statuses is None else list(statuses)
        returned = original(cls, requests, filled)
        if found := reading(returned):
            for index, status in zip(range(len(requests)) if is_all else found, filled):
                complete(requests[index], status)
        RECORDER.resume()
        return returned

    return method


def _freeing(free: Method) -> Method:
    def method(self: MPI.Request) -> None:
        handle = self.handle
        free(self)
        PERSISTENT.pop(handle, None)
        complete(self, None)

    return method


def _cancelling(cancel: Method) -> Method:
    def method(self: MPI.Request) -> None:
        cancel(self)
        if id(self) not in AWAITED:  # a send is in the ledger already, and may now not take place
            RECORDER.not_counted["Request.Cancel of a send"] += 1

    return method


def _starting(start: Method) -> Method:
    def method(self: MPI.Prequest) -> None:
        RECORDER.pause()
        _book_start(self)
        start(self)
        RECORDER.resume()

    return method


def _starting_all(start_all: Method) -> Method:
    def method(cls: type, requests: Sequence[MPI.Prequest]) -> None:
        RECORDER.pause()
        for request in requests:
            _book_start(request)
        start_all(cls, requests)
        RECORDER.resume()

    return method


def _book_start(request: MPI.Prequest) -> None:
    if (start := PERSISTENT.get(request.handle)) is None:
        RECORDER.not_counted["Prequest.Start"] += 1
    else:
        on_completion(request, start())
