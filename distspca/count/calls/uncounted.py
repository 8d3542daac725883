"""Names every call that may communicate and is not counted.

It lists the methods that are known *not* to communicate, so one that a later mpi4py adds is named too.
"""

from functools import partial

from mpi4py import MPI

from distspca.count.calls.patching import Method, is_replaced, replace
from distspca.count.recorder import RECORDER

_OF_ANY_OBJECT = """fromhandle free Free fromint f2py Get_name Set_name Get_group Get_info Set_info Get_attr Set_attr
    Delete_attr Create_keyval Free_keyval Create_errhandler Get_errhandler Set_errhandler Call_errhandler"""
_LOCAL = {
    MPI.Comm: """Get_size Get_rank Compare Is_inter Is_intra Get_topology Get_parent Attach_buffer Detach_buffer
        Flush_buffer Iflush_buffer Is_revoked Get_failed Ack_failed Disconnect Abort""",
    MPI.Intracomm: "Cart_map Graph_map",
    MPI.Topocomm: "",
    MPI.Cartcomm: "Get_dim Get_topo Get_cart_rank Get_coords Shift",
    MPI.Graphcomm: "Get_dims Get_topo Get_neighbors_count Get_neighbors",
    MPI.Distgraphcomm: "Get_dist_neighbors_count Get_dist_neighbors",
    MPI.Intercomm: "Get_remote_group Get_remote_size",
    MPI.Request: "toint py2f",
    MPI.Prequest: "",
    MPI.Message: "Recv Irecv recv irecv toint py2f",  # the probe that made the message has booked it
    MPI.Win: "Attach Detach tomemory Sync",
    MPI.File: """Close Delete Get_size Get_amode Get_view Seek Get_position Get_byte_offset Get_type_extent
        Get_atomicity""",
}
# With its handle, compiled code can use a communicator out of our sight.
_HANDLES = ("py2f", "toint", "handle")
_HANDED_OVER = "compiled code that was given a communicator ({})"


def name_failure(name: str) -> None:
    """Name a call that both sends and receives, and has raised an error. It may have sent something."""
    RECORDER.not_counted[f"{name} that raised an error"] += 1


def install() -> None:
    """Replace each method that is neither counted nor local, and the ways to a communicator's handle."""
    for name in _HANDLES:
        replace(MPI.Comm, name, partial(_naming, _HANDED_OVER.format(f"Comm.{name}")))
    for name in ("_addressof", "_handleof"):
        vars(MPI)[name] = partial(_handing_over, name, vars(MPI)[name])
    for owner, local in _LOCAL.items():
        known = {*_OF_ANY_OBJECT.split(), *local.split()}
        for name, member in list(vars(owner).items()):
            is_method = not name.startswith("_") and not hasattr(member, "__set__")
            if is_method and name not in known and not is_replaced(owner, name):
                replace(owner, name, partial(_naming, f"{owner.__name__}.{name}"))


def _naming(name: str, original: Method) -> Method:
    def method(*args: object, **kwargs: object) -> object:
        RECORDER.pause()
        returned = original(*args, **kwargs)
        RECORDER.not_counted[name] += 1
        RECORDER.resume()
        return returned

    return method


def _handing_over(name: str, original: Method, arg: object) -> object:
    if isinstance(arg, MPI.Comm):
        RECORDER.not_counted[_HANDED_OVER.format(f"MPI.{name}")] += 1
    return original(arg)
