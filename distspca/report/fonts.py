"""A small copy of the font, for PDF files.

Matplotlib cuts the font down to the letters of each PDF. From the whole font, with its thousands of letters and their
tables, that takes longer than drawing the figure. So it is cut down to the usual letters once, and from there for each.
"""

import atexit
import tempfile
from functools import cache
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text

_USUAL = frozenset(map(chr, range(32, 127))) | {"\N{MICRO SIGN}", "\N{MINUS SIGN}"}


def use_small_fonts(figure: Figure) -> None:
    """Set each text of the figure in the small copy of its font, if that has all its letters. It looks the same."""
    for text in figure.findobj(Text):
        font, is_usual = text.get_fontproperties(), set(text.get_text()) <= _USUAL | {"\n"}
        if is_usual and font.get_file() is None and (small := _small_copy(findfont(font))):
            (font := font.copy()).set_file(small)  # the original is now a key in Matplotlib's cache
            text.set_fontproperties(font)


@cache
def _small_copy(path: str) -> str | None:
    """Return a temporary file with the usual letters of a TrueType font, or None if it is no such font."""
    from fontTools import subset

    if not path.lower().endswith(".ttf") or not all(get_font(path).get_char_index(ord(each)) for each in _USUAL):
        return None
    options = subset.Options(name_IDs=["*"], glyph_names=True, notdef_outline=True, legacy_kern=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]  # the table "kern" still spaces the letters
    cutter = subset.Subsetter(options)
    cutter.populate(text="".join(_USUAL))
    handle, small = tempfile.mkstemp(".ttf", "distspca-")
    atexit.register(Path(small).unlink, missing_ok=True)
    with subset.load_font(path, options) as font, open(handle, "wb") as file:
        cutter.subset(font)
        font.save(file)
    return small
