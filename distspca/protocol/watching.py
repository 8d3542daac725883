"""The history of a user's run, and its verdict: by the observer's measure, or by the nodes' own monitors."""

from collections.abc import Iterable, Mapping
from math import isclose, isfinite, nan
from numbers import Real
from typing import cast

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import NOT_MEASURED, Result, Status
from distspca.core.session import Session
from distspca.core.users_code import users_code
from distspca.errors import InputError
from distspca.net.node import Node
from distspca.protocol.definition import Definition

Stacked = np.ndarray | list[np.ndarray]
_SAME_MEASURE = 1e-6  # relatively; another number of BLAS threads rounds differently


def stacked(values: Mapping[int, object]) -> Stacked:
    """Return copies of the nodes' values in node order: as one array if all have one shape, and else as a list."""
    arrays = [np.asarray(values[node]) for node in sorted(values) if values[node] is not None]
    return np.array(arrays) if len({each.shape for each in arrays}) <= 1 else [each.copy() for each in arrays]


class NodeMonitor(Monitor):
    """The monitor that a program asks for. Inside `Node.iterations` it counts the updates by itself."""

    status: Status | None = None

    def check(
        self, objective: float, certificate: float, *, x: np.ndarray | list[np.ndarray] | None = None, **columns: float
    ) -> Status | None:
        if self._node.loop is not None:
            self.history.updates = self._node.loop.done
        self.status = super().check(objective, certificate, x=x, **columns)
        return self.status

    @property
    def interrupted(self) -> bool:
        # Only a centre can be expected to tell the others. Without one, the observer ends all their loops together.
        return super().interrupted and (self._node.loop is None or self._node.graph.has_centre)


class Watcher:
    """Keeps the history on the leading rank. `judge` is the observer's, and `conclude` makes the result."""

    monitor: Monitor

    def __init__(self, definition: Definition, session: Session, is_command: bool) -> None:
        self._definition, self._session, self._is_command = definition, session, is_command
        self._is_measured = definition.measure is not None
        # A program with a monitor must check the iterate after its last update too.
        self.most_iterations = definition.limits.max_iter + definition.has_monitor
        self.notes: list[str] = []
        self._status: Status | None = None
        self._seen: Stacked | None = None

    def begin(self, node: Node) -> Monitor | None:
        """Prepare for a node's program, and return its monitor if it asks for one."""
        definition, own = self._definition, None
        if node.index == node.lead and definition.has_monitor and not self._is_measured:
            self.monitor = own = self._session.monitor(node, definition.limits, "certificate", NodeMonitor)
        elif node.index == node.lead:
            name = definition.certificate_name if self._is_measured else NOT_MEASURED
            self.monitor = self._session.monitor(node, definition.limits, name)
        if own is None and definition.has_monitor:
            must_stop = (lambda: self.monitor.interrupted) if node.index == node.lead else bool
            own = NodeMonitor(node, definition.limits, "certificate", must_stop=must_stop)
        return own

    def judge(self, done: int, states: Mapping[int, object]) -> bool:
        """Record the iterate after `done` iterations, and return whether another is to follow."""
        monitor, has_monitor, status = self.monitor, self._definition.has_monitor, None
        if self._is_measured:
            certificate = self._record(done, stacked(states))
            status = None if has_monitor else monitor.verdict(certificate)
        elif not has_monitor:
            monitor.history.updates = done
            monitor.record(nan, nan, sent=done)
        is_told_by_centre = has_monitor and self._definition.graph.has_centre
        if status is None and (self._session.stop_requested or monitor.is_cancelled) and not is_told_by_centre:
            status = "interrupted"
        self._status = status or ("max_iter" if done >= self.most_iterations else None)
        return self._status is None

    def conclude(self, xs: Stacked, done: int, was_cut: bool, own: Result | None) -> Result:
        """Return the result, without its solution.

        `done` iterations were begun, and `was_cut` says that a loop was ended for the nodes. `own` is the result that
        the lead's program returned, if any.
        """
        monitor, status = self.monitor, self._status or ("max_iter" if was_cut else None)
        if self._is_measured:
            is_new = self._seen is None or not _are_equal(xs, self._seen)
            certificate = self._record(done if is_new else monitor.updates, xs)
            if monitor.passes(certificate) or status in (None, "converged"):
                status = monitor.verdict(certificate) or (None if monitor.may_stall else "converged")
        elif own is not None:
            return own
        elif isinstance(monitor, NodeMonitor) and monitor.history.rows:
            status = monitor.status or status or (None if monitor.may_stall else "converged")
        else:
            return self._unmeasured(status or "converged", done)
        result = monitor.result(status or "stalled")
        if status is None:
            result.message = (
                f"Not converged: the nodes stopped by themselves at {result.certificate_name} "
                f"{result.certificate:.3g} (tolerance {monitor.limits.tol:g})."
            )
        return result

    def _record(self, done: int, xs: Stacked) -> float:
        monitor, rows = self.monitor, self.monitor.history.rows
        objective, certificate = self._measure(xs)
        if not rows and not isfinite(objective):
            raise InputError(
                f"measure gives an objective of {objective} at the start; with none, return the error alone"
            )
        if self._seen is None and rows and not isclose(objective, rows["objective"][-1], rel_tol=_SAME_MEASURE):
            self.notes.append(
                f"The checkpoint's iterate had the objective {rows['objective'][-1]:.6g} and now has {objective:.6g}. "
                "If the data or the measure has changed since, delete the checkpoint and start afresh."
            )
        self._seen, monitor.history.updates = xs, done
        monitor.record(objective, certificate, x=xs, sent=done)
        return certificate

    def _measure(self, xs: Stacked) -> tuple[float, float]:
        assert self._definition.measure is not None
        if not len(xs):
            raise InputError("measure is given the nodes' x, but no node has one: use node.iterations(x=...)")
        for each in xs if isinstance(xs, list) else [xs]:
            each.setflags(write=False)
        with users_code("the measure", self._is_command):
            answer = self._definition.measure(xs, **self._definition.measure_keywords)
        is_sequence = isinstance(answer, tuple | list) or (isinstance(answer, np.ndarray) and answer.ndim)
        pair = list(cast(Iterable[object], answer)) if is_sequence else [answer, answer]
        numbers = [each[()] if isinstance(each, np.ndarray) and not each.ndim else each for each in pair]
        if len(numbers) != 2 or not all(isinstance(each, Real) for each in numbers):
            raise InputError(f"measure must return two real numbers, the objective and the error; got {answer!r:.80}")
        objective, error = cast(list[float], numbers)
        return float(objective), float(error)

    def _unmeasured(self, status: Status, done: int) -> Result:
        """Return the result of a run that nobody has measured. Its history has only the counts."""
        history = {"iteration": np.arange(done + 1), "sent": np.arange(done + 1)}
        history |= {name: np.full(done + 1, nan) for name in ("objective", "certificate", "time_s")}
        ending = {"max_iter": f"The limit of {done} iterations was reached.", "interrupted": "Interrupted."}
        return Result(status, done, nan, nan, {}, history, NOT_MEASURED, ending.get(status, ""))


def _are_equal(one: Stacked, other: Stacked) -> bool:
    return len(one) == len(other) and all(map(np.array_equal, one, other))
