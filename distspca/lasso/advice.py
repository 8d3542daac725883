"""What to tell the user of a run that has not converged. It never names what that run already uses, or cannot use."""

from distspca.core.result import Status
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.settings import Settings


def advice_after(status: Status, test: StoppingTest, problem: Problem, settings: Settings) -> str:
    """Return the advice after a LASSO that has missed its tolerance, naming the cause if its test knows one."""
    if test.monitor.diverged:
        return "The iterates diverged. Use a smaller step or a line search."
    if test.loses_penalty:
        return "A x fits b, but mu is too small to choose among the x that fit. Use basis pursuit."
    return advice_for(status, problem, settings)


def advice_for(status: Status, problem: Problem, settings: Settings) -> str:
    """Return the advice that follows from the kind of A and the method alone. It may be empty."""
    if problem.is_coarse and status == "stalled":
        return "A multiplies in single precision, which limits the certificate. Raise tol, or multiply in float64."
    if problem.is_matrix_free:
        return "" if settings.method == "accelerated" else "The accelerated method usually needs fewer updates."
    if settings.method in ("working-set", "collect"):
        return ""
    if settings.has_centre:
        return "The working-set method is made for such data."
    return "The working-set method, on a star or a tree, is made for such data."
