"""Results side by side from Python: as a pandas table, and as curves on Matplotlib's axes."""

from typing import TYPE_CHECKING, Literal, get_args

from distspca.core import checks
from distspca.core.notes import warn
from distspca.core.result import not_counted
from distspca.errors import InputError
from distspca.io.printable import printable
from distspca.report.labels import Label, Results, labelled
from distspca.report.runs import is_measured, overview_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Cost = Literal["bytes", "rounds", "iterations", "seconds"]
_COUNTS = ("iterations", "messages", "bytes", "rounds", "busiest bytes")
_REALS = ("objective", "certificate", "seconds")


def table(results: Results[Label]) -> "DataFrame":
    """Return a pandas table with a row for each result: how it ended, and what it sent.

    Parameters
    ----------
    results : list or dict of results
        A dict gives the labels. In a list, each is named by its method and the settings that set it apart. A single
        result will do, and so will the folder of a saved result or of several.

    Returns
    -------
    pandas.DataFrame
        Indexed by label. Its columns are those of the report's "Counts": `status`, `iterations`, `objective`,
        `certificate`, `messages`, `bytes`, `rounds`, `seconds`, `precision`, `busiest node` and `busiest bytes`. Counts
        are exact integers, and are missing for a method that is no protocol. A column `not counted` is added if a
        counted program made calls that are not in its counts.

    Examples
    --------
    >>> import distspca
    >>> A, b = [[1.0, 0.0], [0.0, 2.0]], [3.0, 0.1]
    >>> runs = [distspca.lasso.solve(A, b, mu=1.0, processors=P) for P in (1, 2)]
    >>> distspca.table(runs)["status"].to_dict()
    {'stela, processors=1': 'converged', 'stela, processors=2': 'converged'}
    """
    import pandas as pd

    runs = labelled(results)
    overview = overview_table({str(number): result for number, result in enumerate(runs.values())})
    columns = {}
    for head, *cells in list(zip(overview.heads, *overview.rows))[1:]:
        # Beside a missing count pandas would make floats of the others.
        whole = "Int64" if None in cells else "int64"
        columns[head] = pd.Series(cells, dtype=whole if head in _COUNTS else float if head in _REALS else None)
    return pd.DataFrame(columns).set_axis(pd.Index(list(runs), name="run", tupleize_cols=False))


def plot(results: Results[Label], x: Cost = "bytes", ax: "Axes | None" = None) -> "Axes":
    """Plot each result's certificate against what it had cost so far, and return the axes.

    A run that measured no error, or that has no such cost, is left out with a warning.

    Parameters
    ----------
    results : list or dict of results
        As for `table`. The labels make the legend.
    x : {'bytes', 'rounds', 'iterations', 'seconds'}, default 'bytes'
        The cost. Its axis is logarithmic if the runs' totals are far apart.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new pyplot figure, which a notebook shows.

    Returns
    -------
    matplotlib.axes.Axes
        With a labelled line for each run. Its filled marker is the run's end.

    Examples
    --------
    >>> import distspca
    >>> from matplotlib.figure import Figure
    >>> A, b = [[1.0, 0.5], [0.0, 2.0]], [3.0, 2.0]
    >>> runs = [distspca.lasso.solve(A, b, mu=1.0, method=name) for name in ("stela", "fista")]
    >>> ax = distspca.plot(runs, x="rounds", ax=Figure().add_subplot())
    >>> ax.get_xlabel(), [line.get_label() for line in ax.lines]
    ('rounds', ['stela', 'fista'])
    >>> ax.figure.savefig("rounds.pdf")
    """
    from matplotlib.axes import Axes

    from distspca.report.figures import convergence_panels
    from distspca.report.plotting import add_panel

    checks.choice("x", x, get_args(Cost))
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    runs = {
        printable(str(label)) + (" (not all counted)" if not_counted(result) else ""): result
        for label, result in labelled(results).items()
    }
    panel = convergence_panels(runs).get(x)
    reasons = [
        f"{label} has no traffic, so no {x}" if is_measured(result) else f"{label} measured no error"
        for label, result in runs.items()
        if panel is None or label not in panel.curves
    ]
    if panel is None or not panel.curves:
        raise InputError(f"there is nothing to plot: {'; '.join(reasons)}")
    warn(f"{reason}, and is not plotted." for reason in reasons)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    add_panel(ax, panel, list(runs))
    return ax
