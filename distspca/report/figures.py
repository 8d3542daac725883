"""The figures of a report."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from distspca.core.result import Result
from distspca.net.ledger.record import BYTES, RECEIVER, SENDER
from distspca.net.ledger.timeline import SEND, chain_lengths
from distspca.net.ledger.traffic import Traffic
from distspca.report.plotting import COLOURS, Panel, new_figure
from distspca.report.runs import Runs

_AXES = {"iteration": "iterations", "bytes": "bytes", "rounds": "rounds", "time_s": "seconds"}
_HEAT = LinearSegmentedColormap.from_list("heat", ["#cfe3f3", "#08306b"])  # white is left for no traffic
_ROUNDING = 1e-16  # where a certificate of 0 is drawn, which a log axis would drop
_MOST_GROUPS, _MOST_LIFELINES, _MOST_ROUNDS = 32, 9, 16


def convergence_panels(runs: Runs) -> dict[str, Panel]:
    """The certificate against each cost, for the runs that have that cost."""
    panels = {}
    for column, x_label in _AXES.items():
        if costs := {label: result.history[column] for label, result in runs.items() if column in result.history}:
            panels[x_label] = _error_panel(runs, costs, "", x_label)
    return panels


def predicted_panel(runs: Runs, network: str, elapsed: Mapping[str, np.ndarray]) -> Panel:
    """The certificate against predicted time. `elapsed` has each run's seconds up to each iteration of its ledger."""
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
    """`costs` are those of the last rows of each run's history."""
    names = {runs[label].certificate_name for label in costs}
    ends = [x[-1] for x in costs.values() if x[-1] > 0]
    is_wide = bool(ends) and max(ends) > 5 * min(ends)
    y_label = names.pop() if len(names) == 1 else "each run's certificate"
    panel = Panel(title, x_label, y_label, "xy" if is_wide else "y", marks_ends=True)
    for label, x in costs.items():
        if is_wide and len(x) > 1:  # the start has cost next to nothing, and would take up most of a log axis
            x = x[1:]
        errors = runs[label].history["certificate"][-len(x) :]
        panel.curves[label] = x, np.where(errors <= 0, _ROUNDING, errors)
    return panel


def step_figure(traffic: Traffic) -> Figure:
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
    """The group of each node, and the groups' names. The last node stays alone."""
    size = -(-max(len(nodes) - 1, 1) // _MOST_GROUPS)
    spans = [nodes[:-1][start : start + size] for start in range(0, len(nodes) - 1, size)]
    names = [span[0] if len(span) == 1 else f"{span[0]}-{span[-1]}" for span in spans]
    return np.append(np.arange(len(nodes) - 1) // size, len(spans)), [*names, nodes[-1]]


def heat_map(traffic: Traffic) -> Figure:
    group, names = _groups(list(traffic.nodes))
    volume = np.zeros((len(names), len(names)))
    for rows, times in traffic.repeats():
        np.add.at(volume, (group[rows[:, SENDER]], group[rows[:, RECEIVER]]), times * rows[:, BYTES].astype(float))
    figure = new_figure(5.2, 4.4)
    axes = figure.add_subplot()
    image = axes.pcolormesh(np.ma.masked_equal(volume, 0), vmin=0, cmap=_HEAT, edgecolors="#eee", linewidth=0.3)
    ticks, size = np.arange(len(names)) + 0.5, 8 if len(names) < 20 else 5.5
    axes.set_xticks(ticks, names, rotation=90, size=size)
    axes.set_yticks(ticks, names, size=size)
    axes.set(xlabel="receiver", ylabel="sender", aspect="equal", ylim=(len(names), 0))
    figure.colorbar(image, format=EngFormatter("B"), shrink=0.8)
    return figure


def time_figure(result: Result, nodes: list[str]) -> Figure:
    group, names = _groups(nodes)
    computing, waiting = (
        np.bincount(group, result.timing[name]) / np.bincount(group) for name in ("compute_s", "waiting_s")
    )
    figure = new_figure(5.2, 4.4)
    axes = figure.add_subplot()
    axes.barh(names, computing, color=COLOURS[0], label="computing")
    axes.barh(names, waiting, left=computing, color="#d5d9de", label="waiting")
    axes.set(xlabel="seconds" + ", mean of each group" * (len(names) < len(nodes)), ylim=(len(names) - 0.4, -0.6))
    axes.tick_params(axis="y", labelsize=8 if len(names) < 20 else 5.5)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def sequence_diagram(result: Result, traffic: Traffic) -> Figure:
    """The first iteration's recorded sends, each at the depth of the chain that led to it."""
    assert result._events is not None
    phases = {step.name: step.phase for step in traffic.declared}
    iterates = np.array([phases[name] == "iterate" for name in result._event_steps])
    # A central solve sends nothing while it iterates, and is shown whole.
    events = result._events[result._events["iteration"] <= 1] if iterates.any() else result._events
    is_shown = (events["kind"] == SEND) & (iterates[events["step"]] | ~iterates.any())
    events, depths = events[is_shown], chain_lengths(events)[is_shown]

    count = len(traffic.nodes)
    shown = [*range(min(count, _MOST_LIFELINES) - 1), count - 1]
    if traffic.nodes[-1] == "central":
        shown.insert(len(shown) // 2, shown.pop())
    lane = {node: position for position, node in enumerate(shown)}
    rounds: defaultdict[tuple[int, int], list[tuple[int, int, int]]] = defaultdict(list)
    for depth, (step, sender, receiver, size) in zip(
        depths.tolist(), events[["step", "node", "peer", "bytes"]].tolist()
    ):
        if depth:
            rounds[depth, step].append((sender, receiver, size))
    drawn = sorted(rounds)[:_MOST_ROUNDS]

    figure = new_figure(8, 0.9 + 0.55 * len(drawn))
    axes = figure.add_subplot()
    axes.vlines(range(len(shown)), 0, len(drawn) + 0.1, color="#bbb", linewidth=1)
    for row, key in enumerate(drawn):
        colour, messages = COLOURS[key[1] % 5], rounds[key]
        if pairs := [(lane[one], lane[other]) for one, other, _ in messages if one in lane and other in lane]:
            starts, ends = np.array(pairs).T
            shape: Any = {
                "angles": "xy",
                "scale_units": "xy",
                "scale": 1,
                "width": 0.0016,
                "headwidth": 6,
                "headlength": 9,
            }
            tops, drops = np.full(len(pairs), row + 0.15), np.full(len(pairs), 0.8)
            axes.quiver(starts, tops, ends - starts, drops, color=colour, headaxislength=8, **shape)
        volume = sum(size for *_, size in messages)
        label = f"{result._event_steps[key[1]]}\n{len(messages):,} messages, {volume:,} bytes"
        axes.text(1.02, row + 0.55, label, color=colour, va="center", transform=axes.get_yaxis_transform())
    axes.set_xticks(range(len(shown)), [traffic.nodes[node] for node in shown])
    axes.set(yticks=[], xlim=(-0.3, len(shown) - 0.7), ylim=(len(drawn) + 0.1, 0))
    axes.tick_params(labeltop=True, labelbottom=False, length=0)
    axes.spines[:].set_visible(False)
    omitted = [f"{len(shown)} of {count:,} nodes"] * (len(shown) < count)
    omitted += [f"the first {len(drawn)} of {len(rounds)} rounds"] * (len(drawn) < len(rounds))
    axes.set_xlabel(f"Shown: {' and '.join(omitted)}." if omitted else "")
    return figure
