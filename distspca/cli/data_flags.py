"""The flags that name a regression problem's files and say how to read them."""

from argparse import BooleanOptionalAction, Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

from distspca.cli.job import say
from distspca.cli.parsing import Parser, flag
from distspca.cli.sources import note_files
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.dealing import Dealt, block_files, deal_block_files, deal_file
from distspca.io.options import ReadOptions
from distspca.net.runtime.protocol import place

_READING = [field.name for field in fields(ReadOptions) if field.name != "notes"]
_PLAIN = ReadOptions(drop=[])
_MOST_NAMED = 12  # block files in a note: enough to show whether block10 follows block9


def add_data_flags(parser: Parser) -> None:
    """Add the flags under "data from files"."""
    add = parser.add_argument_group("data from files").add_argument
    add("--data", type=Path, metavar="FILE", help="A and b together: .npz, .mat, HDF5, LIBSVM, or a table")
    add("--matrix", type=Path, metavar="FILE", help="A alone: also .npy, Matrix Market, SciPy's sparse .npz")
    add("--blocks", nargs="+", metavar="FILE", help="A as one file of columns for each processor")
    add("--target", type=Path, metavar="FILE", help="b, with --matrix or --blocks")
    add("--matrix-name", metavar="NAME", help="the variable that is A (default: A, X, or the only matrix)")
    add("--target-name", metavar="NAME", help="the variable that is b (default: b, y, or the only one that fits)")
    add("--transpose", action="store_true", help="the file holds A the other way round")
    add("--target-column", metavar="NAME", help="a table's column that is b (default: the last)")
    add("--drop", action="extend", nargs="+", default=[], metavar="NAME", help="columns of a table to leave out")
    add("--header", action=BooleanOptionalAction, help="whether a table's first row holds names (default: detected)")
    add("--delimiter", metavar="CHARACTER", help="between a table's cells; also `tab`, `space` (default: detected)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (default: detected)")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1251 (default: detected)")
    add("--sheet", metavar="NAME", help="of a workbook with several")
    add("--index-base", type=int, choices=(0, 1), help="of LIBSVM's indices (default: 1, unless 0 occurs)")


def tell(arguments: Namespace, session: Session, notes: list[str]) -> None:
    """Keep notes for the result, each once. A solver's own command also prints them now; a series does so later."""
    new = [note for note in dict.fromkeys(notes) if note not in session.notes]
    session.notes += new
    is_single_run = "quiet" in vars(arguments)  # only that has flags for its output
    if is_single_run and session.world.leads:
        say(*(f"note: {note}" for note in new))


def load_files(
    arguments: Namespace, session: Session, split: Callable[[int], list[int]], has_centre: bool
) -> Dealt | None:
    """Read the files that the flags name, and deal A and b out to the nodes. None if they name none. Collective.

    `split(columns)` returns the edges of the processors' blocks.
    """
    sources = [flag(name) for name in ("data", "matrix", "blocks") if getattr(arguments, name) is not None]
    if len(sources) > 1:
        raise InputError(f"{' and '.join(sources)} both say where A is; give one")
    if (arguments.target is not None) != (sources in (["--matrix"], ["--blocks"])):
        raise InputError("give either --data FILE, or --target FILE with --matrix FILE or --blocks FILE...")
    options = ReadOptions(**{name: getattr(arguments, name) for name in _READING})
    chosen = {name: getattr(options, name) for name in _READING if getattr(options, name) != getattr(_PLAIN, name)}
    if not sources:
        if chosen:
            raise InputError(f"{flag(next(iter(chosen)))} says how to read a file, but no --data or --matrix is given")
        return None
    if arguments.blocks is not None:
        files = block_files(arguments.blocks, session.world)
        readers = place(len(files) + has_centre, session.world.size, has_centre)[: len(files)]
        if arguments.processors not in (None, len(files)):
            raise InputError(f"{len(files)} block files make {len(files)} processors, not {arguments.processors}")
        dealt = deal_block_files(files, arguments.target, options, session, has_centre)
        options.notes.append(f"blocks in this order: {', '.join(file.name for file in files[:_MOST_NAMED])}")
    else:
        files, readers = [arguments.data or arguments.matrix], [0]
        dealt = deal_file(files[0], arguments.target, options, session, split, has_centre)
    tell(arguments, session, options.notes)
    session.source = {"reading": chosen}
    note_files(session, [*files, *filter(None, [arguments.target])], readers)
    return dealt
