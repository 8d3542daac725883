"""The look of every figure, panels of curves, and figures as files."""

import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator
from matplotlib.transforms import IdentityTransform
from matplotlib.typing import MarkerType
from numpy.typing import ArrayLike

from distspca.io.atomic import write_file
from distspca.report.fonts import use_small_fonts
from distspca.report.layout import arrange
from distspca.report.sheet import EDGE, LINE, SIZE, text_width

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
# The numbers of colours, markers and dashes share no factor, so that neighbours differ in all three.
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p", "d", (4, 1, 0))  # the last is a four-pointed star
_DASHES = ("-", (0, (5, 1.2, 1, 1.2)), (0, (1.2, 1.2)))
_MARKER_SPACING = 0.16  # of the panel's diagonal
_GRID_ALPHA = 0.25
_STYLE: Any = {
    "text.parse_math": False,  # a user's dollar signs are not formulas
    "font.size": SIZE,
    # The layout counts on these sizes, whatever the user's matplotlibrc says.
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "axes.labelsize", "legend.fontsize"), SIZE),
    "axes.titley": 1.0,  # or every drawing would measure the axes again, to find a place for the title
    "figure.autolayout": False,  # figures are laid out once, not by `savefig`
    "figure.constrained_layout.use": False,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": _GRID_ALPHA,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",  # the browser sets the text, which is quicker than tracing its letters
    "svg.hashsalt": "distspca",
}
_MOST_POINTS = 1500  # of a curve: more cannot be seen, and would swell the page
_MOST_MARKED = 11  # a curve over counts that has no more points than this shows them all
_GOLDEN_SECTION = 0.382  # its multiples spread evenly over [0, 1)
_NARROW_SPAN, _WIDE_SPAN = 50, 1000  # of a log axis, as the ratio of its ends
_LONGEST_LABEL = 48  # characters on a line of a legend that lies within its axes
_PNG_DPI = 130
# In points. Panels take up what a narrow legend leaves; its key is all of it that is not text.
_PANEL_WIDTH, _PANEL_HEIGHT, _LEGEND_WIDTH, _LEGEND_KEY = 302, 224, 173, 56


@dataclass
class Panel:
    """One pair of axes, with the (x, y) of each curve by its label.

    `log` names the logarithmic axes: "", "x", "y" or "xy". With `counts_on_x` the ticks on x are whole numbers, and
    `marks_ends` fills each curve's last marker. Curves whose label ends in "(paper)" are dashed.
    """

    title: str
    x_label: str
    y_label: str
    log: str = ""
    curves: dict[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)
    counts_on_x: bool = True
    marks_ends: bool = False


@contextmanager
def styled() -> Iterator[None]:
    """Apply the project's style to the figures that are made and rendered inside."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # glyphs that the font lacks, and axes with nothing to show
        yield


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches, which `render` will lay out."""
    figure = Figure((width, height), layout="constrained")
    FigureCanvasAgg(figure)  # which measures the text for the layout
    return figure


def render(figure: Figure, kind: str) -> bytes:
    """Return the figure as the bytes of a "pdf", "png" or "svg" file, with no date in it. Call it inside `styled`."""
    # Laid out once, for every format. With any layout engine left, `savefig` would draw the figure twice.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    if kind == "pdf":
        use_small_fonts(figure)
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(buffer := BytesIO(), format=kind, dpi=_PNG_DPI, metadata=undated)
    return buffer.getvalue()


def write_figure(stem: Path, draw: Callable[[], Figure]) -> None:
    """Write the figure that `draw` returns as `stem`.pdf and `stem`.png."""
    with styled():
        figure = draw()
        for kind in ("pdf", "png"):
            write_file(stem.with_suffix(f".{kind}"), render(figure, kind))


def powers_of_ten(axis: Axis) -> None:
    """Label a log axis in plain text. Matplotlib's own labels are formulas, which the style switches off."""
    low, high = axis.get_view_interval()
    if high < _NARROW_SPAN * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    elif high > _WIDE_SPAN * low:  # minor ticks would run together, and they are most of the cost of drawing
        axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: f"{value:g}".replace("e-0", "e-").replace("e+0", "e"))
    axis.set_minor_formatter(NullFormatter())


def curve_style(index: int) -> dict[str, Any]:
    """Return the colour, marker and dashes of a curve. The last two alone tell 39 curves apart."""
    style = {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
    return style | {"linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.3, "markersize": 5}


def draw_panels(panels: Sequence[Panel], columns: int = 2, title: str = "", order: Sequence[str] = ()) -> Figure:
    """Return a figure of the panels, `columns` to a row, with one legend for all.

    A label's place in `order` fixes its look, which is then the same in every figure.
    """
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    names = {label: _wrapped(label) for panel in panels for label in panel.curves}
    labels = list(dict.fromkeys(label.removesuffix(" (paper)") for label in [*order, *names]))
    has_paper = any(label.endswith(" (paper)") for label in names)
    legend_width = _LEGEND_KEY + text_width(names.values())
    legend_height = sum(EDGE + 1.2 * SIZE * len(name.splitlines()) for name in names.values())
    width = _PANEL_WIDTH * columns + max(_LEGEND_WIDTH, legend_width)
    height = 2 * LINE + max(_PANEL_HEIGHT * rows, legend_height)
    figure = Figure((width / 72, height / 72))
    handles: dict[str, Line2D] = {}
    for number, panel in enumerate(panels, 1):
        handles |= _draw_panel(figure.add_subplot(rows, columns, number), panel, labels, has_paper)
    # Set afterwards, because a legend hides labels that start with an underscore.
    listed = sorted(handles, key=lambda label: labels.index(label.removesuffix(" (paper)")))
    keys = [handles[label] for label in listed]
    legend = figure.legend(keys, ["-"] * len(keys), loc="center right", handlelength=3.6)
    for text, label in zip(legend.get_texts(), listed):
        text.set_text(names[label])
    if title:
        figure.suptitle(title, y=1 - EDGE / height)
    arrange(figure, columns, width - legend_width, height - (EDGE + LINE if title else 0))
    return figure


def add_panel(axes: Axes, panel: Panel, order: Sequence[str]) -> None:
    """Draw the panel and a legend on a user's axes, in their style. Lines that are there keep their own looks."""
    earlier = axes.get_legend_handles_labels()[0]
    log = "xy" if axes.get_xscale() == "log" else panel.log
    lines = _draw_panel(axes, replace(panel, title=axes.get_title(), log=log), [""] * len(axes.lines) + list(order))
    for label, line in lines.items():
        line.set_label(label)
    keys = [*earlier, *lines.values()]
    legend = axes.legend(keys, ["-"] * len(keys), handlelength=3.6)  # it would hide a label that starts with "_"
    for text, key in zip(legend.get_texts(), keys):
        label = str(key.get_label())
        is_formula = _is_formula(label)
        text.set(text=label if is_formula else textwrap.fill(label, _LONGEST_LABEL), parse_math=is_formula)


def _is_formula(label: str) -> bool:
    """Return whether the label has dollar signs, and Matplotlib can set what stands between them."""
    try:
        return "$" in label and MathTextParser("path").parse(label) is not None
    except ValueError:
        return False


def _draw_panel(axes: Axes, panel: Panel, labels: Sequence[str], has_paper: bool = False) -> dict[str, Line2D]:
    """Draw the panel on these axes, and return its lines by label. A label's place in `labels` fixes its look."""
    handles = {}
    for label, (x, y) in panel.curves.items():
        x, y = _visible(np.asarray(x, float), np.asarray(y, float), panel.log)
        index = labels.index(label.removesuffix(" (paper)") if has_paper else label)
        style = curve_style(index)
        if has_paper:
            style["linestyle"] = "--" if label.endswith(" (paper)") else "-"
        # Staggered, so that curves which coincide still show their own markers.
        spaced = (_MARKER_SPACING * (index * _GOLDEN_SECTION % 1), _MARKER_SPACING)
        every = None if len(x) < 2 or (len(x) <= _MOST_MARKED and panel.counts_on_x) else spaced
        (handles[label],) = axes.plot(x, y, markevery=every, markerfacecolor="white" if every else "none", **style)
        if panel.marks_ends and len(x):
            _mark(axes, np.column_stack([x[-1:], y[-1:]]), style["marker"], style["color"])
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(True, alpha=_GRID_ALPHA)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if name in panel.log:
            axes.set(**{f"{name}scale": "log"})
            powers_of_ten(axis)
    if panel.x_label == "bytes":
        axes.xaxis.set_major_formatter(EngFormatter("B"))
    elif panel.x_label in ("seconds", "predicted time"):
        axes.xaxis.set_major_formatter(EngFormatter("s"))
        if "x" not in panel.log:
            axes.locator_params(axis="x", nbins=6)
    elif panel.counts_on_x and "x" not in panel.log:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return handles


def _mark(axes: Axes, points: np.ndarray, marker: MarkerType, colour: str) -> None:
    """Draw filled markers as `scatter` does, without its cost. They are no line, so the axes have one for each run."""
    shape = MarkerStyle(marker)
    paths = [shape.get_path().transformed(shape.get_transform())]
    marks = PathCollection(paths, [7**2], offsets=points, offset_transform=axes.transData, color=colour, zorder=3)
    marks.set_transform(IdentityTransform())
    axes.add_collection(marks, autolim=False)


def _wrapped(label: str) -> str:
    """Return the label in lines of 32 characters, broken after a space, slash or underscore if there is one."""
    return "\n".join(re.findall(r".{1,32}$|.{0,31}[ /_]|.{32}", label))


def _visible(x: np.ndarray, y: np.ndarray, log: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the points that the axes can show. Too many are thinned out, least near the start."""
    shown = np.flatnonzero(np.isfinite(y) & ((x > 0) | ("x" not in log)) & ((y > 0) | ("y" not in log)))
    if len(shown) > _MOST_POINTS:
        spread = np.concatenate([space(1, len(shown), _MOST_POINTS // 2) for space in (np.linspace, np.geomspace)])
        shown = shown[np.unique(spread.round().astype(int) - 1)]
    return x[shown], y[shown]
