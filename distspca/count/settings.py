"""What the command tells the interpreter that runs the program."""

from typing import NamedTuple


class Settings(NamedTuple):
    """`command` is the script and its arguments. Paths are absolute, since the program may change its folder.

    With `is_numbered`, `out` gets a number if it is taken. `is_refused` says that this rank has found a flag wrong,
    and has said so.
    """

    command: list[str]
    out: str
    is_numbered: bool
    overwrite: bool
    problem: str
    quiet: bool
    is_refused: bool
