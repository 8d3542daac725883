"""Write the API reference in docs/api/ from the docstrings of the public names: `python docs/make_api.py`.

The pages are committed, so that they can be read without building the site. A test says when they are out of date.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

FOLDER = Path(__file__).parent / "api"
WIDTH = 120
CODE_WIDTH = 100

# The page that introduces each package.
INTRODUCTIONS = {
    "distspca": "[Commands and results](../reference.md#python)",
    "distspca.protocol": "[Write a protocol](../guide/protocol.md)",
    "distspca.lasso": "[LASSO](../guide/lasso.md)",
    "distspca.basis_pursuit": "[Basis pursuit](../details/lasso.md#basis-pursuit)",
    "distspca.ee": "[Wireless networks](../guide/wireless.md)",
    "distspca.sumrate": "[Wireless networks](../guide/wireless.md#sum-rate)",
    "distspca.bc": "[The broadcast channel](../details/wireless.md#the-broadcast-channel)",
    "distspca.uplink": "[The massive-MIMO uplink](../details/wireless.md#the-massive-mimo-uplink)",
    "distspca.framework": "[The general framework](../details/framework.md)",
}
# Public, but not in `__all__`, because `import *` would then need scikit-learn.
OPTIONAL = {"distspca": ["Lasso"]}
# Values have no docstring of their own.
CONSTANTS = {
    "__version__": "The version of the package, as text.",
    "REAL": "The type of a declared field that holds float64 numbers.",
    "VALUE": "The type of a declared field that holds complex128 numbers if the run `is_complex`, or else float64.",
}
# These classes have further methods, which are internal. Any other class shows all that it documents itself.
MEMBERS = {
    "Graph": "of neighbours senders weights",
    "Monitor": "check count_update result",
    "Node": "neighbours senders weights iterations send broadcast receive gather sum exchange is_next scatter "
    "scatter_parts gather_parts expect reply begin_iteration keep",
    "Reader": "array take",
}
# A user is handed these, or derives from them, and does not call them. So are all results.
NOT_CALLED = {"BaseStation", "Codec", "Graph", "Link", "Monitor", "Node", "Progress", "Reader", "Subproblem"}
PUBLIC_BASES = {"Broadcast", "Codec", "LassoResult", "Message", "Result", "RuntimeError", "StepRule", "ValueError"}
LISTS = {"Parameters", "Attributes", "Returns", "Yields", "Raises"}


def escaped(text: str) -> str:
    """Turn a docstring's prose into Markdown, leaving what is in backticks alone."""
    parts = re.split(r"(`[^`]+`)", text.replace("``", "`"))
    special = r"[*<\\]|(?<!\w)_|_(?!\w)|\](?=\()"
    return "".join(part if part.startswith("`") else re.sub(special, r"\\\g<0>", part) for part in parts)


def filled(text: str, bullet: str = "") -> str:
    """Wrap a paragraph, so that no line begins with what Markdown takes for a list, a quotation or a heading."""
    text = re.sub(r" (?=(?:[-+=#]|\d+[.)]) |>)", "\0", " ".join(text.split()))
    indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    return textwrap.fill(text, WIDTH, **indents, break_long_words=False, break_on_hyphens=False).replace("\0", " ")


def prose(text: str) -> Iterator[str]:
    """Yield paragraphs. An indented one is a formula, and one that begins with a prompt is an example."""
    for block in filter(None, re.split(r"\n{2,}", text.strip("\n"))):
        if block.startswith(">>>"):
            yield f"```pycon\n{block}\n```"
        elif block.startswith("    "):
            yield f"```text\n{textwrap.dedent(block)}\n```"
        elif block.startswith("- "):
            yield "\n".join(filled(escaped(item), "- ") for item in re.split(r"^- ", block, flags=re.M)[1:])
        else:
            yield filled(escaped(re.sub(r"::$", ":", block)))


def entries(text: str, are_named: bool) -> str:
    """Turn the entries of a section, each `name : type` with its indented description, into a list."""
    items = []
    for head, body in re.findall(r"^(\S.*)((?:\n +.*|\n(?=\n ))*)", text, re.M):
        names, _, kind = head.partition(" : ")
        label = ", ".join(f"`{name}`" for name in names.split(", ")) if are_named or kind else escaped(names)
        label += f" ({escaped(kind)})" if kind else ""
        items.append(filled(f"{label}: {escaped(body)}" if body.strip() else label, "- "))
    return "\n".join(items)


def described(docstring: str) -> Iterator[str]:
    """Yield the blocks of Markdown for a docstring in NumPy's style."""
    introduction, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(docstring), flags=re.M)
    yield from prose(introduction)
    for title, text in zip(sections[::2], sections[1::2]):
        yield f"**{title}**"
        yield from [entries(text, title in ("Parameters", "Attributes"))] if title in LISTS else prose(text)


class Unprintable:
    """Stands for a default whose own text would hold an address in memory."""

    def __repr__(self) -> str:
        return "..."


def call(name: str, function: object) -> str:
    """Return a signature as a block of code. It has no annotations, since the docstring gives the types in words."""
    parameters = [
        each.replace(annotation=each.empty, default=Unprintable() if " at 0x" in repr(each.default) else each.default)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    text = f"{'await ' if is_awaited(function) else ''}{name}{inspect.Signature(parameters)}"
    return f"```py\n{textwrap.fill(text, CODE_WIDTH, subsequent_indent='    ', break_on_hyphens=False)}\n```"


def is_awaited(function: object) -> bool:
    returned = inspect.signature(function).return_annotation
    return inspect.iscoroutinefunction(function) or bool(re.match(r"[\w.]*(Awaitable|Coroutine)\[", str(returned)))


def members(cls: type) -> Iterator[str]:
    """Yield the sections on a class's public methods and properties."""
    documented = [
        name
        for name, member in vars(cls).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)) and member.__doc__
    ]
    for name in MEMBERS[cls.__name__].split() if cls.__name__ in MEMBERS else documented:
        member = getattr(cls, name)
        yield f"### `{cls.__name__}.{name}`"
        if callable(member):
            yield call(name, member)
        yield from described(member.__doc__)


def section(package: str, name: str, value: object) -> Iterator[str]:
    yield f"## `{name}`"
    if not callable(value):
        yield filled(CONSTANTS[name])
        return
    is_called = inspect.isfunction(value) or not (
        name in NOT_CALLED or name.endswith(("Result", "Error")) or not inspect.signature(value).parameters
    )
    if is_called:
        yield call(f"{package.rpartition('.')[2]}.{name}", value)
    if inspect.isclass(value) and (base := value.__base__.__name__) in PUBLIC_BASES:
        yield f"A subclass of `{base}`."
    yield from described(value.__doc__)
    if inspect.isclass(value):
        yield from members(value)


def page(package: str) -> str:
    """Return a package's page: its main call, its other functions, its classes and then its constants."""
    module = import_module(package)
    values = {name: getattr(module, name) for name in [*module.__all__, *OPTIONAL.get(package, [])]}

    def place(name: str) -> tuple[bool, bool, bool, str]:
        return name not in ("solve", "run", "minimize"), not callable(values[name]), inspect.isclass(values[name]), name

    blocks = [
        "<!-- Made from the docstrings by docs/make_api.py. Edit those, and run it again. -->",
        f"# `{package}`",
        *described(module.__doc__),
        f"For an introduction, see {INTRODUCTIONS[package]}.",
    ]
    for name in sorted(values, key=place):
        blocks += section(package, name, values[name])
    return "\n\n".join(blocks) + "\n"


def pages() -> dict[Path, str]:
    return {FOLDER / f"{package.rpartition('.')[2]}.md": page(package) for package in INTRODUCTIONS}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
