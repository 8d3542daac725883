"""What a second rank gains under `--parallel-draws`."""

from collections.abc import Iterator, Sequence
from functools import partial

from distspca.net.state import Saved
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import best_times, require, run_job

_STUDIES = (
    "ee --scenario urban-macro --users-per-cell 3 --method accelerated",
    "ee --scenario urban-micro --flow per-bs",
    "ee --scenario urban-micro --flow per-bs --method accelerated",
    "ee --scenario urban-macro --cells 19 --users-per-cell 3 --method accelerated",
    "sumrate --scenario urban-micro --users-per-cell 2 --method accelerated",
    "ee",
)


def parallel_draws(draws: int = 20, studies: Sequence[str] = _STUDIES, repeats: int = 3) -> Iterator[tuple[str, Table]]:
    """Time each study's whole command, start-up included, in one process and on two ranks."""
    rows = []
    for study in studies:
        records: dict[int, Saved] = {}
        flags = (*study.split(), "--draws", draws)
        times = best_times({str(ranks): partial(_run, records, ranks, flags) for ranks in (1, 2)}, repeats)
        one, two = ({name: records[ranks][name] for name in ("objective", "traffic")} for ranks in (1, 2))
        require(one == two, f"{study} has the same objective and counts on two ranks")
        rows.append((study, times["1"], times["2"], times["2"] / times["1"]))
    yield f"{draws} draws", Table(("study", "one process, s", "two ranks, s", "ratio"), rows, 3)


def _run(records: dict[int, Saved], ranks: int, flags: Sequence[object]) -> None:
    records[ranks] = run_job(ranks, *flags, *(["--parallel-draws"] if ranks > 1 else []))
