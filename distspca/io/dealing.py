"""Gets each block of columns to its processor, and b to whoever needs it: the `data` phase for files.

Where a format can be cut, each rank reads its own columns. Otherwise the first rank reads the file once and deals the
blocks out. The central rank never holds A.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from glob import glob
from itertools import pairwise
from math import prod
from pathlib import Path

import numpy as np

from distspca.core import memory
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io.agreement import agree_on_file, agree_on_files
from distspca.io.deal_messages import DEAL, Courier, types_of
from distspca.io.formats.variables import Array, working_type
from distspca.io.options import ReadOptions
from distspca.io.regression import Matrix, check_rows, read_matrix, read_pair, read_vector
from distspca.net.graph import complete
from distspca.net.node import Node
from distspca.net.runtime.protocol import Protocol, hosted_workers, place
from distspca.net.runtime.world import World


@dataclass(frozen=True)
class Dealt:
    """What one rank holds of a regression problem after the `data` phase.

    Processor p has the columns `edges[p]` to `edges[p + 1]` of A. `matrices` has the blocks of this rank's processors,
    by processor. `target` is b, or None on a rank that does not need it.
    """

    rows: int
    edges: list[int]
    matrices: dict[int, Array]
    target: np.ndarray | None
    is_complex: bool
    is_sparse: bool
    column_names: list[str] | None


def deal_file(
    matrix_file: Path,
    target_file: Path | None,
    options: ReadOptions,
    session: Session,
    split: Callable[[int], list[int]],
    has_centre: bool,
) -> Dealt:
    """Read A from one file, and give each processor its block of columns. Collective.

    `split(columns)` returns the edges of the blocks. Without a `target_file`, b is in the matrix's file.
    """
    world, matrix, target, outline = session.world, None, None, None
    with world.together():
        if world.rank == 0:
            if target_file is None:
                matrix, target = read_pair(matrix_file, options)
            else:
                matrix, target = read_matrix(matrix_file, options), _read_target(target_file, options)
            check_rows(matrix, target)
            variable = matrix.variable
            is_complex = "c" in (variable.dtype.kind, target.dtype.kind)
            dealt = Dealt(
                len(target), split(matrix.shape[1]), {}, None, is_complex, variable.is_sparse, matrix.column_names
            )
            outline = dealt, matrix.name, variable.cut is not None, working_type(variable.dtype).itemsize, options.notes
    outline = world.broadcast(outline, root=0)
    assert outline is not None
    dealt, name, can_be_cut, entry_bytes, options.notes[:] = outline

    spans = list(pairwise(dealt.edges))
    own = hosted_workers(len(spans), has_centre, world.rank, world.size)
    if not can_be_cut:
        own = list(range(len(spans))) if world.rank == 0 else []
    agree_on_file(world, matrix_file, reads=bool(own) or world.rank == 0)
    columns = sum(spans[node][1] - spans[node][0] for node in own)
    memory.fits_together(world, f"{matrix_file}: holding A", entry_bytes * dealt.rows * columns * can_be_cut)
    with world.together():
        if own and matrix is None:
            matrix = read_matrix(matrix_file, replace(options, matrix_name=name))
        blocks = dict(zip(own, matrix.blocks([spans[node] for node in own]))) if matrix is not None else {}
    del matrix
    return _deal(replace(dealt, matrices=blocks, target=target), session, has_centre, not can_be_cut)


def block_files(patterns: list[str], world: World | None = None) -> list[Path]:
    """Expand patterns, and put block2 before block10 where a shell has sorted them the other way.

    Collective: a pattern stands for what it matches on any rank, since a host may have only its own blocks.
    """
    given, matches = zip(*(world or World()).allgather((patterns, [glob(pattern) for pattern in patterns])))
    for rank, theirs in enumerate(given):
        if theirs != given[0]:
            raise InputError(
                f"--blocks is {' '.join(given[0][:4])} on rank 0 but {' '.join(theirs[:4])} on rank {rank}; "
                "quote the pattern, so that each host's shell does not expand it"
            )
    found = [sorted({name for names in by_rank for name in names}) for by_rank in zip(*matches)]
    names = [name for pattern, each in zip(patterns, found) for name in each or [pattern]]
    if [name.casefold() for name in names] == sorted(name.casefold() for name in names) or _is_shell_sorted(names):
        names.sort(key=lambda name: [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)])
    return list(map(Path, names))


def _is_shell_sorted(names: list[str]) -> bool:
    """Return whether the names are in the order of a shell whose locale ignores punctuation, as most do."""
    return names == sorted(names, key=lambda name: re.sub(r"[\W_]", "", name.casefold()))


def deal_block_files(
    files: list[Path], target_file: Path, options: ReadOptions, session: Session, has_centre: bool
) -> Dealt:
    """Read each processor's block of A from a file of its own, which no other rank needs to have. Collective."""
    world = session.world
    hosted = hosted_workers(len(files), has_centre, world.rank, world.size)
    # A name that is given once must mean one block. Given once for each host, it means that host's own.
    uses, is_hosted = Counter(files), np.isin(np.arange(len(files)), hosted).tolist()
    agree_on_files(world, files, is_hosted, [uses[file] == 1 for file in files])
    with world.together():
        target = _read_target(target_file, options) if world.rank == 0 else None
        own: dict[int, Matrix] = {node: read_matrix(files[node], options) for node in hosted}
    dense = [matrix.variable for matrix in own.values() if matrix.variable.cut is not None]
    memory.fits_together(
        world, "holding A", sum(prod(each.shape) * working_type(each.dtype).itemsize for each in dense)
    )
    with world.together():
        blocks = {node: matrix.blocks([(0, matrix.shape[1])])[0] for node, matrix in own.items()}
    options.notes[:] = [note for notes in world.allgather(options.notes) for note in notes]  # only the lead prints
    outlines = [(m.shape, m.variable.dtype.kind == "c", m.variable.is_sparse, m.column_names) for m in own.values()]
    shapes, complexes, sparses, names = zip(*(each for part in world.allgather(outlines) for each in part))
    own_view = (0, False) if target is None else (len(target), target.dtype.kind == "c")
    rows, complex_target = world.broadcast(own_view, root=0)
    for file, shape in zip(files, shapes):
        if shape[0] != rows:
            raise InputError(f"b has {rows} entries, but the block in {file} has {shape[0]} rows")
    if len(set(sparses)) > 1:
        raise InputError("the block files must be all dense or all sparse")
    edges = [0, *np.cumsum([shape[1] for shape in shapes]).tolist()]
    column_names = [name for part in names for name in part] if all(names) else None
    dealt = Dealt(rows, edges, blocks, target, any(complexes) or complex_target, sparses[0], column_names)
    return _deal(dealt, session, has_centre, deal_blocks=False)


def _read_target(path: Path, options: ReadOptions) -> np.ndarray:
    return read_vector(path, "b", ("b", "y", "Y"), options, "--target-name")


def _deal(dealt: Dealt, session: Session, has_centre: bool, deal_blocks: bool) -> Dealt:
    """Send b from the first rank to the nodes that need it, and with `deal_blocks`, each block to its processor."""
    processors, blocks = len(dealt.edges) - 1, dealt.matrices
    # With one mesh node on several ranks, that node is not on the rank that read the files.
    if place(processors + has_centre, session.world.size, has_centre)[0] != 0:
        raise InputError("a mesh of one processor cannot use several ranks; start it without a launcher")
    needs_target = [processors] if has_centre else range(1, processors)

    types = session.world.broadcast(types_of(dealt.target, blocks.values() if deal_blocks else ()), root=0)
    courier = Courier(types, dealt.rows, dealt.is_sparse)

    async def program(node: Node) -> np.ndarray | None:
        if node.index == 0:
            assert dealt.target is not None
            courier.send_target(node, needs_target, dealt.target)
            for receiver in range(1, processors if deal_blocks else 0):
                courier.send_block(node, receiver, blocks.pop(receiver))
            return dealt.target
        target = await courier.receive_target(node) if node.index in needs_target else None
        if deal_blocks and node.index < processors:
            blocks[node.index] = await courier.receive_block(node)
        return target

    held = session.distribute(Protocol(complete(processors, centre=has_centre), [DEAL], program, courier.wire))
    return replace(dealt, target=next((target for target in held.values() if target is not None), None))
