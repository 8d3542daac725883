"""An experiment's finished tasks as a plot and a CSV."""

from pathlib import Path

import numpy as np

from distspca.io.atomic import write_file
from distspca.report.plotting import draw_panels, render, styled
from distspca.report.tables import Table
from distspca.study.experiments.tasks import STORE, Draw, Experiment, Measurement, S, whole_draws


def merge(experiment: Experiment[S], tasks: list[Measurement[S]], stem: Path) -> str | None:
    """Write STEM.png, .pdf and .csv, and return how many draws they show, in words, or None if no task is finished."""
    survey = STORE.survey(tasks)
    shown = whole_draws(tasks, survey)
    if is_partial := {task.setting for task in shown} != {task.setting for task in tasks}:
        shown = [task for task in tasks if task.place in survey.finished]
    if not shown:
        return None
    measured: dict[S, list[Draw]] = {task.setting: [] for task in tasks}
    for task in shown:
        measured[task.setting].append(STORE.format.load(task.place))
    least, most = min(map(len, measured.values())), max(map(len, measured.values()))
    count = str(most) if least == most else f"{least} to {most}"
    draws = "1 draw" if count == "1" else f"{count} draws"
    if is_partial:
        draws += ", none of them whole"
    if experiment.paper_draws:
        draws += f"; the paper has {experiment.paper_draws}"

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
