"""The figures of a report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distspca.core.result import Result
from distspca.net.ledger.record import BYTES, NODE, PEER, RECEIVED, RECEIVER, SENDER, WHAT, Pattern, Patterns
from distspca.net.ledger.replay import depths
from distspca.net.ledger.timeline import COMPUTE, SEND
from distspca.net.ledger.traffic import Traffic
from distspca.report.plotting import COLOURS, Panel, new_figure
from distspca.report.runs import Runs, is_measured

_AXES = {"iteration": "iterations", "bytes": "bytes", "rounds": "rounds", "time_s": "seconds"}
_HEAT = LinearSegmentedColormap.from_list("heat", ["#cfe3f3", "#08306b"])  # white is left for no traffic
_ROUNDING = 1e-16  # where a certificate of 0 is drawn, which a log axis would drop
_MOST_GROUPS, _MOST_LIFELINES, _MOST_ROUNDS = 32, 9, 16  # as many as stay legible
_WIDE_COSTS = 5  # runs whose costs differ by a greater factor get a log axis
_DARK_COLOURS = COLOURS[:5]  # which can be read as text
_ARROWS: Any = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.0016}
_ARROWS |= {"headwidth": 6, "headlength": 9, "headaxislength": 8}


def convergence_panels(runs: Runs) -> dict[str, Panel]:
    """Return a panel of the certificate against each cost, by the cost's name, with the runs that have that cost."""
    panels = {}
    for column, x_label in _AXES.items():
        if costs := {label: result.history[column] for label, result in runs.items() if column in result.history}:
            panels[x_label] = _error_panel(runs, costs, "", x_label)
    return panels


def predicted_panel(runs: Runs, network: str, elapsed: Mapping[str, np.ndarray]) -> Panel:
    """Return a panel of the certificate against predicted time on one network.

    `elapsed` has each run's seconds up to each iteration of its ledger.
    """
    costs = {}
    for label, seconds in elapsed.items():
        traffic = runs[label].traffic
        assert traffic is not None
        reached = np.searchsorted(traffic.cumulative()[:, 0], runs[label].history["messages"])
        reached[-1] = -1
        # No message marks the progress of a central solve.
        costs[label] = seconds[reached if traffic.phases["iterate"].messages else reached[-1:]]
    return _error_panel(runs, costs, network, "predicted time")


def _error_panel(runs: Runs, costs: Mapping[str, np.ndarray], title: str, x_label: str) -> Panel:
    """Return a panel of each run's certificate against its `costs`, which belong to the last rows of its history."""
    costs = {label: x for label, x in costs.items() if is_measured(runs[label])}
    names = {runs[label].certificate_name for label in costs}
    ends = [x[-1] for x in costs.values() if x[-1] > 0]
    is_wide = bool(ends) and max(ends) > _WIDE_COSTS * min(ends)
    y_label = names.pop() if len(names) == 1 else "each run's certificate"
    panel = Panel(title, x_label, y_label, "xy" if is_wide else "y", marks_ends=True)
    for label, x in costs.items():
        if is_wide and len(x) > 1:  # the start has cost next to nothing, and would take up most of a log axis
            x = x[1:]
        errors = runs[label].history["certificate"][-len(x) :]
        panel.curves[label] = x, np.where(errors <= 0, _ROUNDING, errors)
    return panel


def step_figure(traffic: Traffic) -> Figure:
    """Draw bars of each step's messages, bytes and rounds, coloured by its phase."""
    phases = {step.name: step.phase for step in traffic.declared if step.phase != "data"}
    steps = {name: counts for name, counts in traffic.steps.items() if name in phases}
    palette = dict(zip(("iterate", "setup", "finish", "control"), COLOURS))
    figure = new_figure(8, 1.0 + 0.22 * len(steps))
    for axes, column in zip(figure.subplots(1, 3, sharey=True), ("messages", "bytes", "rounds")):
        bars = axes.barh(
            list(steps), [each[column] for each in steps.values()], color=[palette[phases[n]] for n in steps]
        )
        axes.set(xlabel=column, ylim=(len(steps) - 0.4, -0.6))
        axes.xaxis.set_major_formatter(EngFormatter("B" if column == "bytes" else ""))
        axes.locator_params(axis="x", nbins=4, integer=True)
    by_phase = {phases[name]: bar for name, bar in zip(steps, bars)}
    figure.legend(list(by_phase.values()), list(by_phase), loc="outside upper center", ncols=4)
    return figure


def _groups(nodes: list[str]) -> tuple[np.ndarray, list[str]]:
    """Put neighbours in node order into groups, if there are too many to show. A centre stays alone.

    Return the number of each node's group, and the groups' names.
    """
    peers = nodes[:-1] if _has_centre(nodes) else nodes
    size = -(-max(len(peers), 1) // _MOST_GROUPS)
    spans = [peers[start : start + size] for start in range(0, len(peers), size)]
    names = [span[0] if len(span) == 1 else f"{span[0]}-{span[-1]}" for span in spans]
    group = np.arange(len(peers)) // size
    return (np.append(group, len(spans)), [*names, nodes[-1]]) if _has_centre(nodes) else (group, names)


def _has_centre(nodes: Sequence[str]) -> bool:
    return nodes[-1] == "central"


def _label_size(names: Sequence[str]) -> float:
    """Return the size in points at which so many names fit along an axis."""
    return 8 if len(names) < 20 else 5.5


def heat_map(traffic: Traffic) -> Figure:
    """Draw the bytes that each node, or group of nodes, sent to each other."""
    group, names = _groups(list(traffic.nodes))
    volume = np.zeros((len(names), len(names)))
    for rows, times in traffic.repeats():
        np.add.at(volume, (group[rows[:, SENDER]], group[rows[:, RECEIVER]]), times * rows[:, BYTES].astype(float))
    figure = new_figure(5.2, 4.4)
    axes = figure.add_subplot()
    image = axes.pcolormesh(np.ma.masked_equal(volume, 0), vmin=0, cmap=_HEAT, edgecolors="#eee", linewidth=0.3)
    ticks, size = np.arange(len(names)) + 0.5, _label_size(names)
    axes.set_xticks(ticks, names, rotation=90, size=size)
    axes.set_yticks(ticks, names, size=size)
    axes.set(xlabel="receiver", ylabel="sender", aspect="equal", ylim=(len(names), 0))
    figure.colorbar(image, format=EngFormatter("B"), shrink=0.8)
    return figure


def time_figure(result: Result, nodes: list[str]) -> Figure:
    """Draw bars of the seconds that each node spent computing and waiting."""
    group, names = _groups(nodes)
    computing, waiting = (
        np.bincount(group, result.timing[name]) / np.bincount(group) for name in ("compute_s", "waiting_s")
    )
    figure = new_figure(5.2, 4.4)
    axes = figure.add_subplot()
    axes.barh(names, computing, color=COLOURS[0], label="computing")
    axes.barh(names, waiting, left=computing, color="#d5d9de", label="waiting")
    x_label = "time, mean of each group" if len(names) < len(nodes) else "time"
    axes.set(xlabel=x_label, ylim=(len(names) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="y", labelsize=_label_size(names))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def first_rounds(result: Result, traffic: Traffic) -> dict[tuple[int, str], list[tuple[int, int, int]]]:
    """Return the (sender, receiver, bytes) of the first iteration's messages, by round and step, in that order.

    A message's round is the length of the longest chain that ends with it. Iterations that send nothing are passed
    over. A run that never sends while it iterates, such as a central solve, is given whole.
    """
    opening, steps = _opening_of_format_1(result) if traffic.unordered else _opening(traffic)
    phases = {step.name: step.phase for step in traffic.declared}
    sends = opening.sends
    iterates = np.array([phases[name] == "iterate" for name in steps])[sends[:, WHAT]]
    depth = depths(opening, len(traffic.nodes))
    rows = np.column_stack([depth, sends[:, [WHAT, NODE, PEER]], opening.sizes])
    rounds = defaultdict(list)
    for number, step, sender, receiver, size in sorted(rows[(depth > 0) & (iterates | ~iterates.any())].tolist()):
        rounds[number, steps[step]].append((sender, receiver, size))
    return rounds


def _opening(traffic: Traffic) -> tuple[Pattern, list[str]]:
    """Return the ledger's events until the first iteration that sends has ended, and the names of their steps."""
    iterates = np.array([step.phase == "iterate" for step in traffic.declared])
    is_sending = np.array([iterates[pattern.sends[:, WHAT]].any() for pattern in traffic.patterns])[traffic.pattern_of]
    last = max(1, int(is_sending.argmax())) if is_sending.any() else len(is_sending)
    pieces = [traffic.patterns[number] for number in traffic.pattern_of[: last + 1]]
    return Patterns().joined(pieces), [step.name for step in traffic.declared]


def _opening_of_format_1(result: Result) -> tuple[Pattern, list[str]]:
    """Return the same from the timeline, since a ledger of format 1 has no order."""
    assert result._events is not None and result.traffic is not None
    events = result._events[result._events["kind"] != COMPUTE]
    if result.traffic.phases["iterate"].messages:
        events = events[events["iteration"] <= 1]
    what = np.where(events["kind"] == SEND, events["step"], RECEIVED)
    return Patterns().of(np.column_stack([events["node"], events["peer"], what]), events["bytes"]), result._event_steps


def sequence_diagram(result: Result, traffic: Traffic) -> Figure:
    """Draw the first iteration's messages as arrows between the nodes, with a row for each round and step."""
    count = len(traffic.nodes)
    shown = [*range(min(count, _MOST_LIFELINES) - 1), count - 1]
    if _has_centre(traffic.nodes):
        shown.insert(len(shown) // 2, shown.pop())
    lane = {node: position for position, node in enumerate(shown)}
    rounds = first_rounds(result, traffic)
    drawn = list(rounds)[:_MOST_ROUNDS]
    colours = dict(zip(dict.fromkeys(step for _, step in drawn), cycle(_DARK_COLOURS)))

    figure = new_figure(8, 0.9 + 0.55 * len(drawn))
    axes = figure.add_subplot()
    axes.vlines(range(len(shown)), 0, len(drawn) + 0.1, color="#bbb", linewidth=1)
    for row, key in enumerate(drawn):
        colour, messages = colours[key[1]], rounds[key]
        if pairs := [(lane[one], lane[other]) for one, other, _ in messages if one in lane and other in lane]:
            starts, ends = np.array(pairs).T
            tops, drops = np.full(len(pairs), row + 0.15), np.full(len(pairs), 0.8)
            axes.quiver(starts, tops, ends - starts, drops, color=colour, **_ARROWS)
        volume = sum(size for *_, size in messages)
        label = f"{key[1]}\n{len(messages):,} messages, {volume:,} bytes"
        axes.text(1.02, row + 0.55, label, color=colour, va="center", transform=axes.get_yaxis_transform())
    axes.set_xticks(range(len(shown)), [traffic.nodes[node] for node in shown])
    axes.set(yticks=[], xlim=(-0.3, len(shown) - 0.7), ylim=(len(drawn) + 0.1, 0))
    axes.tick_params(labeltop=True, labelbottom=False, length=0)
    axes.spines[:].set_visible(False)
    omitted = []
    if len(shown) < count:
        omitted.append(f"{len(shown)} of {count:,} nodes")
    if len(drawn) < len(rounds):
        omitted.append(f"the first {len(drawn)} of {len(rounds)} rounds")
    axes.set_xlabel(f"Shown: {' and '.join(omitted)}." if omitted else "")
    return figure
