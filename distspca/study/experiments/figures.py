"""An experiment's finished tasks as a plot and a CSV."""

from pathlib import Path

import numpy as np

from distspca.io.atomic import write_file
from distspca.report.plotting import draw_panels, render, styled
from distspca.report.tables import Table
from distspca.study.experiments.tasks import Draw, Experiment, S, Task, whole_draws


def merge(experiment: Experiment[S], tasks: list[Task[S]], stem: Path) -> str | None:
    """Writes STEM.png, .pdf and .csv, and says how many draws they show. None if no task is finished."""
    shown = whole_draws(tasks)
    if is_partial := {task.setting for task in shown} != {task.setting for task in tasks}:
        shown = [task for task in tasks if task.is_finished]
    if not shown:
        return None
    measured: dict[S, list[Draw]] = {task.setting: [] for task in tasks}
    for task in shown:
        measured[task.setting].append(task.load())
    least, most = min(map(len, measured.values())), max(map(len, measured.values()))
    draws = ("" if least == most else f"{least} to ") + f"{most} draw{'s' * (most > 1 or least != most)}"
    draws += ", none of them whole" * is_partial
    draws += f"; the paper has {experiment.paper_draws}" if experiment.paper_draws else ""

    panels = experiment.panels({setting: each for setting, each in measured.items() if each})
    rows = [
        (panel.title, label, panel.x_label, float(x), panel.y_label, float(y))
        for panel in panels
        for label, curve in panel.curves.items()
        for x, y in np.column_stack(curve)
    ]
    write_file(stem.with_suffix(".csv"), Table(("panel", "curve", "x_name", "x", "y_name", "y"), rows).to_csv())
    with styled():
        figure = draw_panels(panels, title=f"{experiment.title}\n{draws}")
        for kind in ("png", "pdf"):
            write_file(stem.with_suffix(f".{kind}"), render(figure, kind))
    return draws
