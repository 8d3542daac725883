"""Text from a file or a file's name, made safe to show."""

import re
import unicodedata


def printable(text: str) -> str:
    """Return the text with its control characters and line ends spelt out, since a terminal would obey them."""
    return "".join(
        mark if mark.isprintable() or unicodedata.category(mark) == "Zs" else ascii(mark)[1:-1]
        for mark in encodable(text)
    )


def encodable(text: str) -> str:
    """Return the text in a form that can be written as UTF-8.

    Python holds the bytes of a file name that are not UTF-8 as surrogates. These become escapes such as \\xe9.
    """
    text = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:02x}", text)
    return text.encode(errors="backslashreplace").decode()
