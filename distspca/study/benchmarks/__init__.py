"""Benchmarks. Each yields titled tables, compares within one run, and checks the answers that it times.

The arguments of each are its sizes, so that the tests can run it small. Those that read flags of the command are
added to `BENCHMARKS` in `study/__main__.py`.
"""

from collections.abc import Callable, Iterator

from distspca.report.tables import Table
from distspca.study.benchmarks import (
    across_hosts,
    cellular,
    counting,
    lasso_scale,
    matrix_free,
    network,
    parallel_draws,
    reading,
    report,
    wireless,
)

Benchmark = Callable[[], Iterator[tuple[str, Table]]]

BENCHMARKS: dict[str, Benchmark] = {
    "iteration": lasso_scale.iteration,
    "memory": lasso_scale.memory,
    "scale": lasso_scale.scale,
    "matrix-free": matrix_free.matrix_free,
    "ee": wireless.efficiency,
    "users": cellular.users,
    "bc": wireless.broadcast,
    "simulation": network.simulation,
    "scaling": network.scaling,
    "prediction": across_hosts.prediction,
    "reading": reading.reading,
    "report": report.report,
    "count": counting.counting,
    "draws": parallel_draws.parallel_draws,
}
