"""The one result type of every solver."""

from dataclasses import dataclass, field
from html import escape
from math import isnan
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from distspca.net.ledger.traffic import Traffic as Traffic
from distspca.net.state import Saved

Status = Literal["converged", "max_iter", "stalled", "infeasible", "interrupted"]
NOT_MEASURED = "not measured"  # the `certificate_name` of a user's run that has no objective


@dataclass(eq=False, repr=False)
class Result:
    """What a run found and what it cost. The entries of `solution` are attributes too: `result.x`, `result.Q`.

    Attributes
    ----------
    status : {'converged', 'max_iter', 'stalled', 'infeasible', 'interrupted'}
        How the run ended. Unless it converged, `message` says why, and what to do next.
    iterations : int
        The number of updates.
    objective, certificate : float
        Their values at the answer. `certificate_name` says what the certificate is, such as a duality gap.
    solution : dict
        The answer, by name.
    history : dict of arrays
        Each column has a row for the start and one for each update.
    traffic : Traffic or None
        The messages, bytes and rounds, in `total`, `phases` and `steps`. It is None for a method that is no protocol.
    problem, method : str
        What was solved, and how.
    parameters, details, environment, timing : dict
        The options of the run, what only this problem reports, the software and ranks, and the seconds.
    """

    status: Status
    iterations: int
    objective: float
    certificate: float
    solution: Saved
    history: dict[str, np.ndarray]
    certificate_name: str = "certificate"
    message: str = ""
    details: Saved = field(default_factory=dict)
    problem: str = ""
    method: str = ""
    parameters: Saved = field(default_factory=dict)
    environment: Saved = field(default_factory=dict)
    timing: Saved = field(default_factory=dict)
    traffic: Traffic | None = None
    _events: np.ndarray | None = None
    _event_steps: list[str] = field(default_factory=list)

    if not TYPE_CHECKING:  # a type checker is to know only the fields that each problem's result declares

        def __getattr__(self, name: str) -> object:
            solution = self.__dict__.get("solution", {})
            if name not in solution:
                raise AttributeError(f"this result has no {name!r}; its solution holds {', '.join(solution)}")
            return solution[name]

    def __dir__(self) -> list[str]:
        """List the entries of `solution` too, so that a notebook completes them."""
        return [*super().__dir__(), *self.solution]

    def __repr__(self) -> str:
        return (
            f"<Result of {self.problem} by {self.method}: {self.status} after {self.iterations} iterations, "
            f"objective {self.objective:.10g}, {self.certificate_name} {self.certificate:.2g}>"
        )

    def _repr_html_(self) -> str:
        """Return the small table that a notebook shows. It sets no colour, so that it suits every theme."""
        rows = {"status": self.status, "iterations": f"{self.iterations:,}"}
        if not isnan(self.objective):
            rows["objective"] = f"{self.objective:.10g} {self.details.get('objective_unit', '')}".strip()
        if not isnan(self.certificate):
            rows["certificate"] = f"{self.certificate:.2g} ({self.certificate_name})"
        if self.traffic is not None:
            rows |= {count: f"{self.traffic.total[count]:,}" for count in ("messages", "bytes", "rounds")}
        if calls := not_counted(self):
            rows["not counted"] = f"{calls}. The true counts may be higher."
        if "draws" in self.details:
            rows["draws"] = f"{self.details['draws']['count']:,}: the objective is their mean, and counts are sums"
        rows |= {"message": self.message, "solution": ", ".join(self.solution)}
        left = 'style="text-align: left"'
        body = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{escape(text)}</td></tr>" for name, text in rows.items() if text
        )
        head = f'<tr><th colspan="2" {left}>{escape(f"{self.problem} by {self.method}")}</th></tr>'
        # The classes keep MathJax from taking dollar signs for a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{body}</tbody></table>'


def not_counted(result: Result) -> str:
    """Return in words the calls that communicated and are not in the result's counts, or "" if there are none."""
    return ", ".join(result.details.get("not_counted", ()))


class AnyResult(Result):
    """A result whose problem is not known beforehand: one read from a folder, or that of a user's own algorithm."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


R = TypeVar("R", bound=Result)


def typed(result: Result, kind: type[R]) -> R:
    """Return the same result as a `kind`: a subclass that only annotates the entries of `solution`."""
    return kind(**vars(result))
