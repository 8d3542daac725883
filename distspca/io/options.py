"""The flags that settle what a file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class ReadOptions:
    """How to read a file. Each field but `notes` is the flag of that name, and None leaves it to be detected."""

    matrix_name: str | None = None
    target_name: str | None = None
    target_column: str | None = None
    drop: Sequence[str] = ()
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    index_base: int | None = None
    transpose: bool = False
    # What the readers decided by themselves, to be shown to the user.
    notes: list[str] = field(default_factory=list)
