"""Tables that set saved runs side by side."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from distspca.core.draws import has_draws
from distspca.core.result import Result, not_counted
from distspca.errors import InputError
from distspca.io.atomic import file_stem
from distspca.io.printable import printable
from distspca.io.results import MARKER, load
from distspca.net.ledger.cost import LinkModel, elapsed, predict
from distspca.report.tables import Table, known

Runs = Mapping[str, Result]  # by label
UNCODED = "uncoded"
_LONGEST_SETTING = 200  # characters; a list may have an entry for each of thousands of users


def load_runs(folders: list[Path]) -> dict[str, Result]:
    """Load saved runs, by the labels that `compare` gave them or else by their folders' names.

    A folder of results stands for all of them.
    """
    found: list[Path] = []
    for folder in folders:
        inside = sorted(marker.parent for marker in folder.glob(f"*/{MARKER}") if marker.parent.name[0] != ".")
        if (folder / MARKER).exists() or folder.name == MARKER:
            found.append(folder.parent if folder.name == MARKER else folder)
        elif inside:
            order = list(_compared_in(folder))
            found += sorted(inside, key=lambda each: order.index(each.name) if each.name in order else len(order))
        elif not folder.is_file() or len(folders) == 1:  # a shell's * also brings the tables beside the results
            raise InputError(f"{folder} holds no {MARKER}; make one with a solver's --out")
    if not found:
        raise InputError(f"none of these is a folder with a {MARKER}")
    labels_in = cache(_compared_in)
    names = [labels_in(folder.parent).get(folder.name, folder.name) for folder in map(Path.resolve, found)]
    labels = [printable(name if names.count(name) == 1 else str(folder)) for name, folder in zip(names, found)]
    return dict(zip(labels, map(load, found)))


def _compared_in(folder: Path) -> dict[str, str]:
    """Return the labels of the table that `compare` wrote there, in its order, by the name of each run's folder."""
    try:
        with open(folder / "compare.csv", encoding="utf-8-sig", errors="replace", newline="") as file:
            return {file_stem(label): label for row in csv.DictReader(file) if (label := row.get("run"))}
    except (OSError, csv.Error):
        return {}


def is_measured(result: Result) -> bool:
    """Return whether the run has a certificate to plot. A user's protocol need not measure one."""
    return bool(np.isfinite(result.history.get("certificate", ())).any())


def is_observed(result: Result) -> bool:
    """Return whether an observer ended the run, so that its nodes sent nothing to find out when to stop."""
    return result.details.get("stopped_by") == "observer"


def traffic_totals(result: Result) -> tuple[int | None, ...]:
    """Return the run's messages, bytes and rounds, or three times None if it is no protocol."""
    if result.traffic is None:
        return None, None, None
    return result.traffic.total.messages, result.traffic.total.bytes, result.traffic.total.rounds


def overview_table(runs: Runs) -> Table:
    """Return a table with a row for each run: its outcome, its traffic, its busiest node and any uncounted calls."""
    heads: tuple[str, ...] = ("run", "status", "iterations", "objective", "certificate", "messages", "bytes", "rounds")
    heads += ("seconds", "precision", "busiest node", "busiest bytes")
    rows: list[tuple[object, ...]] = []
    for label, r in runs.items():
        outcome = (r.status, r.iterations, known(r.objective), known(r.certificate))
        rows.append((label, *outcome, *traffic_totals(r), r.timing["solve_s"], precision(r), *_busiest(r)))
    if any(missed := [not_counted(result) or None for result in runs.values()]):
        heads, rows = (*heads, "not counted"), [(*row, calls) for row, calls in zip(rows, missed)]
    return Table(heads, rows, digits_of={"certificate": 2, "seconds": 3})


def precision(result: Result) -> str | None:
    """Return in words how the run coded its numbers, or None if it is no protocol.

    That is the bits of a real entry, from those asked for to those that the run ended on, or else a user's codecs.
    """
    if result.traffic is None:
        return None
    if "how" in result.parameters and "bits" not in result.parameters:  # a user's protocol, with arrays of any type
        return ", ".join(dict.fromkeys(result.parameters.get("codecs", {}).values())) or UNCODED
    first = result.parameters.get("bits", 64)
    last = result.details.get("final_bits", first)
    if first == 64 and result.method == "working-set":
        return "64 bits, columns 32"
    return f"{first} bits" if last == first else f"{first} to {last} bits"


def _busiest(result: Result) -> tuple[str | None, int | None]:
    node = None if result.traffic is None else result.traffic.busiest_node
    return (None, None) if node is None else (node.name, node.bytes)


def settings_table(result: Result) -> Table:
    """Return a table of the run's parameters, and of the versions of the software that made it."""
    settings = {"problem": result.problem, "method": result.method} | result.parameters
    settings |= {"ranks": result.environment["ranks"]} | result.environment["versions"]
    settings.pop("how", None)  # only the names of other settings
    return Table(("setting", "value"), [(name, brief(value)) for name, value in settings.items() if value is not None])


def brief(value: object) -> str:
    """Return a setting's value as one line, cut short if it is long."""
    if isinstance(value, dict):
        value = [f"{name}: {each}" for name, each in value.items()]
    entries = value if isinstance(value, list) else [value]
    text = ", ".join(f"{each:.10g}" if isinstance(each, float) else str(each) for each in entries)
    return text if len(text) < _LONGEST_SETTING else text[:_LONGEST_SETTING] + "..."


def prediction_table(runs: Runs, models: Mapping[str, LinkModel]) -> Table:
    """Return a table of each run's predicted seconds on each network, and of their parts.

    The measured time is shown only where it means something: with a rank for each node, and a core for each rank.
    """
    rows = []
    for label, result in runs.items():
        if result.traffic is None or has_draws(result):
            continue
        is_real = result.environment["ranks"] == len(result.traffic.nodes) and result.environment.get("fits_cores")
        for name, model in models.items():
            with _naming(label, name):
                parts = predict(result.traffic, result.timing["compute_s"], model)
            seconds = (
                parts.latency,
                parts.central_port + parts.local_ports,
                parts.central_compute,
                parts.local_compute,
            )
            measured = result.timing["solve_s"] if is_real else None
            rows.append((label, name, parts.total, measured, *seconds, parts.limit))
    heads = ("run", "link", "predicted s", "measured s", "latency", "transfer", "central compute", "local compute")
    return Table((*heads, "limit"), rows, digits=3)


def predicted_times(runs: Runs, models: Mapping[str, LinkModel]) -> dict[str, dict[str, np.ndarray]]:
    """Return the predicted seconds up to each iteration of the ledger, by network and then by run."""
    times: dict[str, dict[str, np.ndarray]] = {}
    for label, result in runs.items():
        if result.traffic is None or has_draws(result):
            continue
        for name, model in models.items():
            with _naming(label, name):
                times.setdefault(name, {})[label] = elapsed(result.traffic, result.timing["compute_s"], model)
    return times


@contextmanager
def _naming(run: str, network: str) -> Iterator[None]:
    """Name the run and the network in any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{run} on {network}: {error}") from None


def times_table(times: Mapping[str, Mapping[str, float]]) -> Table:
    """Return a table of seconds, with a row for each run and a column for each network."""
    labels = next(iter(times.values()), {})
    rows = [(label, *(seconds[label] for seconds in times.values())) for label in labels]
    return Table(("run", *times), rows, in_seconds=True)
