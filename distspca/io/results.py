"""A result on disk: result.json, solution.npz, history.csv, traffic.csv, and ledger.npz for reports."""

import csv
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from math import isfinite, nan
from pathlib import Path
from typing import IO

import numpy as np

from distspca.core.draws import SummedTraffic, has_draws
from distspca.core.result import AnyResult, Result
from distspca.errors import InputError
from distspca.io import format1
from distspca.io.atomic import Writer, text_writer, write_files
from distspca.io.files import reading
from distspca.io.printable import encodable
from distspca.net.ledger.traffic import Traffic
from distspca.net.messages.steps import Step
from distspca.net.runtime.archive import read_archive, write_archive
from distspca.net.state import Saved

FORMAT_VERSION = 2
MARKER = "result.json"
FILES = (
    "solution.npz",
    "solution.mat",
    "history.csv",
    "traffic.csv",
    "ledger.npz",
    "trace.json",
    "draws.csv",
    "cdf.pdf",
    "cdf.png",
    MARKER,
)
_PLAIN_FIELDS = (
    *("problem", "method", "status", "iterations", "objective", "certificate", "certificate_name", "message"),
    *("details", "parameters", "environment", "timing"),
)
_ROWS_AT_ONCE = 10_000  # as text a row takes ten times the memory
_WHOLE_COLUMNS = ("iteration", "messages", "bytes", "rounds")


def to_json(result: Result) -> str:
    """Return the text of result.json: everything in a result but its solution, history and ledger."""
    record = {"format_version": FORMAT_VERSION} | {name: vars(result)[name] for name in _PLAIN_FIELDS}
    record["traffic"] = None if result.traffic is None else result.traffic.as_dict()
    busiest = None if result.traffic is None else result.traffic.busiest_node
    record["busiest_node"] = None if busiest is None else asdict(busiest)
    return strict_json(record)


def strict_json(value: object) -> str:
    """Return JSON that every parser accepts.

    A number that is not finite becomes null, and a complex one [real, imaginary].
    """

    def plain(value: object) -> object:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(value, dict):
            return {plain(name): plain(entry) for name, entry in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        if isinstance(value, str):
            return encodable(value)
        if isinstance(value, complex):
            return plain([value.real, value.imag])
        return None if isinstance(value, float) and not isfinite(value) else value

    return json.dumps(plain(value), indent=2) + "\n"


def save(result: Result, folder: str | os.PathLike[str], *, overwrite: bool = False, mat: bool = False) -> None:
    """Write a result to a folder, all or nothing.

    Parameters
    ----------
    result : Result
        Of any solver.
    folder : path
        It is made if need be.
    overwrite : bool, default False
        Whether to replace a result that is already there.
    mat : bool, default False
        Whether to add solution.mat, for MATLAB.

    Examples
    --------
    >>> import tempfile
    >>> import distspca
    >>> result = distspca.bc.solve(distspca.bc.random_channels(users=3))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     distspca.save(result, folder)
    ...     distspca.load(folder).objective == result.objective
    True
    """
    folder = Path(folder)
    if not overwrite:
        refuse_to_overwrite(folder, "pass overwrite=True")
    writers: dict[str, Writer] = {
        "solution.npz": lambda file: np.savez(file, **_flat(result.solution)),
        "history.csv": lambda file: _write_history(file, result.history),
        "traffic.csv": lambda file: _write_traffic(file, result.traffic),
    }
    if (traffic := result.traffic) is not None:
        writers["ledger.npz"] = lambda file: write_archive(file, _ledger(result, traffic))
    if has_draws(result):
        writers["draws.csv"] = lambda file: _write_draws(file, result.solution)
    if mat:
        writers["solution.mat"] = lambda file: _write_mat(file, result)
    write_files(folder, writers | {MARKER: text_writer(to_json(result))}, obsolete=FILES)


def _ledger(result: Result, traffic: Traffic) -> Saved:
    """Return the contents of ledger.npz: the counts of each draw, or else one run's record of its messages."""
    if isinstance(traffic, SummedTraffic):
        return {"steps": [asdict(step) for step in traffic.declared], "by_draw": traffic.by_draw}
    return {"traffic": traffic.to_tree(), "events": result._events, "event_steps": result._event_steps}


def refuse_to_overwrite(folder: Path, remedy: str) -> None:
    """Raise `InputError` if the folder holds any file of a result. `remedy` says how to allow overwriting."""
    if taken := [name for name in FILES if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} already holds a result ({taken[-1]}); choose another folder, or {remedy}")


def read_record(folder: Path) -> Saved:
    """Return the contents of a folder's result.json. A format newer than this version's is refused."""
    with reading(folder / MARKER):
        record = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
            raise InputError("not a distspca result")
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"format {record['format_version']} is from a newer distspca; upgrade to read it")
    return record


def load(folder: str | os.PathLike[str]) -> AnyResult:
    """Read what `save` or `--out` wrote.

    Parameters
    ----------
    folder : path
        The folder, or its result.json.

    Returns
    -------
    AnyResult
        With the entries of its solution as attributes.

    Examples
    --------
    >>> import tempfile
    >>> import distspca
    >>> result = distspca.bc.solve(distspca.bc.random_channels(users=3))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     distspca.save(result, folder)
    ...     distspca.load(folder).Q.shape
    (3, 4, 4)
    """
    folder = Path(folder).parent if Path(folder).name == MARKER else Path(folder)
    record = read_record(folder)
    with reading(folder / "solution.npz"), np.load(folder / "solution.npz", allow_pickle=False) as arrays:
        solution = _nested({name: array if array.ndim else array.item() for name, array in arrays.items()})
    with reading(folder / "history.csv"), open(folder / "history.csv", newline="") as file:
        names, *rows = csv.reader(file)
        columns = zip(names, zip(*rows))
        history = {name: np.array(cells, np.int64 if name in _WHOLE_COLUMNS else float) for name, cells in columns}
    with reading(folder / MARKER):
        fields: Saved = {name: nan if record[name] is None else record[name] for name in _PLAIN_FIELDS}
        result = AnyResult(solution=solution, history=history, **fields)
    if record["traffic"] is not None:
        with reading(folder / "ledger.npz"), open(folder / "ledger.npz", "rb") as archive:
            ledger = read_archive(archive)
            if "by_draw" in ledger:
                result.traffic = SummedTraffic.of([Step(**step) for step in ledger["steps"]], ledger["by_draw"])
                return result
            result.traffic = (format1.traffic if record["format_version"] == 1 else Traffic.from_tree)(
                ledger["traffic"]
            )
            result._events, result._event_steps = ledger["events"], ledger["event_steps"]
    return result


def _flat(solution: Mapping[str, object]) -> Saved:
    """Return a solution as arrays by name. A list of arrays, which may differ in size, becomes Q[0], Q[1], ..."""
    flat: dict[str, object] = {}
    for name, value in solution.items():
        flat |= {f"{name}[{i}]": entry for i, entry in enumerate(value)} if isinstance(value, list) else {name: value}
    return flat


def _nested(flat: Mapping[str, object]) -> dict[str, object]:
    """Undo `_flat`."""
    solution: dict[str, object] = {}
    lists: dict[str, list[np.ndarray]] = {}
    for name, value in flat.items():
        if name.endswith("]"):
            stem = name.rpartition("[")[0]
            lists.setdefault(stem, []).append(np.asarray(value))
            solution[stem] = lists[stem]
        else:
            solution[name] = value
    return solution


def _write_history(file: IO[bytes], history: dict[str, np.ndarray]) -> None:
    file.write((",".join(history) + "\n").encode())
    for start in range(0, min(map(len, history.values()), default=0), _ROWS_AT_ONCE):
        rows = zip(*(map(repr, column[start : start + _ROWS_AT_ONCE].tolist()) for column in history.values()))
        file.write("".join(",".join(row) + "\n" for row in rows).encode())


def _write_draws(file: IO[bytes], solution: Saved) -> None:
    """Write draws.csv: a row for each draw, from 1, with the solution's entries whose names begin with `draw_`."""
    columns = {name.removeprefix("draw_"): each.tolist() for name, each in solution.items() if name.startswith("draw_")}
    rows = [("draw", *columns), *((number, *row) for number, row in enumerate(zip(*columns.values()), 1))]
    file.write("".join(",".join(map(str, row)) + "\n" for row in rows).encode())


def _write_traffic(file: IO[bytes], traffic: Traffic | None) -> None:
    """Write traffic.csv: a row for each iteration, step, sender and receiver, or with draws, for each draw and step."""
    if isinstance(traffic, SummedTraffic):
        file.write(b"draw,phase,step,messages,bytes,rounds\n")
        for number, counts in enumerate(traffic.by_draw.tolist(), 1):
            for step, (messages, size, rounds) in zip(traffic.declared, counts):
                if messages:
                    file.write(f"{number},{step.phase},{csv_cell(step.name)},{messages},{size},{rounds}\n".encode())
        return
    file.write(b"iteration,phase,step,sender,receiver,messages,bytes\n")
    if traffic is None:
        return
    nodes = [csv_cell(name) for name in traffic.nodes]
    steps = [f"{step.phase},{csv_cell(step.name)}" for step in traffic.declared]

    @cache  # an iteration that repeats another only puts its own number in front
    def lines(patterns: tuple[int, ...]) -> list[bytes]:
        rows = traffic.rows_of(patterns).tolist()
        return [b"", *(f",{steps[s]},{nodes[a]},{nodes[b]},{m},{size}\n".encode() for s, a, b, m, size in rows)]

    for iteration, patterns in traffic.patterns_by_iteration():
        file.write((b"%d" % iteration).join(lines(patterns)))


def csv_cell(text: str) -> str:
    """Return text as a CSV cell, quoted if need be.

    One that a spreadsheet would run as a formula gets an apostrophe.
    """
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\r\n') else text


def _write_mat(file: IO[bytes], result: Result) -> None:
    """Write the solution, the status and the history for MATLAB. Lists and text become cell arrays."""
    from scipy.io import savemat

    contents = {}
    for name, value in result.solution.items():
        is_cell = isinstance(value, list) or np.asarray(value).dtype.kind == "U"
        contents[name] = np.fromiter(value, object) if is_cell else value
    if "serving" in contents:  # MATLAB counts from 1
        contents["serving"] = np.asarray(result.solution["serving"]) + 1.0
    summary = {"status": result.status, "objective": result.objective, "iterations": float(result.iterations)}
    history = {name: column.astype(float) for name, column in result.history.items()}
    savemat(file, contents | summary | {"history": history, "format_version": FORMAT_VERSION}, oned_as="column")
