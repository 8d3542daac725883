"""One run of a protocol, with everything around it: where it runs, who watches, what is saved."""

import json
import platform
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from distspca._version import __version__
from distspca.core import checks
from distspca.core.monitor import Callback, Limits, Monitor, Progress, asks_to_stop
from distspca.core.notes import add_notes
from distspca.core.progress import ProgressLine
from distspca.core.result import R, Result, typed
from distspca.errors import InputError
from distspca.net.codecs.reals import EXACT
from distspca.net.graph import Graph
from distspca.net.kernels import blas
from distspca.net.ledger.traffic import Traffic, merge
from distspca.net.messages.kinds import Message, steps_of
from distspca.net.messages.wire import Wire
from distspca.net.node import Node
from distspca.net.runtime import runner
from distspca.net.runtime.launcher import world_of
from distspca.net.runtime.protocol import Protocol
from distspca.net.runtime.snapshots import Checkpoints
from distspca.net.runtime.world import World
from distspca.net.state import Saved

T = TypeVar("T")


def environment_of(ranks: int, library: str | None) -> Saved:
    """Return what every result records of where it ran: the versions of the software, and the number of ranks."""
    versions = {"distspca": __version__, "python": platform.python_version(), "numpy": np.__version__, "mpi": library}
    return {"versions": versions, "ranks": ranks}


@dataclass
class Session:
    """Where a run takes place, who watches it, and where it is saved. `show` displays the progress."""

    world: World = field(default_factory=World)
    callback: Callback | None = None
    show: Callback | None = None
    # Given what identifies the problem, opens its checkpoints.
    open_checkpoints: Callable[[Saved], Checkpoints] | None = None
    checkpoints: Checkpoints | None = None
    # Where the data came from. It joins the result's parameters, and so a checkpoint's identity.
    source: Saved = field(default_factory=dict)
    is_stored: bool = False  # the result will be saved, so `source` records the content of the files
    notes: list[str] = field(default_factory=list)  # on how the input was read: already told, and kept in the result
    trace: bool = False
    stop_requested: bool = False
    data_traffic: Traffic | None = None

    @classmethod
    def of_caller(
        cls, comm: object | None, callback: Callback | None, timeout: float | None = None, progress: bool = False
    ) -> "Session":
        """Make the session of a Python call, on the ranks of `comm` or in this process.

        Use it in a `with` statement, whose end finishes the line of `progress`.
        """
        seconds = None if timeout is None else checks.number("timeout", timeout, positive=True)
        if not isinstance(progress, bool | np.bool_):
            raise InputError(f"progress must be True or False, got {progress!r:.60}; a function goes in callback")
        return cls(world_of(comm, seconds), callback, ProgressLine() if progress else None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if isinstance(self.show, ProgressLine):
            self.show.finish()

    def request_stop(self) -> None:
        """End at the next iterate, or with checkpoints, at the next one that is saved. Safe in a signal handler."""
        self.stop_requested = True
        if self.checkpoints is not None:
            self.checkpoints.last_wanted = True

    def begin_again(self) -> None:
        """Forget the last run, but not a request to stop."""
        self.open_checkpoints = self.checkpoints = self.data_traffic = None
        self.source, self.notes = {}, []

    def saved_state(self, node: int) -> Saved | None:
        """Return a node's part of the checkpoint that this run resumes from, for a set-up that depends on it."""
        saved = None if self.checkpoints is None else self.checkpoints.saved
        return None if saved is None else dict(saved["nodes"][str(node)])

    def monitor(self, node: Node, limits: Limits, certificate_name: str, kind: type[Monitor] = Monitor) -> Monitor:
        """Make the lead's monitor, which shows progress and heeds requests to stop."""
        callback = self.callback if self.callback is None or self.checkpoints is None else self._saving_first
        return kind(node, limits, certificate_name, callback, self._must_stop, self.show)

    def distribute(self, protocol: Protocol[T]) -> dict[int, T]:
        """Run the `data` phase. Returns what the nodes of this rank hold afterwards."""
        with blas.one_thread():  # so that a generated problem is the same on any number of ranks
            outcome = runner.run(protocol, self.world)
        self.data_traffic = outcome.traffic
        return outcome.returned

    def run(
        self,
        program: Callable[[Node], Coroutine[None, None, Result | None]],
        graph: Graph,
        messages: Sequence[type[Message]],
        *,
        problem: str,
        method: str,
        parameters: Saved,
        sizes: Mapping[str, int] | None = None,
        formula: str = "",
    ) -> Result | None:
        """Do as `execute`, for a protocol that is given by its parts. `sizes` are those that every node knows."""
        protocol = Protocol(graph, steps_of(*messages), program, Wire(False, **sizes or {}), formula)
        return self.execute(protocol, problem, method, parameters)

    def execute(
        self,
        protocol: Protocol[T],
        problem: str,
        method: str,
        parameters: Saved,
        fixes_limits: bool = False,
        conclude: Callable[[Mapping[int, T]], Result | None] | None = None,
    ) -> Result | None:
        """Run a protocol whose lead returns a Result, and complete that. None on all ranks but the leading one.

        A resumed run may have another `tol` and `max_iter`, unless `fixes_limits`. With `conclude`, every rank calls
        that on what its nodes have returned, and it is the leading rank's call that gives the Result.
        """
        parameters = self.source | parameters
        if self.open_checkpoints is not None:
            identity = {"problem": problem, "method": method} | parameters
            free = ("files",) if fixes_limits else ("files", "tol", "max_iter")  # files are known by their content
            identity = {name: value for name, value in identity.items() if name not in free}
            self.checkpoints = self.open_checkpoints(json.loads(json.dumps(identity)))
            self.checkpoints.last_wanted = self.stop_requested
        is_coded = protocol.is_coded or parameters.get("bits", EXACT) != EXACT
        with blas.one_thread(is_coded):
            outcome = runner.run(protocol, self.world, self.checkpoints, self.trace)
        result = outcome.returned.get(protocol.graph.nodes - 1) if conclude is None else conclude(outcome.returned)
        if not self.world.leads:
            return None
        assert isinstance(result, Result)
        result.problem, result.method = problem, method
        result.parameters = parameters | result.parameters
        add_notes(result, self.notes)
        result.environment = environment_of(self.world.size, self.world.library)
        if is_coded:
            result.environment["threads"] = 1
        result.timing = {
            "solve_s": outcome.seconds + (0.0 if self.checkpoints is None else self.checkpoints.earlier_seconds),
            "compute_s": outcome.compute_s.tolist(),
            "waiting_s": outcome.waiting_s.tolist(),
        }
        sent = result.history.pop("sent").astype(np.int64)
        # One node with nobody to talk to is not a protocol: it has no traffic, rather than a count of zero.
        if protocol.steps:
            result.traffic = merge([each for each in (self.data_traffic, outcome.traffic) if each is not None])
            result._events, result._event_steps = outcome.events, [step.name for step in protocol.steps]
            spent = result.traffic.cumulative()
            sent[-1] = len(spent)
            columns = spent[np.minimum(sent, len(spent) - 1)].T
            result.history |= dict(zip(("messages", "bytes", "rounds"), columns))
        return result

    def share(self, result: Result | None, kind: type[R]) -> R:
        """Return the leading rank's result on every rank, as a `kind`."""
        shared = self.world.broadcast(result)
        assert shared is not None
        return typed(shared, kind)

    def _saving_first(self, progress: Progress) -> None:
        """Call the callback. If it ends the run, that goes on to the next iterate that is saved."""
        assert self.callback is not None
        if asks_to_stop(self.callback(progress)):
            self.request_stop()

    def _must_stop(self) -> bool:
        return self.stop_requested and (self.checkpoints is None or self.checkpoints.last_taken)
