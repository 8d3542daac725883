"""Solves for each mu in turn, each from the last answer, and makes the result. Most runs have one such stage."""

from dataclasses import replace
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Result, Status
from distspca.lasso.advice import advice_after, advice_for
from distspca.lasso.model.certificate import STATIONARITY
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols.solver import Solver
from distspca.lasso.renewed import RenewedStates
from distspca.lasso.settings import Settings
from distspca.net.state import Saved, Stateful

_MISSED = ("max_iter", "stalled")


class Stage(NamedTuple):
    """The answer for one mu. `is_at_rounding` is as in `StoppingTest`."""

    status: Status
    is_at_rounding: bool
    mu: float
    x: np.ndarray
    intercept: complex
    objective: float
    certificate: float


class _Path:
    """What a checkpoint holds of a path: the finished stages, and the updates that they took."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.updates = 0

    def save(self) -> Saved:
        stages = [stage._asdict() | {"intercept": np.array(stage.intercept)} for stage in self.stages]
        return {"stages": stages, "updates": self.updates}

    def restore(self, saved: Saved) -> None:
        self.stages = [Stage(**each | {"intercept": each["intercept"].item()}) for each in saved["stages"]]
        self.updates = saved["updates"]


async def solve_for_each_mu(solver: Solver, monitor: Monitor, saved: Saved | None = None) -> Result:
    """Solve for each mu of the settings, and return the result of the whole run.

    `saved` is this node's part of the checkpoint to resume from. The stages that it has finished are skipped.
    """
    problem, settings = solver.problem, solver.settings
    b, mean_of_b = problem.centred_target(settings.intercept)
    penalty, path = settings.first_penalty(), _Path()
    states, of_path = RenewedStates(solver.node), {"path": path} if settings.is_path else {}
    if saved is not None and settings.is_path:
        path.restore(saved["path"])
    advice = advice_for("max_iter", problem, settings)  # unless a mu is missed for a known reason
    cut_offs = settings.cut_offs or repeat(-np.inf)
    for strength, cut_off in islice(zip(settings.strengths, cut_offs), len(path.stages), None):
        penalty.strength = strength
        solver.precision.bits = settings.bits
        await solver.pose(b, penalty)
        test = StoppingTest(
            monitor, settings.measure, penalty, b, problem, cut_off, settings.is_solved_at_start(strength)
        )
        of_test: dict[str, Stateful] = {"history": monitor.history, "judge": test.state}
        states.keep(**of_path, **of_test, penalty=penalty, precision=solver.precision, **solver.state())
        monitor.limits = replace(settings.limits, max_iter=path.updates + settings.max_iter)
        status, x, _, offset = await solver.solve(test)
        intercept = np.asarray(mean_of_b - offset).item() if settings.intercept else 0.0
        stage = Stage(status, test.is_at_rounding, penalty.mu, x, intercept, monitor.objective, test.certificate)
        path.stages.append(stage)
        path.updates = monitor.updates
        if status in _MISSED:
            advice = advice_after(status, test, problem, settings)
        if status == "interrupted":
            break
    result = _result(path.stages, monitor, settings, advice, problem.is_coarse)
    if settings.is_coded:
        result.details["final_bits"] = solver.precision.bits
    return result


def _result(stages: list[Stage], monitor: Monitor, settings: Settings, advice: str, is_coarse: bool) -> Result:
    """Return the result for the last mu, with those of all stages if the run is a path.

    Its status is that of the last stage that has not converged. `is_coarse` says that products are in single precision.
    """
    last = stages[-1]
    status: Status = next((stage.status for stage in reversed(stages) if stage.status != "converged"), "converged")
    result = monitor.result(status, advice, x=last.x, intercept=last.intercept)
    result.details = {"mu": last.mu, "nonzeros": int(np.count_nonzero(last.x))}
    if status == "converged" and last.is_at_rounding:
        result.certificate_name = STATIONARITY
        precision = "single" if is_coarse else "double"
        result.message = (
            f"x is stationary to rounding. The usual certificate cannot be resolved in {precision} precision."
        )
    if not settings.is_path:
        result.parameters = {"mu": last.mu}
        return result
    for name in ("mu", "x", "intercept", "objective", "certificate"):
        result.solution[f"path_{name}"] = np.array([stage._asdict()[name] for stage in stages])
    missed = [f"{stage.mu:.4g}" for stage in stages if stage.status in _MISSED]
    if missed and status != "interrupted":
        result.message = f"Not converged at mu = {', '.join(missed)}; see path_certificate. {advice}".strip()
    return result
