"""Places a grid of axes by the widths of their labels, in a fraction of the time of Matplotlib's own layout."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Bbox, offset_copy
from numpy.typing import ArrayLike

from distspca.report.sheet import EDGE, LABEL, LINE, text_width

_MINOR_TICK, _MINOR_WIDTH = 2, 0.6  # in points, as Matplotlib's


def arrange(figure: Figure, columns: int, width: float, height: float) -> None:
    """Place the figure's finished axes, `columns` to a row, in so many points at its bottom left."""
    grid = figure.axes
    rows = -(-len(grid) // columns)
    across, up = width / columns, height / rows
    below = LABEL + 2 * LINE + EDGE
    right = EDGE + max(text_width(_tick_labels(axes.xaxis)[-1:]) for axes in grid) / 2
    lefts = [text_width(_tick_labels(axes.yaxis)) + LABEL + EDGE for axes in grid]
    for axes in grid:
        _wrap_title(axes, across - max(lefts) - LINE - EDGE - right)
    # Above the axes stand their titles, and any common factor of the ticks on y.
    heads = [axes.get_title() or axes.yaxis.get_major_formatter().get_offset() for axes in grid]
    above = 2 * EDGE + LINE * max(len(head.splitlines()) for head in heads)
    for number, axes in enumerate(grid):
        row, column = divmod(number, columns)
        left = max(lefts[column::columns]) + LINE + EDGE
        corner = column * across + left, (rows - 1 - row) * up + below
        box = Bbox.from_bounds(*corner, across - left - right, up - below - above)
        axes.set_position(Bbox(box.get_points() / (72 * figure.get_size_inches())))
        # Left to themselves, the axes' labels would measure every tick again for each file.
        axes.xaxis.set_label_coords(0.5, 0, offset_copy(axes.transAxes, figure, y=-LABEL - LINE, units="points"))
        axes.yaxis.set_label_coords(0, 0.5, offset_copy(axes.transAxes, figure, x=-lefts[number], units="points"))
        _join_minor_ticks(axes)


def _in_view(axis: Axis, values: ArrayLike) -> np.ndarray:
    """Return which of the values the axis shows."""
    low, high = sorted(axis.get_view_interval())
    return np.asarray((np.asarray(values) >= low) & (np.asarray(values) <= high))


def _tick_labels(axis: Axis) -> list[str]:
    """Return the labels that the axis will show, without making its ticks."""
    values = axis.get_major_locator()()
    labels = axis.get_major_formatter().format_ticks(list(values))
    return [label for label, is_shown in zip(labels, _in_view(axis, values)) if is_shown]


def _wrap_title(axes: Axes, room: float) -> None:
    """Break a title that is wider than `room` into lines."""
    title = axes.get_title()
    for letters in range(len(title) - 1, 0, -1):
        if text_width([axes.get_title()], axes.title.get_fontproperties().get_size_in_points()) <= room:
            return
        axes.title.set_text(textwrap.fill(title, letters))


def _join_minor_ticks(axes: Axes) -> None:
    """Draw the minor ticks of each axis as the markers of one line, where Matplotlib makes five artists for each."""
    for axis in axes.xaxis, axes.yaxis:
        values = np.asarray(axis.get_minorticklocs())
        if len(values := values[_in_view(axis, values)]):
            axis.set_minor_locator(NullLocator())
            if axis is axes.xaxis:
                ticks = Line2D(values, 0 * values, transform=axes.get_xaxis_transform())
            else:
                ticks = Line2D(0 * values, values, transform=axes.get_yaxis_transform())
            ticks.set(marker=TICKDOWN if axis is axes.xaxis else TICKLEFT)
            colour = axes.spines["left"].get_edgecolor()
            ticks.set(linestyle="", color=colour, markersize=_MINOR_TICK, markeredgewidth=_MINOR_WIDTH)
            axes.figure.add_artist(ticks)
