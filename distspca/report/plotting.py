"""The look of every figure, panels of curves, and figures as files."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from distspca.io.atomic import write_file

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_STYLE: Any = {
    "text.parse_math": False,  # a user's dollar signs are not formulas
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "distspca",
}
_MOST_POINTS = 1500


@dataclass
class Panel:
    """`log` names the logarithmic axes: "", "x", "y" or "xy". Curves whose label ends in "(paper)" are dashed."""

    title: str
    x_label: str
    y_label: str
    log: str = ""
    curves: dict[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)
    counts_on_x: bool = True
    marks_ends: bool = False


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # glyphs that the font lacks, and axes with nothing to show
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def render(figure: Figure, kind: str) -> bytes:
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(buffer := BytesIO(), format=kind, dpi=130, metadata=undated)
    figure.set_layout_engine("none")  # laying out is the slow part, and once serves every format
    return buffer.getvalue()


def write_figure(stem: Path, draw: Callable[[], Figure]) -> None:
    """As PDF and as PNG."""
    with styled():
        figure = draw()
        for kind in ("pdf", "png"):
            write_file(stem.with_suffix(f".{kind}"), render(figure, kind))


def powers_of_ten(axis: Axis) -> None:
    """Matplotlib's own labels for a log axis are formulas, which are switched off."""
    low, high = axis.get_view_interval()
    if high < 50 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}".replace("e-0", "e-").replace("e+0", "e"))
    axis.set_minor_formatter(NullFormatter())


def draw_panels(panels: Sequence[Panel], columns: int = 2, title: str = "") -> Figure:
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = new_figure(2.2 + 4.2 * columns, 0.4 + 3.1 * rows)
    labels = list(dict.fromkeys(label.removesuffix(" (paper)") for panel in panels for label in panel.curves))
    handles: dict[str, Line2D] = {}
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        for label, (x, y) in panel.curves.items():
            x, y = _visible(np.asarray(x, float), np.asarray(y, float), panel.log)
            index = labels.index(label.removesuffix(" (paper)"))
            dashes = "--" if label.endswith(" (paper)") else ("-", "-.", ":")[index // len(COLOURS) % 3]
            marker = "o" if len(x) < 20 and panel.counts_on_x else None
            colour = COLOURS[index % len(COLOURS)]
            (handles[label],) = axes.plot(x, y, color=colour, ls=dashes, marker=marker, ms=3)
            if panel.marks_ends:
                axes.plot(x[-1:], y[-1:], "o", color=colour, ms=6)
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.grid()
        for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
            if name in panel.log:
                axes.set(**{f"{name}scale": "log"})
                powers_of_ten(axis)
        if panel.x_label == "bytes":
            axes.xaxis.set_major_formatter(EngFormatter("B"))
        elif panel.counts_on_x and "x" not in panel.log and not panel.x_label.startswith("seconds"):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    # Set afterwards, because a legend hides labels that start with an underscore.
    legend = figure.legend(list(handles.values()), ["-"] * len(handles), loc="outside right center")
    for text, label in zip(legend.get_texts(), handles):
        text.set_text(label if len(label) <= 32 else "..." + label[-29:])
    if title:
        figure.suptitle(title)
    return figure


def _visible(x: np.ndarray, y: np.ndarray, log: str) -> tuple[np.ndarray, np.ndarray]:
    shown = np.flatnonzero(np.isfinite(y) & ((x > 0) | ("x" not in log)) & ((y > 0) | ("y" not in log)))
    if len(shown) > _MOST_POINTS:
        spread = np.concatenate([space(1, len(shown), _MOST_POINTS // 2) for space in (np.linspace, np.geomspace)])
        shown = shown[np.unique(spread.round().astype(int) - 1)]
    return x[shown], y[shown]
