"""The papers' experiments, by name. `tasks.py` says what one consists of."""

from typing import Any

from distspca.study.experiments import capacity, efficiency, pricing, sparse
from distspca.study.experiments.tasks import Experiment

EXPERIMENTS: dict[str, Experiment[Any]] = {  # each has its own kind of setting
    "framework-fig2": capacity.RATES,
    "framework-fig3": capacity.ERRORS,
    "framework-fig4": capacity.POWER_CONTROL,
    "framework-fig6": sparse.FLEXA,
    "framework-fig7": sparse.TIMES,
    "nonconvex-fig1": sparse.CAPPED,
    "efficiency-fig2": efficiency.GLOBAL,
    "efficiency-fig3": efficiency.SUM,
    "efficiency-fig4": efficiency.RATE_COST,
    "efficiency-fig5": efficiency.FLOORS,
    "pricing-fig1": pricing.BY_USERS,
    "pricing-fig2": pricing.BY_DECAY,
    "pricing-table1": pricing.TIGHT_TABLE,
    "pricing-table2": pricing.LOOSE_TABLE,
}
