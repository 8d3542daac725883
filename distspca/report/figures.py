"""The figures of a report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from distspca.core.result import Result
from distspca.core.wording import plural
from distspca.net.ledger.record import BYTES, NODE, PEER, RECEIVED, RECEIVER, SENDER, WHAT, Pattern, Patterns
from distspca.net.ledger.replay import depths
from distspca.net.ledger.timeline import COMPUTE, SEND
from distspca.net.ledger.traffic import Traffic
from distspca.report.plotting import COLOURS, Panel
from distspca.report.runs import Runs, is_measured
from distspca.report.sheet import EDGE, LABEL, LINE, SIZE, TICK, Sheet, middles, round_ticks, text_width

_AXES = {"iteration": "iterations", "bytes": "bytes", "rounds": "rounds", "time_s": "seconds"}
_HEAT = LinearSegmentedColormap.from_list("heat", ["#cfe3f3", "#08306b"])  # white is left for no traffic
_ROUNDING = 1e-16  # where a certificate of 0 is drawn, which a log axis would drop
_MOST_GROUPS, _MOST_LIFELINES, _MOST_ROUNDS = 32, 9, 16  # as many as stay legible
_WIDE_COSTS = 5  # runs whose costs differ by a greater factor get a log axis
_DARK_COLOURS = COLOURS[:5]  # which can be read as text
# In points. A figure grows beyond these where its labels need the room.
_WIDE, _NARROW, _TALL = 576, 374, 317
_LEAST_BARS, _HEAT_SIDE = 120, 240  # the width of a panel of bars, and the side of the heat map
_STEP_ROW, _ROUND_ROW = 16, 41  # the height of a step's bars, and of a round's arrows
_OVERHANG = 20  # of the last tick's label, beyond the end of its axis
_ABOVE_BARS, _BELOW_BARS = 2 * EDGE + LINE, LABEL + 2 * LINE + EDGE  # for the legend, and for the scale
_SHADES = 48  # of the colour bar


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
    colours = [palette[phases[name]] for name in steps]
    left, bottom = EDGE + text_width(steps) + LABEL, _ABOVE_BARS + _STEP_ROW * (len(steps) + 1)
    pitch = max((_WIDE - left) / 3, _LEAST_BARS + _OVERHANG + EDGE + LABEL)
    sheet = Sheet(left + 3 * pitch - LABEL, bottom + _BELOW_BARS)
    sheet.legend({phases[name]: colour for name, colour in zip(steps, colours)})
    for number, column in enumerate(("messages", "bytes", "rounds")):
        start = left + number * pitch
        counts = np.array([each[column] for each in steps.values()], float)
        span = start, start + pitch - _OVERHANG - EDGE - LABEL
        _bars(sheet, span, bottom, [(counts, colours)], "B" if column == "bytes" else "", column)
        sheet.side_axis(start, _ABOVE_BARS, bottom, len(steps), [] if number else list(steps), SIZE)
    return sheet.figure


def _bars(
    sheet: Sheet,
    span: tuple[float, float],
    bottom: float,
    layers: Sequence[tuple[np.ndarray, Sequence[str]]],
    unit: str,
    title: str,
) -> None:
    """Draw level bars over a scale. Each of the `layers` has values and colours, and goes on where the last ended."""
    (left, right), ends = span, np.cumsum([values for values, _ in layers], axis=0)
    top = 1.05 * ends.max() or 1.0
    rows, half = middles(_ABOVE_BARS, bottom, ends.shape[1]), 0.4 * (bottom - _ABOVE_BARS) / ends.shape[1]
    for (values, colours), end in zip(layers, ends):
        starts, stops = left + (right - left) * np.array([end - values, end]) / top
        sheet.boxes(starts, rows - half, stops, rows + half, colours)
    sheet.scale(left, right, bottom, top, unit, title)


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
    size, most = _label_size(names), volume.max() or 1.0
    ticks, names_width = round_ticks(most, "B", 8), text_width(names, size)
    left, top = EDGE + LINE + names_width + LABEL, EDGE
    right, bottom = left + _HEAT_SIDE, top + _HEAT_SIDE
    bar_left, bar_right, bar_top, bar_bottom = right + 15, right + 27, top + 20, bottom - 20
    sheet = Sheet(bar_right + LABEL + text_width(ticks.values()) + EDGE, bottom + left + TICK)

    xs, ys = np.linspace(left, right, len(names) + 1), np.linspace(top, bottom, len(names) + 1)
    senders, receivers = np.nonzero(volume)
    shades = _HEAT(volume[senders, receivers] / most).tolist()
    sheet.boxes(xs[receivers], ys[senders], xs[receivers + 1], ys[senders + 1], shades)
    sheet.lines([*((x, top, x, bottom) for x in xs), *((left, y, right, y) for y in ys)], "#eee", 0.3)
    sheet.side_axis(left, top, bottom, len(names), names, size)
    sheet.text(EDGE + SIZE / 2, (top + bottom) / 2, "sender", is_upright=True)
    columns = middles(left, right, len(names))
    sheet.lines([(left, bottom, right, bottom), *((x, bottom, x, bottom + TICK) for x in columns)])
    for x, name in zip(columns, names):
        sheet.text(x, bottom + LABEL, name, "below", size, is_upright=True)
    sheet.text((left + right) / 2, bottom + LABEL + names_width + EDGE, "receiver", "below")

    # Each shade reaches to the top, under the darker ones, so that no seam shows between them.
    bottoms = np.linspace(bar_bottom, bar_top, _SHADES, endpoint=False)
    sheet.boxes(bar_left, bar_top, bar_right, bottoms, _HEAT(middles(0, 1, _SHADES)).tolist())
    heights = bar_bottom + (bar_top - bar_bottom) * np.array(list(ticks)) / most
    frame = [(x, bar_top, x, bar_bottom) for x in (bar_left, bar_right)]
    frame += [(bar_left, y, bar_right, y) for y in (bar_top, bar_bottom)]
    sheet.lines([*frame, *((bar_right, y, bar_right + TICK, y) for y in heights)])
    for y, label in zip(heights, ticks.values()):
        sheet.text(bar_right + LABEL, y, label, "right")
    return sheet.figure


def time_figure(result: Result, nodes: list[str]) -> Figure:
    """Draw bars of the seconds that each node spent computing and waiting."""
    group, names = _groups(nodes)
    computing, waiting = (
        np.bincount(group, result.timing[name]) / np.bincount(group) for name in ("compute_s", "waiting_s")
    )
    size, colours = _label_size(names), {"computing": COLOURS[0], "waiting": "#d5d9de"}
    left, bottom = EDGE + text_width(names, size) + LABEL, _TALL - _BELOW_BARS
    sheet = Sheet(width := max(_NARROW, left + 2 * _LEAST_BARS), _TALL)
    sheet.legend(colours)
    layers = [(computing, [colours["computing"]]), (waiting, [colours["waiting"]])]
    title = "time, mean of each group" if len(names) < len(nodes) else "time"
    _bars(sheet, (left, width - _OVERHANG), bottom, layers, "s", title)
    sheet.side_axis(left, _ABOVE_BARS, bottom, len(names), names, size)
    return sheet.figure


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


def _volume(messages: Sequence[tuple[int, int, int]]) -> str:
    """Return the number and the bytes of these (sender, receiver, bytes) in words."""
    size = sum(size for *_, size in messages)
    return f"{len(messages):,} {plural('message', len(messages))}, {size:,} {plural('byte', size)}"


def sequence_diagram(result: Result, traffic: Traffic) -> Figure:
    """Draw the first iteration's messages as arrows between the nodes, with a row for each round and step."""
    count = len(traffic.nodes)
    shown = [*range(min(count, _MOST_LIFELINES) - 1), count - 1]
    if _has_centre(traffic.nodes):
        shown.insert(len(shown) // 2, shown.pop())
    rounds = first_rounds(result, traffic)
    drawn = list(rounds)[:_MOST_ROUNDS]
    colours = dict(zip(dict.fromkeys(step for _, step in drawn), cycle(_DARK_COLOURS)))
    labels = [f"{step}\n{_volume(rounds[number, step])}" for number, step in drawn]
    omitted = []
    if len(shown) < count:
        omitted.append(f"{len(shown)} of {count:,} nodes")
    if len(drawn) < len(rounds):
        reached, total = (len({number for number, _ in rows}) for rows in (drawn, rounds))
        omitted.append(f"the first {reached} of {total:,} rounds" if reached < total else "only the first steps")

    names, labels_width = [traffic.nodes[node] for node in shown], text_width(labels)
    right = EDGE + max(_WIDE - labels_width - 3 * EDGE, len(shown) * (text_width(names) + SIZE), 3 * _LEAST_BARS)
    top = EDGE + LINE
    bottom = top + _ROUND_ROW * (len(drawn) + 0.1)
    sheet = Sheet(right + labels_width + 2 * EDGE, bottom + EDGE + (EDGE + LINE if omitted else 0))
    lanes = dict(zip(shown, middles(EDGE, right, len(shown))))
    sheet.lines([(x, top, x, bottom) for x in lanes.values()], "#bbb", 1)
    for x, name in zip(lanes.values(), names):
        sheet.text(x, EDGE, name, "below")
    for row, (key, label) in enumerate(zip(drawn, labels)):
        start, end, colour = top + _ROUND_ROW * (row + 0.15), top + _ROUND_ROW * (row + 0.95), colours[key[1]]
        pairs = dict.fromkeys((one, other) for one, other, _ in rounds[key] if one in lanes and other in lanes)
        sheet.arrows([(lanes[one], start, lanes[other], end) for one, other in pairs], colour)
        sheet.text(right + EDGE, (start + end) / 2, label, "right", colour=colour)
    if omitted:
        sheet.text((EDGE + right) / 2, bottom + EDGE, f"Shown: {' and '.join(omitted)}.", "below")
    return sheet.figure
