"""Records which files a run's data came from."""

from collections.abc import Sequence
from pathlib import Path

from distspca.core.session import Session
from distspca.io.checkpoints import fingerprint


def note_files(session: Session, files: list[Path], readers: Sequence[int] = ()) -> None:
    """For a checkpoint, their content too. `readers` are the ranks that have the first files; rank 0 has the rest."""
    session.source["files"] = list(map(str, files))
    if session.open_checkpoints is None:
        return
    world, ranks = session.world, [*readers, *[0] * (len(files) - len(readers))]
    with world.together():
        own = {number: fingerprint(file) for number, file in enumerate(files) if ranks[number] == world.rank}
    by_rank = world.allgather(own)
    session.source["content"] = [by_rank[rank][number] for number, rank in enumerate(ranks)]
