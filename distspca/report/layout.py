"""Places a grid of axes by the widths of their labels, in a fraction of the time of Matplotlib's own layout."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.ticker import FixedLocator, NullLocator
from matplotlib.transforms import Bbox, offset_copy
from numpy.typing import ArrayLike

from distspca.report.sheet import EDGE, LABEL, LINE, are_apart, text_width

_MINOR_TICK, _MINOR_WIDTH = 2, 0.6  # in points, as Matplotlib's


def arrange(figure: Figure, columns: int, width: float, height: float) -> None:
    """Place the figure's finished axes, `columns` to a row, in so many points at its bottom left."""
    grid = figure.axes
    rows = -(-len(grid) // columns)
    across, up = width / columns, height / rows
    lefts = [EDGE + LINE + EDGE + text_width(_fix_ticks(axes.yaxis)) + LABEL for axes in grid]
    right = EDGE + max(text_width(_fix_ticks(axes.xaxis)) for axes in grid) / 2
    # Above the axes stand their titles, and on the left any common factor of the ticks on y.
    factors = [axes.yaxis.get_major_formatter().get_offset() for axes in grid]
    for axes, factor in zip(grid, factors):
        _wrap_title(axes, across - max(lefts) - right - 2 * text_width([factor]))
    heads = [*factors, *(axes.get_title() for axes in grid)]
    above, below = 2 * EDGE + LINE * max(len(head.splitlines()) for head in heads), LABEL + 2 * LINE + EDGE
    for number, axes in enumerate(grid):
        row, column = divmod(number, columns)
        left = max(lefts[column::columns])
        corner = column * across + left, (rows - 1 - row) * up + below
        box = Bbox.from_bounds(*corner, across - left - right, up - below - above)
        axes.set_position(Bbox(box.get_points() / (72 * figure.get_size_inches())))
        # Left to themselves, the axes' labels would measure every tick again for each file.
        beside = EDGE + LINE - lefts[number]
        axes.xaxis.set_label_coords(0.5, 0, offset_copy(axes.transAxes, figure, y=-LABEL - LINE, units="points"))
        axes.yaxis.set_label_coords(0, 0.5, offset_copy(axes.transAxes, figure, x=beside, units="points"))
        _thin_out_ticks(axes, box.width)
        _join_minor_ticks(axes)


def _in_view(axis: Axis, values: ArrayLike) -> np.ndarray:
    """Return those of the values that the axis shows."""
    values, (low, high) = np.asarray(values), sorted(axis.get_view_interval())
    return np.asarray(values[(values >= low) & (values <= high)])


def _fix_ticks(axis: Axis, step: int = 1) -> list[str]:
    """Keep every `step`th tick, whatever the size that the axis is given later, and return their labels."""
    values = _in_view(axis, axis.get_majorticklocs())[::step].tolist()
    axis.set_major_locator(FixedLocator(values))
    return axis.get_major_formatter().format_ticks(values)


def _thin_out_ticks(axes: Axes, width: float) -> None:
    """Drop every second tick on x until their labels are apart, on axes of this width."""
    labels, to_shares = _fix_ticks(axes.xaxis), axes.transScale + axes.transLimits
    while len(labels) > 1:
        ticks = axes.get_xticks()
        shares = to_shares.transform(np.column_stack([ticks, np.ones(len(ticks))]))[:, 0]
        if are_apart(width * shares, labels):
            return
        labels = _fix_ticks(axes.xaxis, 2)


def _wrap_title(axes: Axes, room: float) -> None:
    """Break a title that is wider than `room` into lines."""
    title = axes.get_title()
    for letters in range(len(title) - 1, 0, -1):
        if text_width([axes.get_title()], axes.title.get_fontproperties().get_size_in_points()) <= room:
            return
        axes.title.set_text(textwrap.fill(title, letters))


def _join_minor_ticks(axes: Axes) -> None:
    """Draw the minor ticks of each axis as the markers of one line, where Matplotlib makes five artists for each."""
    x, y = (_in_view(axis, axis.get_minorticklocs()) for axis in (axes.xaxis, axes.yaxis))
    lines = {
        TICKDOWN: Line2D(x, 0 * x, transform=axes.get_xaxis_transform()),
        TICKLEFT: Line2D(0 * y, y, transform=axes.get_yaxis_transform()),
    }
    colour = axes.spines["left"].get_edgecolor()
    for marker, line in lines.items():
        line.set(marker=marker, linestyle="", color=colour, markersize=_MINOR_TICK, markeredgewidth=_MINOR_WIDTH)
        axes.figure.add_artist(line)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_locator(NullLocator())
