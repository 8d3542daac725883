"""Books receives, in such a way that the log tells which send each of them got.

Of the messages with one communicator, sender and tag, MPI gives the n-th to the n-th receive that was *posted* for it.
The log has receives in the order in which they *complete*. So a receive that overtakes earlier ones for the same
messages is booked as having waited for theirs too, and they book nothing.
"""

from collections import OrderedDict
from itertools import count
from threading import RLock

from mpi4py import MPI

from distspca.count.calls.groups import Group
from distspca.count.log import PROBE, RECEIVE
from distspca.count.recorder import RECORDER

_ANY_SOURCE, _ANY_TAG = MPI.ANY_SOURCE, MPI.ANY_TAG
_numbers = count()
_lock = RLock()  # for `_POSTED`, since several threads may ask for the same messages


class Posted:
    """A non-blocking receive. Call it with its status when it is complete."""

    __slots__ = ("_group", "_number", "_source", "_tag", "overtaken_at")

    def __init__(self, group: Group, source: int, tag: int) -> None:
        self._group, self._source, self._tag, self._number = group, source, tag, next(_numbers)
        self.overtaken_at: dict[tuple[int, int], int] = {}  # the first row of a later receive, by source and tag
        with _lock:
            _POSTED.setdefault((group, source, tag), OrderedDict())[self._number] = self

    def __call__(self, status: MPI.Status | None) -> None:
        key = self._group, self._source, self._tag
        with _lock:
            del _POSTED[key][self._number]
            if not _POSTED[key]:
                del _POSTED[key]
        if status is None or status.Is_cancelled():
            return
        source, tag = envelope(self._source, self._tag, status)
        if (source, tag) in self.overtaken_at:
            RECORDER.log.increase(self.overtaken_at[source, tag], 1)
        else:
            book_receipt(self._group, source, tag, posted=self._number)


# By what they asked for, and in the order of posting. A plain dict is slow to iterate after many deletions.
_POSTED: dict[tuple[Group, int, int], OrderedDict[int, Posted]] = {}


def status_for(source: int, tag: int, status: MPI.Status | None) -> MPI.Status | None:
    """Return the program's status, or one of ours if only that can tell the source or the tag."""
    return MPI.Status() if status is None and (source == _ANY_SOURCE or tag == _ANY_TAG) else status


def envelope(source: int, tag: int, status: MPI.Status | None) -> tuple[int, int]:
    """Return the source and the tag of a message that was asked for with these, which may be wildcards."""
    if status is None:
        return source, tag
    return status.source if source == _ANY_SOURCE else source, status.tag if tag == _ANY_TAG else tag


def book_receipt(group: Group, source: int, tag: int, is_read: bool = True, posted: int | None = None) -> None:
    """Book that a message has been received, or only seen by a probe. `posted` numbers a non-blocking receive."""
    if not group.is_other(source):
        return
    row = RECORDER.book([(group.turn(RECEIVE, source), 1) if is_read else (group.turn(PROBE, source), 0)], tag)
    if not _POSTED:
        return
    with _lock:
        for asked in ((source, tag), (source, _ANY_TAG), (_ANY_SOURCE, tag), (_ANY_SOURCE, _ANY_TAG)):
            for number, earlier in _POSTED.get((group, *asked), {}).items():
                if posted is not None and number > posted:
                    break
                earlier.overtaken_at.setdefault((source, tag), row)
