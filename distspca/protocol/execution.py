"""Runs a user's protocol in a session, and makes a result of what its nodes end with."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distspca.core import memory
from distspca.core.notes import add_notes
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.core.users_code import users_code
from distspca.net.messages.kinds import KINDS, Stop
from distspca.net.messages.wire import Wire
from distspca.net.node import Node
from distspca.net.runtime.protocol import Protocol
from distspca.net.runtime.snapshots import Checkpoints
from distspca.net.state import Saved, Stateful
from distspca.protocol.definition import Definition
from distspca.protocol.keywords import DATA, MONITOR
from distspca.protocol.unread import unread_notes, why_unsavable
from distspca.protocol.watching import Watcher, stacked

_NODE_BYTES = 2000  # a node, and a program that keeps nothing


class _Ending(NamedTuple):
    """What one node ends with. `done` counts the iterations that it began, and `was_cut` says its loop was ended."""

    x: object
    returned: Saved
    result: Result | None
    done: int
    was_cut: bool


def execute(definition: Definition, session: Session, is_command: bool = False) -> Result | None:
    """Run the protocol, collectively. The leading rank gets the result."""
    world, graph = session.world, definition.graph
    with world.together():
        definition.check()
    memory.fits_together(world, f"running {graph.nodes:,} nodes", graph.nodes / world.size * _NODE_BYTES)
    KINDS.update({kind.step.name: kind for kind in definition.kinds})
    watcher, lead_state = Watcher(definition, session, is_command), dict[str, Stateful]()
    coding, is_saved = definition.coding, session.open_checkpoints is not None
    if session.open_checkpoints is not None:
        session.open_checkpoints = partial(_only_whole, session.open_checkpoints, watcher.notes)

    async def program(node: Node) -> _Ending:
        node.use_codecs(coding.makers(node.index, definition.seed), coding.are_compiled)
        keywords = dict(definition.program_keywords)
        if definition.data_of is not None:
            keywords[DATA] = definition.data_of(node.index)
        if (monitor := watcher.begin(node)) is not None:
            keywords[MONITOR] = monitor
        if node.index == node.lead:
            lead_state["history"] = watcher.monitor.history
        with users_code(graph.describe(node.index), is_command):
            returned = await definition.program(node, **keywords)
        return _ending(node, returned)

    def conclude(own: Mapping[int, _Ending]) -> Result | None:
        endings = {node: ending for part in world.gather(own) for node, ending in part.items()}
        with world.together():
            return _result(endings, watcher, definition) if world.leads else None

    # With no measure and no monitor, only the observer can tell a Python call's progress line of the iterations.
    needs_showing = session.show is not None and not (is_command or definition.has_monitor)
    is_followed = any(world.allgather(session.callback is not None or needs_showing))
    is_observed = definition.measure is not None or is_saved or is_followed
    protocol = Protocol(
        graph,
        [replace(kind.step, formula="") if kind is Stop else kind.step for kind in definition.kinds],
        program,
        Wire(definition.is_complex, **definition.sizes),
        faults=definition.faults,
        is_coded=bool(coding.codecs),
        judge=watcher.judge if is_observed else None,
        most_iterations=watcher.most_iterations,
        lead_state=lead_state,
    )
    problem = definition.problem or definition.name
    result = session.execute(protocol, problem, definition.name, definition.parameters(), conclude=conclude)
    if result is not None:
        assert result.traffic is not None
        if is_saved and len(result.traffic.pattern_of) == 1 and not result.iterations:
            watcher.notes.append("No checkpoint was saved, since the program has no iterations.")
        if result.status in ("max_iter", "stalled") and definition.measure and (ends := graph.without_a_path()):
            watcher.notes.append("The graph has no path from {} to {}.".format(*map(graph.describe, ends)))
        add_notes(result, [*unread_notes(result.traffic), *watcher.notes])
    return result


def _only_whole(open_checkpoints: Callable[[Saved], Checkpoints], notes: list[str], identity: Saved) -> Checkpoints:
    """Open checkpoints that leave out a snapshot from which the run could not resume."""
    checkpoints = open_checkpoints(identity)
    save, reasons = checkpoints.save, list[str]()

    def save_if_whole(snapshot: Saved) -> None:
        if (note := why_unsavable(snapshot)) is None:
            save(snapshot)
        elif not reasons:
            reasons.append(note)
            notes.append(note)

    checkpoints.save = save_if_whole
    return checkpoints


def _ending(node: Node, returned: object) -> _Ending:
    loop, result = node.loop, returned if isinstance(returned, Result) else None
    x = None if loop is None else vars(loop.own).get("x")
    if result is not None:
        named = result.solution
    elif isinstance(returned, Mapping):
        named = {str(name): value for name, value in returned.items()}
    else:
        named = {} if returned is None else {"x" if x is None else "returned": returned}
    done = node.iteration if loop is None else loop.done + (loop.has_begun and not loop.has_ended)
    own = result if node.index == node.lead else None
    arrays = {name: value for name, value in named.items() if _is_storable(value)}
    return _Ending(x, arrays | dict.fromkeys(named.keys() - arrays), own, done, loop is not None and loop.has_ended)


def _is_storable(value: object) -> bool:
    try:
        return not np.asarray(value).dtype.hasobject
    except ValueError:
        return False


def _result(endings: Mapping[int, _Ending], watcher: Watcher, definition: Definition) -> Result:
    solution: Saved = {}
    for name in dict.fromkeys(name for node in sorted(endings) for name in endings[node].returned):
        values = {node: ending.returned[name] for node, ending in endings.items() if name in ending.returned}
        if any(value is None for value in values.values()):
            watcher.notes.append(f"The result leaves out a node's {name!r}, which is not an array or a number.")
        else:
            solution[name] = next(iter(values.values())) if len(values) == 1 else stacked(values)
    xs = stacked({node: ending.x for node, ending in endings.items()})
    if len(xs):
        solution.setdefault("x", xs)
    elif "x" in solution:
        xs = stacked({node: ending.returned.get("x") for node, ending in endings.items()})
    was_cut = any(ending.was_cut for ending in endings.values())
    done = max(ending.done for ending in endings.values())
    result = watcher.conclude(stacked(dict(enumerate(xs))), done, was_cut, endings[max(endings)].result)
    result.solution = solution
    result.details["stopped_by"] = "observer" if was_cut and definition.measure is not None else "nodes"
    return result
