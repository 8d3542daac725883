"""Sphinx's settings. The pages are plain Markdown, so whatever only the site needs is added here as they are read."""

import re
from typing import TYPE_CHECKING

from distspca import __version__

if TYPE_CHECKING:
    from sphinx.application import Sphinx

project = "distspca"
release = __version__
extensions = ["myst_parser"]

myst_heading_anchors = 4
smartquotes = False  # they would turn the two hyphens of a flag into a dash
highlight_language = "text"

html_theme = "furo"
html_title = f"distspca {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False


def with_navigation(index: str) -> str:
    """Append the sidebar to the front page: a group for each of its sections, with the pages that the section lists."""
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.M))
        index += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"
    return index


def with_scripts(gallery: str) -> str:
    """Show each example's code below the link to its file, folded away."""
    folded = (
        "<details><summary>Show the code</summary>\n\n```{literalinclude} \\1\n:language: python\n```\n\n</details>"
    )
    return re.sub(r"^Script: \[.*\]\((.*)\)$", f"\\g<0>\n\n{folded}", gallery, flags=re.M)


def extend_page(app: "Sphinx", name: str, source: list[str]) -> None:
    if extend := {"index": with_navigation, "examples/README": with_scripts}.get(name):
        source[0] = extend(source[0])


def setup(app: "Sphinx") -> None:
    app.connect("source-read", extend_page)
