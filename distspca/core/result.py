"""The one result type of every solver."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from distspca.net.traffic import Traffic

Status = Literal["converged", "max_iter", "stalled", "infeasible", "interrupted"]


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
    solution: dict[str, Any]
    history: dict[str, np.ndarray]
    certificate_name: str = "certificate"
    message: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    method: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    environment: dict[str, Any] = field(default_factory=dict)
    timing: dict[str, Any] = field(default_factory=dict)
    traffic: Traffic | None = None
    _events: np.ndarray | None = None
    _event_steps: list[str] = field(default_factory=list)

    def __getattr__(self, name: str) -> Any:
        solution = self.__dict__.get("solution", {})
        if name not in solution:
            raise AttributeError(f"this result has no {name!r}; its solution holds {', '.join(solution)}")
        return solution[name]

    def __repr__(self) -> str:
        return (
            f"<Result of {self.problem} by {self.method}: {self.status} after {self.iterations} iterations, "
            f"objective {self.objective:.10g}, {self.certificate_name} {self.certificate:.2g}>"
        )
