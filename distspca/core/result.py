"""The one result type of every solver."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from distspca.net.ledger.traffic import Traffic as Traffic
from distspca.net.state import Saved

Status = Literal["converged", "max_iter", "stalled", "infeasible", "interrupted"]
NOT_MEASURED = "not measured"  # the `certificate_name` of a user's run that has no objective


@dataclass(eq=False, repr=False)
class Result:
    """What a run found and what it cost. The entries of `solution` are attributes too: `result.x`, `result.Q`.

    `history` maps column names to arrays with a row for the start and one for each update. `traffic` is None for a
    method that is not a protocol. `message` says why a run did not converge, and what to do next.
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


class AnyResult(Result):
    """A result whose problem is not known beforehand: one read from a folder, or that of a user's own algorithm."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


R = TypeVar("R", bound=Result)


def typed(result: Result, kind: type[R]) -> R:
    """Return the same result as a `kind`: a subclass that only annotates the entries of `solution`."""
    return kind(**vars(result))
