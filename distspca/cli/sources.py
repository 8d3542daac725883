"""Which files a run's input comes from, and what is in them."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from distspca.core.identity import differences
from distspca.core.rule_files import RuleFile
from distspca.core.session import Session
from distspca.io.checkpoints import fingerprint
from distspca.io.dealing import block_files
from distspca.net.runtime.world import World
from distspca.net.state import Saved

Contents = dict[str, list[str]]  # digests: under "content" of the data's files, and under its flag of any other file
Inputs = dict[str, tuple[str, ...]]  # what a flag names, by flag
_DATA = ("data", "matrix", "blocks", "channels", "target")  # in the order of a result's `files`


def note_files(session: Session, files: list[Path], readers: Sequence[int] = ()) -> None:
    """Record the run's input files in the session, collectively, with digests of their content if the run is stored.

    `readers` are the ranks that have the first files. Rank 0 has the rest.
    """
    session.source["files"] = list(map(str, files))
    if session.open_checkpoints is None and not session.is_stored:
        return
    world, ranks = session.world, [*readers, *[0] * (len(files) - len(readers))]
    with world.together():
        own = {number: fingerprint(file) for number, file in enumerate(files) if ranks[number] == world.rank}
    by_rank = world.allgather(own)
    session.source["content"] = [by_rank[rank][number] for number, rank in enumerate(ranks)]


def named_inputs(arguments: Namespace) -> Inputs:
    """Return the files that a solver's flags name. --blocks has patterns, and --mask a file or numbers."""
    inputs = {}
    for name, value in vars(arguments).items():
        if name == "warm_start" and value is not None and value.is_dir():
            value = value / "solution.npz"
        if name == "method" and (rule := RuleFile.named_by(value)):
            value = rule.path
        if value is not None and (isinstance(value, Path) or name in ("blocks", "mask")):
            inputs[name] = tuple(value) if name == "blocks" else (str(value),)
    return inputs


def read_contents(inputs: Inputs, world: World) -> Contents:
    """Return the digests of these files on every rank, collectively.

    The first rank that has a file reads it. An entry is left out if no rank has one of its files.
    """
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


def recorded_contents(record: Saved) -> Contents:
    """Return what a stored task's record, such as its result.json, says of the content of its files."""
    parameters = record.get("parameters", {})
    data = {"content": parameters["content"]} if "content" in parameters else {}
    return {**data, **record.get("environment", {}).get("other_files", {})}


def changed_files(record: Saved, now: Contents) -> bool:
    """Return whether that record is of files that have changed since. A file known on one side only does not count."""
    return any(each.then is not None and each.now is not None for each in differences(recorded_contents(record), now))
