"""Arbitrary text as ASCII that LaTeX compiles with no package."""

import unicodedata

from distspca.io.printable import printable


def _pairs(marks: str, commands: str, form: str) -> dict[str, str]:
    """Return each of the `marks` with its LaTeX: its word of `commands`, put into `form`."""
    return {mark: form % command for mark, command in zip(marks, commands.split(), strict=True)}


_COMMANDS = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "[": "{[}",  # after a line break LaTeX would take these two for its arguments
    "*": "{*}",
    **_pairs("\\~^<>|", "backslash asciitilde asciicircum less greater bar", r"\text%s{}"),
    **_pairs("ßæÆœŒøØłŁ\u0131§£", "ss ae AE oe OE o O l L i S pounds", r"\%s{}"),
    **_pairs(
        "\u2013\u2014\u2018\u2019“”€°",
        "endash emdash quoteleft quoteright quotedblleft quotedblright euro degree",
        r"\text%s{}",
    ),
    **_pairs(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ\u00d7±·≤≥≈≠∞→",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "
        "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega times pm cdot leq geq approx neq infty to",
        r"\ensuremath{\%s}",
    ),
    **_pairs("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0 1 2 3 4 5 6 7 8 9 -", r"\textsuperscript{%s}"),
    **_pairs("\u2212\u03bfς", r"- o \varsigma", r"\ensuremath{%s}"),
}
_ACCENTS = _pairs(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
    "` ' ^ ~ = u . \" r H v d c",
    r"\%s",
)
_CODE_POINT = r"\unicodechar"


def escaped(text: str) -> str:
    """Return LaTeX that prints this text."""
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def self_contained(source: str) -> str:
    """Define \\unicodechar ahead of a source that uses it, to show the code point, unless the document has its own."""
    return rf"\providecommand{{{_CODE_POINT}}}[1]{{[U+#1]}}%" + "\n" + source if _CODE_POINT in source else source


def _character(mark: str) -> str:
    """Return the LaTeX for one character."""
    if mark in _COMMANDS or mark.isascii():
        return _COMMANDS.get(mark, mark)
    base, *rest = parts = list(unicodedata.normalize("NFKD", mark))
    if base.isascii() and base.isalpha() and len(rest) == 1 and rest[0] in _ACCENTS:
        return f"{_ACCENTS[rest[0]]}{{{base}}}"
    if all(part.isascii() or part in _COMMANDS for part in parts):  # ligatures, the micro sign, wide forms
        return "".join(map(_character, parts))
    return f"{_CODE_POINT}{{{ord(mark):04X}}}"
