"""Benchmarks. Each yields titled tables, compares within one run, and checks the answers that it times."""

from collections.abc import Callable, Iterator

from distspca.report.tables import Table
from distspca.study.benchmarks import across_hosts, cellular, lasso_peers, lasso_scale, network, reading, wireless

BENCHMARKS: dict[str, Callable[[], Iterator[tuple[str, Table]]]] = {
    "speed": lasso_peers.speed,
    "iteration": lasso_scale.iteration,
    "memory": lasso_scale.memory,
    "scale": lasso_scale.scale,
    "ee": wireless.efficiency,
    "users": cellular.users,
    "bc": wireless.broadcast,
    "simulation": network.simulation,
    "scaling": network.scaling,
    "prediction": across_hosts.prediction,
    "reading": reading.reading,
}
