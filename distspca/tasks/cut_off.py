"""Runs a variant again, only until its objective is within an accuracy of the best, so that its counts end there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distspca.core.result import Result
from distspca.tasks.solvers import traits_of

Rerun = Callable[[Sequence[str]], Result]  # the variant, with these flags added
_ROUNDING = 1e-9  # of an objective; beyond it, the history's entry was an estimate
_EXACT_FIT = 1e-10  # an objective below this share of the first counts as zero
_TIGHTENINGS = 8  # the most tries of a path; each costs a whole run
_TIGHTER = 4  # each try divides a missed slack by this, so the last has under 1e-4 of the first


def _objectives(result: Result) -> np.ndarray:
    """Return the run's final objectives: one for each mu of a path, and otherwise just one."""
    return np.asarray(result.solution.get("path_objective", [result.objective]))


def _is_feasible(result: Result, accuracy: float) -> bool:
    """Return whether the run ended at a point whose objective can be compared with others.

    A point that breaks a constraint may have any objective. Basis pursuit has A x = b only in the limit.
    """
    if result.status == "infeasible" or "fault" in result.details:
        return False
    is_stalled_fit = result.status == "stalled" and traits_of(result.problem).starts_from_zero_fit
    if is_stalled_fit and result.objective > result.history["objective"][0]:
        return False  # it has diverged, and its objective is no goal
    return result.status == "converged" or bool(result.details.get("infeasibility", 0.0) <= accuracy)


@dataclass(frozen=True)
class Goal:
    """The `best` objective of one problem's runs, and how far from it a run may end. Both have an entry for each mu.

    The best stands for the optimum only if it `is_certified`: a run has converged there.
    """

    accuracy: float
    best: np.ndarray
    slack: np.ndarray
    is_certified: bool = False

    @classmethod
    def of(cls, runs: Sequence[Result], accuracy: float) -> "Goal":
        """Return the goal that these runs of one problem set, at a relative `accuracy`."""
        feasible = [run for run in runs if _is_feasible(run, accuracy)]
        traits = traits_of(runs[0].problem)
        pick = np.fmin if traits.is_minimised else np.fmax
        best = pick.reduce([np.full(len(_objectives(runs[0])), np.nan), *map(_objectives, feasible)])
        if traits.is_minimised is None and feasible:  # the run with the least error stands for the optimum
            best = _objectives(min(feasible, key=lambda run: np.nan_to_num(run.certificate, nan=np.inf)))
        slack = accuracy * abs(best)
        if traits.starts_from_zero_fit:  # an exact fit has no relative error, so its residual is held against b
            at_start = max(abs(run.history["objective"][0]) for run in runs)
            slack = np.where(abs(best) <= _EXACT_FIT * at_start, np.maximum(slack, accuracy**2 * at_start), slack)
        goal = cls(accuracy, best, slack)
        certified = [goal.is_within(_objectives(run)) for run in feasible if run.status == "converged"]
        return replace(goal, is_certified=bool(np.any(certified, axis=0).all()))

    def is_within(self, values: np.ndarray) -> np.ndarray:
        """Return whether each objective is within the slack of the best.

        From other warm starts, a nonconvex path may also end below the best.
        """
        return np.asarray((values - self.best if len(self.best) > 1 else abs(values - self.best)) <= self.slack)

    def is_met(self, result: Result) -> bool:
        """Return whether the run ended at a feasible point within the slack, at every mu."""
        return _is_feasible(result, self.accuracy) and bool(self.is_within(_objectives(result)).all())

    def __str__(self) -> str:
        if np.isnan(self.best).all():
            return "no run has an answer to compare with"
        if len(self.best) > 1:
            return f"objective within {self.accuracy:g} of the best, at each mu"
        return f"objective within {self.accuracy:g} of the best, {self.best[0]:.10g}"


def cut_off(whole: Result, goal: Goal, rerun: Rerun) -> Result | None:
    """Return the run that `whole` would have been, had it ended on meeting the goal, or None if it never did."""
    if "path_objective" in whole.solution:
        result = _cut_path(whole, goal, rerun) if goal.is_met(whole) else None
    else:
        result = _cut_run(whole, goal, rerun)
    if result is None:
        return None
    result.details["cut_off"] = {"accuracy": goal.accuracy, "best_objective": float(goal.best[-1])}
    result.message = (
        f"Cut off by the comparison after {result.iterations} iterations, with its {goal}. "
        f"Its own {result.certificate_name} is {result.certificate:.3g}."
    )
    if goal.is_certified:
        result.status = "converged"
    elif result.status != "converged":
        result.message += " No run converged there, so that may be far from the optimum."
    return result


def _cut_run(whole: Result, goal: Goal, rerun: Rerun) -> Result | None:
    """Return the run of the fewest updates that meets the goal, or None if there is none.

    The history says how many that is. Where it holds only estimates, as on few bits, that is a first guess.
    """
    history = whole.history
    is_close = goal.is_within(history["objective"]) & (history.get("infeasibility", 0.0) <= goal.accuracy)
    if not is_close.any() or whole.status == "infeasible":
        return whole if goal.is_met(whole) else None
    row = int(is_close.argmax())
    guess = int(history["iteration"][row])

    def after(updates: int) -> Result:
        return rerun(["--max-iter", str(updates)])

    result = after(guess)
    was_exact = abs(result.objective - history["objective"][row]) <= _ROUNDING * abs(result.objective)
    if goal.is_met(result) and was_exact:
        return result
    if goal.is_met(result):
        return _search(after, goal, -1, guess, result, stride=-1)
    return _search(after, goal, guess, whole.iterations, whole, stride=1) if goal.is_met(whole) else None


def _search(
    after: Callable[[int], Result], goal: Goal, too_few: int, enough: int, found: Result, stride: int
) -> Result:
    """Return the run that meets the goal, where one update fewer does not. `found` is the run of `enough` updates.

    It goes up from `too_few` if `stride` is positive, else down from `enough`, in strides that double; then it bisects.
    """
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        updates = min(too_few + stride, middle) if stride > 0 else max(enough + stride, middle)
        if goal.is_met(result := after(updates)):
            enough, found = updates, result
        else:
            too_few = updates
        stride *= 2
    return found


def _cut_path(whole: Result, goal: Goal, rerun: Rerun) -> Result:
    """Return the path on which each mu ends at its own cut-off, and the next starts there.

    If an estimate of the objective ended a mu too early, its cut-off is tightened and the path is run again.
    """
    slack = goal.slack
    for _ in range(_TIGHTENINGS):
        result = rerun(["--cut-offs", ",".join(map(repr, (goal.best + slack).tolist()))])
        if goal.is_met(result):
            return result
        slack = np.where(goal.is_within(_objectives(result)), slack, slack / _TIGHTER)
    return whole  # a nonconvex path may need its exact warm starts
