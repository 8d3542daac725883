"""The pieces the built-in problems are made of, for problems of your own."""

from distspca.core.monitor import Monitor, Progress
from distspca.core.steps import Constant, Diminishing, DiminishingRatio, Exact, Line, StepRule, Successive
from distspca.core.vectors import soft_threshold
from distspca.framework.command import main
from distspca.framework.descent import MinimizeResult, Subproblem, minimize
from distspca.framework.distributed import Algorithm
from distspca.framework.link import Link
from distspca.framework.responses import conditional_gradient, gradient_projection, proximal_gradient
from distspca.net.messages.steps import Step

__all__ = [
    "Algorithm",
    "Constant",
    "Diminishing",
    "DiminishingRatio",
    "Exact",
    "Line",
    "Link",
    "MinimizeResult",
    "Monitor",
    "Progress",
    "Step",
    "StepRule",
    "Subproblem",
    "Successive",
    "conditional_gradient",
    "gradient_projection",
    "main",
    "minimize",
    "proximal_gradient",
    "soft_threshold",
]
