"""The papers' experiments. Each takes whether to use the paper's sizes, and returns panels of curves."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from distspca.io.atomic import write_file
from distspca.report.plotting import Panel, draw_panels, render, styled
from distspca.report.tables import Table
from distspca.study.experiments import capacity, efficiency, pricing, sparse

EXPERIMENTS: dict[str, tuple[str, Callable[[bool], list[Panel]]]] = {
    "framework-fig2": ("MIMO broadcast: sum rate", capacity.broadcast_rates),
    "framework-fig3": ("MIMO broadcast: error", capacity.broadcast_errors),
    "framework-fig4": ("Massive-MIMO energy efficiency", capacity.power_control),
    "framework-fig6": ("LASSO: STELA and FLEXA", sparse.stela_against_flexa),
    "framework-fig7": ("LASSO: error against time", sparse.lasso_times),
    "nonconvex-fig1": ("Capped-l1: STELA, MM and GIST", sparse.capped_l1),
    "efficiency-fig2": ("Global energy efficiency", efficiency.global_efficiency),
    "efficiency-fig3": ("Sum energy efficiency", efficiency.sum_efficiency),
    "efficiency-fig4": ("Sum energy efficiency with rate-dependent power", efficiency.sum_efficiency_with_rate_cost),
    "efficiency-fig5": ("Energy efficiency with minimum rates", efficiency.minimum_rates),
    "pricing-fig1": ("Multi-carrier sum rate: iterations against users", pricing.carriers_by_users),
    "pricing-fig2": ("Multi-carrier sum rate: iterations against the step's decay", pricing.carriers_by_decay),
    "pricing-table1": ("MIMO sum rate: Table I", pricing.tight_table),
    "pricing-table2": ("MIMO sum rate: Table II", pricing.loose_table),
}


def reproduce(name: str, full: bool, folder: Path) -> None:
    """Writes NAME.png, NAME.pdf and NAME.csv."""
    title, experiment = EXPERIMENTS[name]
    panels = experiment(full)
    rows = [
        (panel.title, label, panel.x_label, float(x), panel.y_label, float(y))
        for panel in panels
        for label, curve in panel.curves.items()
        for x, y in np.column_stack(curve)
    ]
    write_file(folder / f"{name}.csv", Table(("panel", "curve", "x_name", "x", "y_name", "y"), rows).to_csv())
    with styled():
        figure = draw_panels(panels, title=title)
        for kind in ("png", "pdf"):
            write_file(folder / f"{name}.{kind}", render(figure, kind))
