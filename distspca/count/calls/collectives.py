"""The collectives: blocking, non-blocking and persistent. `booking.py` has the rule for each."""

from functools import partial

from mpi4py import MPI

from distspca.count.calls.booking import FOR_BUFFERS, FOR_OBJECTS, Part, Rule
from distspca.count.calls.groups import Group, group_of
from distspca.count.calls.patching import Method, replace
from distspca.count.calls.pending import PERSISTENT, Completion, on_completion
from distspca.count.calls.pickles import measured
from distspca.count.calls.uncounted import name_failure
from distspca.count.recorder import RECORDER

# A program's tags are not negative. Blocking collectives share one, as they end in the order in which they begin.
_BLOCKING = -1


def install() -> None:
    """Replace the collectives of every class of communicator."""
    for owner in (MPI.Comm, MPI.Intracomm, MPI.Topocomm):
        for name, rule in FOR_BUFFERS.items():
            for each, wrap in ((name, _blocking), (f"I{name.lower()}", _non_blocking), (f"{name}_init", _persistent)):
                replace(owner, each, partial(wrap, each, rule))
        for name, rule in FOR_OBJECTS.items():
            replace(owner, name, partial(_of_objects, name, rule))


def _part(group: Group, name: str, rule: Rule, args: tuple[object, ...], kwargs: dict[str, object]) -> Part:
    """Return this rank's part in a call that has succeeded. If there is no rule for it, name it as not counted."""
    if group.is_foreign or group.is_inter:
        name += " outside the job's ranks" if group.is_foreign else " on an intercommunicator"
    else:
        try:
            return rule(group, name, *args, **kwargs)
        except Exception:  # MPI has taken a buffer that we cannot read, which must not end the program
            pass
    RECORDER.not_counted[name] += 1
    return [], []


def _start(part: Part, tag: int) -> Completion:
    """Book the beginning of a call, and return what books its end."""
    RECORDER.book(part[0], tag)
    return lambda status: RECORDER.book(part[1], tag)


def _own_tag(group: Group) -> int:
    group.collectives += 1
    return _BLOCKING - group.collectives


def _blocking(name: str, rule: Rule, original: Method) -> Method:
    def method(self: MPI.Comm, *args: object, **kwargs: object) -> None:
        RECORDER.pause()
        try:
            original(self, *args, **kwargs)
        except Exception:
            name_failure(name)
            raise
        beginning, end = _part(group_of(self), name, rule, args, kwargs)
        RECORDER.book(beginning + end, _BLOCKING)
        RECORDER.resume()

    return method


def _of_objects(name: str, rule: Rule, original: Method) -> Method:
    def method(self: MPI.Comm, *args: object, **kwargs: object) -> object:
        RECORDER.pause()
        try:
            returned, sizes = measured(original, self, *args, **kwargs)
        except Exception:
            name_failure(name)
            raise
        beginning, end = _part(group_of(self), name, rule, (sizes, *args), kwargs)
        RECORDER.book(beginning + end, _BLOCKING)
        RECORDER.resume()
        return returned

    return method


def _non_blocking(name: str, rule: Rule, original: Method) -> Method:
    def method(self: MPI.Comm, *args: object, **kwargs: object) -> MPI.Request:
        RECORDER.pause()
        request: MPI.Request = original(self, *args, **kwargs)
        group = group_of(self)
        on_completion(request, _start(_part(group, name, rule, args, kwargs), _own_tag(group)))
        RECORDER.resume()
        return request

    return method


def _persistent(name: str, rule: Rule, original: Method) -> Method:
    def method(self: MPI.Comm, *args: object, **kwargs: object) -> MPI.Request:
        RECORDER.pause()
        request: MPI.Request = original(self, *args, **kwargs)
        group = group_of(self)
        PERSISTENT[request.handle] = partial(_start, _part(group, name, rule, args, kwargs), _own_tag(group))
        RECORDER.resume()
        return request

    return method
