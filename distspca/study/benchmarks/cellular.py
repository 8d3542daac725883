"""What momentum and a limited backhaul save on urban drops and on a real network, and how time grows with the users."""

import shlex
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distspca import ee
from distspca.core.result import Result
from distspca.net.runtime.world import World
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import geometric_mean, require
from distspca.tasks.solvers import solver_command

_NETWORKS = ((19, 3), (19, 10), (19, 30), (57, 1), (57, 3), (57, 10))  # cells, and users in each
_PAPER = "--method spca"
_VARIANTS = (
    "--method accelerated",
    "--method accelerated --bits 6",
    "--method accelerated --bits 6 --neighbours -20",
    "--method accelerated --loss 0.3",
    "--method accelerated --bits 6 --neighbours -20 --loss 0.3",
    "--method spca --loss 0.3",
)


class Saving(NamedTuple):
    """One run against the paper's: how many times fewer of each count, and the objectives' relative difference."""

    rounds: float
    messages: float
    bytes: float
    objective: float
    is_converged: bool


def _solve(flags: str) -> Result:
    """Run `ee` with these flags under `per-bs`, in this process."""
    result = solver_command("ee").solve_quietly(shlex.split(f"{flags} --flow per-bs --max-iter 50000"), World())
    assert result is not None
    return result


def _savings(network: str) -> list[Saving]:
    """Return the saving of each of `_VARIANTS` on the network that these flags describe."""
    paper, savings = _solve(f"{network} {_PAPER}"), []
    require(paper.status == "converged", f"the paper's method converges with {network}")
    for run in (_solve(f"{network} {variant}") for variant in _VARIANTS):
        assert paper.traffic is not None and run.traffic is not None
        before, after = paper.traffic.total, run.traffic.total
        factors = before.rounds / after.rounds, before.messages / after.messages, before.bytes / after.bytes
        savings.append(Saving(*factors, run.objective / paper.objective - 1, run.status == "converged"))
    return savings


def _table(networks: Sequence[str]) -> Table:
    """Return a row for each variant, with its mean and worst savings over the networks."""
    rows = []
    for variant, savings in zip(_VARIANTS, zip(*map(_savings, networks))):
        rounds, messages, sent, differences, converged = np.array(savings).T
        factors = geometric_mean(rounds), rounds.min(), geometric_mean(messages), geometric_mean(sent), sent.min()
        spread = np.median(abs(differences)), differences.min(), differences.max()
        rows.append((variant.removeprefix("--method "), int(converged.sum()), *factors, *spread))
    heads = ("times fewer rounds", "worst", "messages", "bytes", "worst", "objectives differ", "lowest", "highest")
    return Table(("run", "converged", *heads), rows, 3)


def backhaul(
    files: Sequence[Path] = (), flags: str = "", cell_counts: Sequence[int] = (7, 19), drops_of_a_kind: int = 5
) -> Iterator[tuple[str, Table]]:
    """Measure what momentum and a limited backhaul save for GEE under `per-bs`, with every run to convergence.

    The networks are urban drops, or else the channel `files`. `flags` are added to every run.
    """
    for file in files:
        yield f"{file.name}, against the paper's method", _table([f"--channels {shlex.quote(str(file))} {flags}"])
    if not files:
        drops = [
            f"--scenario {scenario} --cells {cells} --seed {seed} {flags}"
            for scenario in ("urban-macro", "urban-micro")
            for cells in cell_counts
            for seed in range(drops_of_a_kind)
        ]
        yield f"{len(drops)} drops against the paper's method: geometric mean and worst case", _table(drops)


def users(networks: Sequence[tuple[int, int]] = _NETWORKS, iterations: int = 40) -> Iterator[tuple[str, Table]]:
    """Time an iteration of the accelerated method on `networks` of (cells, users in each)."""
    rows = []
    for cells, each in networks:
        drop = ee.urban_drop("urban-macro", cells, each)
        solve = partial(ee.solve, drop.H, serving=drop.serving, method="accelerated", **drop.options)
        seconds = float(np.median(np.diff(solve(tol=0, max_iter=iterations).history["time_s"])))
        rows.append((cells, cells * each, 1e3 * seconds, 1e6 * seconds / (cells**2 * each)))
    heads = ("base stations", "users", "ms an iteration", "µs for each user and base station")
    yield "The accelerated method under cran", Table(heads, rows, 3)
