"""Simple diagrams, drawn straight onto a Matplotlib figure.

A report has four for each run. Matplotlib's axes, with five artists for each tick and a layout that measures them all,
would take several times as long as the text, lines and boxes that are seen.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import EngFormatter, MaxNLocator
from matplotlib.transforms import Affine2D
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

# All lengths are in points.
EDGE = 5  # kept free around a sheet
TICK = 3.5  # the length of a tick
LABEL = 2 * TICK  # from an axis to its ticks' labels
LINE = 13  # the height of a line of text
SIZE = 9  # of text
_HEAD = np.array([[0, 0], [-6, 2], [-5.3, 0], [-6, -2]])  # of an arrow that points right
_KEY, _KEY_GAP = 18, 7  # the width of a legend's box, and the space after it


def text_width(texts: Iterable[str], size: float = SIZE) -> float:
    """Return the width of the longest line of these texts."""
    font = FontProperties(size=size)
    return max((_line_width(line, font) for text in texts for line in text.splitlines()), default=0.0)


@lru_cache(1024)
def _line_width(line: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(line, font, False)[0]


def are_apart(places: np.ndarray, labels: Iterable[str]) -> bool:
    """Return whether labels that are centred on these rising places leave a gap between neighbours."""
    halves = np.array([text_width([label]) for label in labels]) / 2
    return bool((np.diff(places) > halves[1:] + halves[:-1] + EDGE).all())


def round_ticks(top: float, unit: str, most: int) -> dict[float, str]:
    """Return the labels of round values from 0 to `top`, with `most` intervals at most. Only seconds have fractions."""
    locator = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10], integer=unit != "s", min_n_ticks=1)
    label = EngFormatter(unit)
    return {float(value): label(value) for value in locator.tick_values(0, top) if 0 <= value <= top}


class Sheet:
    """A `figure` on which everything is placed in points, from the top left corner."""

    def __init__(self, width: float, height: float) -> None:
        self.figure, self._width = Figure((width / 72, height / 72)), width
        self._points = Affine2D().scale(1 / width, -1 / height).translate(0, 1) + self.figure.transFigure

    def text(
        self,
        x: float,
        y: float,
        text: str,
        side: Literal["centre", "left", "right", "below"] = "centre",
        size: float = SIZE,
        colour: ColorType | None = None,
        is_upright: bool = False,
    ) -> None:
        """Write text on that `side` of a point. If it `is_upright`, it reads from the bottom up."""
        written = Text(x, y, text, color=colour, fontproperties=FontProperties(size=size), rotation=90 * is_upright)
        # Aligned as it reads, and then turned: only so does an SVG file keep the alignment in the browser's own font.
        side = "left" if is_upright and side == "below" else side
        written.set_rotation_mode("anchor")
        written.set_horizontalalignment("right" if side == "left" else "left" if side == "right" else "center")
        written.set_verticalalignment("top" if side == "below" else "center")
        written.set_transform(self._points)
        self.figure.add_artist(written)

    def lines(self, segments: ArrayLike, colour: ColorType | None = None, width: float = 0.8) -> None:
        """Draw straight lines, each given as (x, y, x, y), by default in the colour of axes."""
        ends = np.reshape(segments, (-1, 2, 2))
        x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T  # NaN lifts the pen
        colour = colour or rcParams["axes.edgecolor"]
        self.figure.add_artist(Line2D(x, y, linewidth=width, linestyle="-", color=colour, transform=self._points))

    def boxes(
        self, left: ArrayLike, top: ArrayLike, right: ArrayLike, bottom: ArrayLike, colours: Sequence[ColorType]
    ) -> None:
        """Fill rectangles. Each side is one number for all, or one for each."""
        corners = np.broadcast_arrays(left, top, right, top, right, bottom, left, bottom)
        self._fill(np.stack(corners, axis=-1).reshape(-1, 4, 2), colours)

    def arrows(self, segments: ArrayLike, colour: ColorType) -> None:
        """Draw arrows, each given as (x, y, x, y) from its tail to its tip."""
        tails, tips = np.reshape(segments, (-1, 2, 2)).transpose(1, 0, 2)
        along = (tips - tails) / np.linalg.norm(tips - tails, axis=1, keepdims=True)
        frames = np.stack([along, along[:, ::-1] * [-1, 1]], axis=1)
        heads = tips[:, None] + _HEAD @ frames
        self.lines(np.hstack([tails, heads[:, 2]]), colour, 0.65)
        self._fill(heads, [colour])

    def legend(self, colours: Mapping[str, ColorType]) -> None:
        """Say along the top what each colour stands for."""
        starts = np.cumsum([0, *(2 * _KEY + _KEY_GAP + text_width([name]) for name in colours)])
        starts, middle = starts[:-1] + (self._width - starts[-1] + _KEY) / 2, EDGE + LINE / 2
        self.boxes(starts, middle - 3, starts + _KEY, middle + 3, list(colours.values()))
        for start, name in zip(starts, colours):
            self.text(start + _KEY + _KEY_GAP, middle, name, "right")

    def side_axis(self, x: float, top: float, bottom: float, count: int, names: Sequence[str], size: float) -> None:
        """Draw an upright axis with a tick for each of `count` equal rows, and their `names`, if any, to its left."""
        rows = middles(top, bottom, count)
        self.lines([(x, top, x, bottom), *((x - TICK, y, x, y) for y in rows)])
        for y, name in zip(rows, names):
            self.text(x - LABEL, y, name, "left", size)

    def scale(self, left: float, right: float, y: float, top: float, unit: str, title: str) -> None:
        """Draw a level axis from 0 to `top`, with as many round values as have room, and its title below them."""
        for most in range(5, 0, -1):
            ticks = round_ticks(top, unit, most)
            places = left + (right - left) * np.array(list(ticks)) / top
            if are_apart(places, ticks.values()):
                break
        self.lines([(left, y, right, y), *((x, y, x, y + TICK) for x in places)])
        for x, label in zip(places, ticks.values()):
            self.text(x, y + LABEL, label, "below")
        self.text((left + right) / 2, y + LABEL + LINE, title, "below")

    def _fill(self, polygons: np.ndarray, colours: Sequence[ColorType]) -> None:
        self.figure.add_artist(PolyCollection(list(polygons), facecolors=colours, linewidths=0, transform=self._points))


def middles(start: float, end: float, count: int) -> np.ndarray:
    """Return the middles of `count` equal parts from `start` to `end`."""
    return start + (end - start) * (np.arange(count) + 0.5) / count
