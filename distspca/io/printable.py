"""Text from a file or a file's name, made safe to show."""

import re
import unicodedata


def printable(text: str) -> str:
    """Control characters are spelt out, line ends too, since a terminal would obey them."""
    return "".join(
        mark if mark.isprintable() or unicodedata.category(mark) == "Zs" else ascii(mark)[1:-1]
        for mark in encodable(text)
    )


def encodable(text: str) -> str:
    """Python holds a name's bytes that are not UTF-8 as surrogates, which cannot be written. These become \\xe9."""
    text = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:02x}", text)
    return text.encode(errors="backslashreplace").decode()
