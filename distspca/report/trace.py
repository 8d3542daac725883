"""A run's events in the Chrome trace format, which Perfetto opens: a track for each node, an arrow for each message."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import IO

from distspca.core.result import Result
from distspca.net.ledger.timeline import COMPUTE, SEND, clock_offsets


def write_trace(file: IO[bytes], result: Result) -> None:
    """Write the run's timeline to a binary file, as JSON."""
    file.write(b'{"displayTimeUnit": "ms", "traceEvents": [\n')
    file.write(json.dumps({"ph": "M", "pid": 1, "name": "process_name", "args": {"name": result.problem}}).encode())
    for event in _events(result):
        file.write(b",\n" + json.dumps({"pid": 1} | event).encode())
    file.write(b"\n]}\n")


def _events(result: Result) -> Iterator[dict[str, object]]:
    """Yield the trace's events, with times in microseconds: each node's name, its computing, sends and receives."""
    if result.traffic is None or result._events is None:
        return
    nodes = result.traffic.nodes
    for node, name in enumerate(nodes):
        yield {"ph": "M", "tid": node + 1, "name": "thread_name", "args": {"name": name}}
    offsets = clock_offsets(result._events)  # Perfetto drops an arrow that points backwards
    passed: Counter[tuple[int, int, int]] = Counter()
    flows: dict[tuple[int, int, int], int] = {}
    for kind, node, peer, step, iteration, size, time, duration in result._events.tolist():
        at: dict[str, object] = {"tid": node + 1, "ts": round(1e6 * (time + offsets[node]), 3)}
        if kind == COMPUTE:
            yield at | {"ph": "X", "dur": round(1e6 * duration, 3), "name": "compute", "args": {"iteration": iteration}}
            continue
        name = result._event_steps[step]
        pair = (node, peer) if kind == SEND else (peer, node)
        passed[kind, *pair] += 1  # the n-th send between two nodes is their n-th receive
        flow = flows.setdefault((*pair, passed[kind, *pair]), len(flows) + 1)
        details = {"to" if kind == SEND else "from": nodes[peer], "bytes": size, "iteration": iteration}
        yield at | {"ph": "X", "dur": 0.01, "name": f"{'send' if kind == SEND else 'receive'} {name}", "args": details}
        yield at | {"ph": "s" if kind == SEND else "f", "bp": "e", "id": flow, "cat": "message", "name": name}
