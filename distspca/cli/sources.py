"""Which files a run's input comes from, and what is in them."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from distspca.core.session import Session
from distspca.io.checkpoints import fingerprint
from distspca.io.dealing import block_files
from distspca.net.runtime.world import World

Contents = dict[str, list[str]]  # digests: under "content" of the data's files, and under its flag of any other file
Inputs = dict[str, tuple[str, ...]]  # what a flag names, by flag
_DATA = ("data", "matrix", "blocks", "channels", "target")  # in the order of a result's `files`


def note_files(session: Session, files: list[Path], readers: Sequence[int] = ()) -> None:
    """Their content too, if the run is stored. `readers` are the ranks that have the first files; rank 0 the rest."""
    session.source["files"] = list(map(str, files))
    if session.open_checkpoints is None and not session.is_stored:
        return
    world, ranks = session.world, [*readers, *[0] * (len(files) - len(readers))]
    with world.together():
        own = {number: fingerprint(file) for number, file in enumerate(files) if ranks[number] == world.rank}
    by_rank = world.allgather(own)
    session.source["content"] = [by_rank[rank][number] for number, rank in enumerate(ranks)]


def named_inputs(arguments: Namespace) -> Inputs:
    """The files that a solver's flags name. --blocks has patterns, and --mask a file or numbers."""
    inputs = {}
    for name, value in vars(arguments).items():
        if name == "warm_start" and value is not None and value.is_dir():
            value = value / "solution.npz"
        if value is not None and (isinstance(value, Path) or name in ("blocks", "mask")):
            inputs[name] = tuple(value) if name == "blocks" else (str(value),)
    return inputs


def read_contents(inputs: Inputs, world: World) -> Contents:
    """Collective. The first rank that has a file reads it. An entry is left out if no rank has one of its files."""
    files = {
        name: block_files(list(names), world) if name == "blocks" else [Path(*names)] for name, names in inputs.items()
    }
    data = [file for name in _DATA for file in files.pop(name, ())]
    if data:
        files["content"] = data
    if not files:
        return {}
    wanted = [file for each in files.values() for file in each]
    present = world.allgather({file for file in wanted if file.is_file()})
    with world.together():
        own = {file: fingerprint(file) for file in present[world.rank].difference(*present[: world.rank])}
    digests = {file: digest for theirs in world.allgather(own) for file, digest in theirs.items()}
    return {name: [digests[file] for file in each] for name, each in files.items() if digests.keys() >= set(each)}
