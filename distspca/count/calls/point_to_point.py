"""Sends, receives and probes. Each counting method has the arguments of mpi4py's.

A send is booked before it is made, since another thread may get the reply before it returns. It has no size until then,
so one that fails is never counted.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

from mpi4py import MPI

from distspca.count.calls.buffers import Spec, message_bytes
from distspca.count.calls.groups import Group, group_of
from distspca.count.calls.patching import Method, replace
from distspca.count.calls.pending import PERSISTENT, on_completion
from distspca.count.calls.pickles import measured
from distspca.count.calls.receipts import Posted, book_receipt, envelope, status_for
from distspca.count.calls.uncounted import name_failure
from distspca.count.log import NOT_SENT, SEND
from distspca.count.recorder import RECORDER

ANY_SOURCE, ANY_TAG = MPI.ANY_SOURCE, MPI.ANY_TAG
Status = MPI.Status | None


def install() -> None:
    """Replace the methods for messages between two ranks."""
    wrappers: dict[Callable[[str, Method], Method], str] = {
        _send: "Send Bsend Ssend Rsend Isend Ibsend Issend Irsend",
        _send_object: "send bsend ssend isend ibsend issend",
        _receive: "Recv recv",
        _post_receive: "Irecv irecv",
        _probe: "Probe Iprobe probe iprobe Mprobe Improbe mprobe improbe",
        _send_and_receive: "Sendrecv Isendrecv",
        _send_and_replace: "Sendrecv_replace Isendrecv_replace",
        _send_and_receive_objects: "sendrecv",
        _prepare_send: "Send_init Bsend_init Ssend_init Rsend_init",
        _prepare_receive: "Recv_init",
    }
    for wrap, names in wrappers.items():
        for name in names.split():
            replace(MPI.Comm, name, partial(wrap, name))
    for name in ("Probe", "Iprobe", "probe", "iprobe"):
        replace(MPI.Message, name, partial(_probe_for_message, name))


def _enter(comm: MPI.Comm, name: str) -> Group | None:
    """Begin a call, and return its group. If that reaches beyond the job, name the call as not counted instead."""
    RECORDER.pause()
    if not (group := group_of(comm)).is_foreign:
        return group
    RECORDER.not_counted[f"{name} outside the job's ranks"] += 1
    return None


def _book_send(group: Group | None, name: str, dest: int, tag: int, size: int = NOT_SENT) -> int | None:
    """Book a send, and return its row, or None if it is no message."""
    if group is None:
        return None
    if group.is_other(dest):
        return RECORDER.book([(group.turn(SEND, dest, name), size)], tag)
    RECORDER.sends_to_itself += dest == group.rank
    return None


def _confirm(row: int | None, name: str, size_of: Callable[[Spec], int], payload: Spec) -> None:
    """Give its size to a send that has succeeded."""
    if row is not None:
        try:
            RECORDER.log.increase(row, size_of(payload) - NOT_SENT)
        except Exception:  # MPI has taken a buffer that we cannot read, which must not end the program
            RECORDER.not_counted[name] += 1


def _first(sizes: list[int]) -> int:
    return sizes[0]


def _send(name: str, original: Method) -> Method:
    def method(self: MPI.Comm, buf: Spec, dest: int, tag: int = 0) -> object:
        row = _book_send(_enter(self, name), name, dest, tag)
        returned = original(self, buf, dest, tag)
        _confirm(row, name, message_bytes, buf)
        RECORDER.resume()
        return returned

    return method


def _send_object(name: str, original: Method) -> Method:
    def method(self: MPI.Comm, obj: object, dest: int, tag: int = 0) -> object:
        row = _book_send(_enter(self, name), name, dest, tag)
        returned, sizes = measured(original, self, obj, dest, tag)
        _confirm(row, name, _first, sizes.dumped)
        RECORDER.resume()
        return returned

    return method


def _receive(name: str, original: Method) -> Method:
    def method(
        self: MPI.Comm, buf: Spec = None, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status = None
    ) -> object:
        group, status = _enter(self, name), status_for(source, tag, status)
        returned = original(self, buf, source, tag, status)
        if group is not None:
            book_receipt(group, *envelope(source, tag, status))
        RECORDER.resume()
        return returned

    return method


def _post_receive(name: str, original: Method) -> Method:
    def method(self: MPI.Comm, buf: Spec = None, source: int = ANY_SOURCE, tag: int = ANY_TAG) -> MPI.Request:
        group = _enter(self, name)
        request: MPI.Request = original(self, buf, source, tag)
        if group is not None:
            on_completion(request, Posted(group, source, tag))
        RECORDER.resume()
        return request

    return method


def _probe(name: str, original: Method, takes_message: bool = False) -> Method:
    """Wrap a probe. A matched one, such as `Mprobe`, takes the message from the queue, and so is its receipt."""
    takes_message |= "mprobe" in name.lower()

    def method(self: MPI.Comm, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status = None) -> object:
        group, status = _enter(self, name), status_for(source, tag, status)
        found = original(self, source, tag, status)
        if found and group is not None:
            book_receipt(group, *envelope(source, tag, status), is_read=takes_message)
        RECORDER.resume()
        return found

    return method


def _probe_for_message(name: str, original: Method) -> Method:
    def method(cls: type, comm: MPI.Comm, *args: object, **kwargs: object) -> object:
        return _probe(f"Message.{name}", partial(original, cls), takes_message=True)(comm, *args, **kwargs)

    return method


def _exchange(
    name: str,
    original: Method,
    comm: MPI.Comm,
    payload: Spec,
    dest: int,
    sendtag: int,
    recvbuf: tuple[Spec, ...],
    source: int,
    recvtag: int,
    status: Status,
) -> object:
    """Make and book `Sendrecv` or one of its variants. `recvbuf` is empty for one that receives into its payload."""
    group, is_blocking = _enter(comm, name), name[0] != "I"
    row, status = _book_send(group, name, dest, sendtag), status_for(source, recvtag, status)
    arguments = comm, payload, dest, sendtag, *recvbuf, source, recvtag
    try:
        if name == "sendrecv":
            returned, sizes = measured(original, *arguments, status)
            _confirm(row, name, _first, sizes.dumped)
        else:
            returned = original(*arguments, status) if is_blocking else original(*arguments)
            _confirm(row, name, message_bytes, payload)
    except Exception:
        name_failure(name)
        raise
    if group is not None and is_blocking:
        book_receipt(group, *envelope(source, recvtag, status))
    elif group is not None and source == ANY_SOURCE:
        RECORDER.not_counted[f"the wait of {name} from any source"] += 1
    elif group is not None:
        # MPICH leaves this request's status empty. If the two tags differ, a receive will be named as unexplained.
        on_completion(cast(MPI.Request, returned), Posted(group, source, sendtag if recvtag == ANY_TAG else recvtag))
    RECORDER.resume()
    return returned


def _send_and_receive(name: str, original: Method) -> Method:
    def method(
        self: MPI.Comm,
        sendbuf: Spec,
        dest: int,
        sendtag: int = 0,
        recvbuf: Spec = None,
        source: int = ANY_SOURCE,
        recvtag: int = ANY_TAG,
        status: Status = None,
    ) -> object:
        return _exchange(name, original, self, sendbuf, dest, sendtag, (recvbuf,), source, recvtag, status)

    return method


def _send_and_receive_objects(name: str, original: Method) -> Method:
    def method(
        self: MPI.Comm,
        sendobj: object,
        dest: int,
        sendtag: int = 0,
        recvbuf: Spec = None,
        source: int = ANY_SOURCE,
        recvtag: int = ANY_TAG,
        status: Status = None,
    ) -> object:
        return _exchange(name, original, self, sendobj, dest, sendtag, (recvbuf,), source, recvtag, status)

    return method


def _send_and_replace(name: str, original: Method) -> Method:
    def method(
        self: MPI.Comm,
        buf: Spec,
        dest: int,
        sendtag: int = 0,
        source: int = ANY_SOURCE,
        recvtag: int = ANY_TAG,
        status: Status = None,
    ) -> object:
        return _exchange(name, original, self, buf, dest, sendtag, (), source, recvtag, status)

    return method


def _prepare_send(name: str, original: Method) -> Method:
    def method(self: MPI.Comm, buf: Spec, dest: int, tag: int = 0) -> MPI.Request:
        group = _enter(self, name)
        request: MPI.Request = original(self, buf, dest, tag)
        try:
            size = 0 if dest == MPI.PROC_NULL else message_bytes(buf)  # now, as the program may free the datatype
        except Exception:  # each start will be named as not counted
            return request

        def start() -> None:
            _book_send(group, name, dest, tag, size)

        PERSISTENT[request.handle] = start
        return request

    return method


def _prepare_receive(name: str, original: Method) -> Method:
    def method(self: MPI.Comm, buf: Spec, source: int = ANY_SOURCE, tag: int = ANY_TAG) -> MPI.Request:
        group = _enter(self, name)
        request: MPI.Request = original(self, buf, source, tag)
        if group is not None:
            PERSISTENT[request.handle] = partial(Posted, group, source, tag)
        return request

    return method
