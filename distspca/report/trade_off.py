"""The figure of bytes against rounds, with a point for each method and precision."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from distspca.report.plotting import COLOURS, new_figure, powers_of_ten

_PANELS_A_ROW = 3


@dataclass(frozen=True)
class Point:
    """The rounds and bytes that one method took at one precision."""

    method: str
    bits: int
    rounds: float
    bytes: float
    is_private: bool  # whether the columns of A stay with their processors
    converged: bool


def trade_off_figure(panels: Mapping[str, Sequence[Point]]) -> Figure:
    """Draw a panel of points under each title. A method has the same colour in all."""
    columns = min(_PANELS_A_ROW, len(panels))
    rows = -(-len(panels) // columns)
    figure = new_figure(max(7.0, 4.0 * columns), 0.9 + 3.4 * rows)
    points = [point for each in panels.values() for point in each]
    colours = dict(zip(dict.fromkeys(point.method for point in points), COLOURS))
    for number, (title, each) in enumerate(panels.items(), 1):
        _draw(figure.add_subplot(rows, columns, number, title=title), each, colours)
    keys = [Line2D([], [], color=colour, label=method) for method, colour in colours.items()]
    marks = {"columns stay private": ("o", "#444"), "columns go to the centre": ("s", "white")}
    if not all(point.converged for point in points):
        marks["stopped short of the gap"] = "x", "#444"
    keys += [
        Line2D([], [], ls="", marker=mark, mfc=face, mec="#444", label=name) for name, (mark, face) in marks.items()
    ]
    note = "Numbers are bits a real entry."
    figure.legend(handles=keys, title=note, loc="outside lower center", ncols=len(keys) if columns > 2 else 4)
    return figure


def _draw(axes: Axes, points: Sequence[Point], colours: Mapping[str, str]) -> None:
    """Draw each method's points, joined by a line and labelled with their bits."""
    for number, (method, colour) in enumerate(colours.items()):
        own = [point for point in points if point.method == method]
        axes.plot([point.rounds for point in own], [point.bytes for point in own], color=colour, linewidth=1)
        for point in own:
            mark = "x" if not point.converged else "o" if point.is_private else "s"
            at = point.rounds, point.bytes
            axes.plot(*at, marker=mark, ms=5.5, color=colour, mfc=colour if point.is_private else "white")
            # A method's first label goes above and the first method's to the right, clear of their neighbours'.
            offset = (0, 8) if point is own[0] else (-10 if number else 10, -1)
            axes.annotate(
                str(point.bits),
                at,
                offset,
                textcoords="offset points",
                ha="center",
                va="center",
                color=colour,
                size=7.5,
            )
    axes.set(xscale="log", yscale="log", xlabel="rounds", ylabel="bytes", xmargin=0.1, ymargin=0.08)
    axes.grid()
    powers_of_ten(axes.xaxis)
    powers_of_ten(axes.yaxis)
    axes.yaxis.set_major_formatter(EngFormatter("B"))
