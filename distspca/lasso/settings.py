"""What a LASSO run is asked to do, checked once."""

from dataclasses import dataclass, field

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits
from distspca.core.options import check_choices
from distspca.core.refusals import refuse
from distspca.core.steps import StepRule, describe_rule, step_rule
from distspca.core.vectors import digest
from distspca.errors import InputError
from distspca.lasso.footprint import check_path, node_bytes
from distspca.lasso.model.certificate import ERROR, GAP, STATIONARITY
from distspca.lasso.model.penalty import CappedL1, Logarithmic, Penalty, Scad
from distspca.lasso.model.problem import Problem
from distspca.lasso.options import Options
from distspca.lasso.refusals import REFUSALS, Request
from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.vectors import checked_bits
from distspca.net.state import Saved

MU_RATIO = 0.1  # the paper's, if neither mu nor a ratio is given
_FAN_OUT = 8
_CONSTANT_STEP, _STEP_DECAY, _FIRST_STEP_OF_FLEXA = 0.1, 0.01, 0.9  # if not given; see `CommonOptions`
_NONCONVEX: dict[str, type[CappedL1 | Scad | Logarithmic]] = {"capped-l1": CappedL1, "scad": Scad, "log": Logarithmic}


@dataclass(kw_only=True)
class Settings(Options):
    """The options of one run, checked and with their defaults filled in.

    `mu` or `mu_ratio` may be a sequence: a path, solved in that order with warm starts.
    """

    column_weights: np.ndarray | None = None  # `weights` and `x0`, once `fit` has checked them
    warm_start: np.ndarray | None = None
    largest_mu: float | None = None  # what a ratio is a share of, once that is known
    cut_offs: tuple[float, ...] = ()  # for `compare`: an objective for each mu, at which its updates end
    strengths: list[float] = field(init=False)
    rule: StepRule = field(init=False)
    limits: Limits = field(init=False)

    def __post_init__(self) -> None:
        self._check_each_value()
        refuse(REFUSALS, Request(self))
        self.limits = Limits(self.tol, self.max_iter)
        self._read_strengths()
        self.rule = self._step_rule()
        if self.topology == "tree":
            self.fan_out = checks.count("fan_out", _FAN_OUT if self.fan_out is None else self.fan_out)
        if self.penalty != "l1" and self.theta is None:
            self.theta = _NONCONVEX[self.penalty].theta

    def _check_each_value(self) -> None:
        """Check, one by one, the options that the table of refusals compares."""
        check_choices(self)
        checks.number("centre_memory", self.centre_memory, positive=True)
        self.bits = checked_bits(self.bits)
        self.ridge, self.positive = checks.number("ridge", self.ridge), bool(self.positive)
        if self.theta is not None:
            self.theta = checks.number("theta", self.theta, positive=True)

    def _read_strengths(self) -> None:
        """Set `strengths`: the value of mu, or of its ratio, for each stage of the path."""
        if self.mu is None and self.mu_ratio is None:
            self.mu_ratio = MU_RATIO
        name, given = ("mu", self.mu) if self.mu is not None else ("mu_ratio", self.mu_ratio)
        self.strengths = [checks.number(name, value) for value in np.ravel(np.asarray(given)).tolist()]
        if not self.strengths:
            raise InputError(f"{name} is empty")
        self.cut_offs = tuple(checks.number("a cut-off", value) for value in self.cut_offs)
        if self.cut_offs and len(self.cut_offs) != len(self.strengths):
            raise InputError(f"there are {len(self.cut_offs)} cut-offs for {len(self.strengths)} values of {name}")

    def _step_rule(self) -> StepRule:
        if self.method == "flexa":
            first = _FIRST_STEP_OF_FLEXA if self.step_size is None else self.step_size
            return step_rule("diminishing", first, self.step_decay, (_CONSTANT_STEP, _STEP_DECAY))
        return step_rule(self.step, self.step_size, self.step_decay, (_CONSTANT_STEP, _STEP_DECAY))

    def fit(self, problem: Problem) -> None:
        """Check the options against the problem's kind and size, and set `column_weights` and `warm_start`."""
        if self.weights is not None:
            self.column_weights = checks.one_each("weights", self.weights, problem.columns, "columns in A")
        if self.x0 is not None:
            self.warm_start = checks.vector("the warm start", self.x0, problem.columns, "columns in A")
        request = Request(
            self,
            is_complex=problem.is_complex,
            is_start_complex=self.warm_start is not None and np.iscomplexobj(self.warm_start),
            is_matrix_free=problem.is_matrix_free,
        )
        refuse(REFUSALS, request)
        nodes = node_bytes(problem.rows, len(problem.processors), len(problem.matrices), self.has_centre)
        checks.fits_in_memory(f"running {len(problem.matrices):,} processors on {problem.rows} rows", nodes)
        check_path(len(self.strengths), problem.dtype.itemsize * problem.columns)
        if self.method == "collect" and not problem.is_sparse:
            size = problem.dtype.itemsize * problem.rows * problem.columns
            checks.fits_in_memory("all of A at the centre, and its parts as they arrive", 2 * size)
        if self.method == "admm":
            checks.fits_in_memory("admm's rows x rows matrix", 4 * problem.dtype.itemsize * problem.rows**2)

    @property
    def has_centre(self) -> bool:
        """Whether there is a central processor."""
        return self.topology != "mesh"

    @property
    def is_coded(self) -> bool:
        """Whether vectors travel in fewer than 64 bits an entry."""
        return self.bits < EXACT

    @property
    def is_path(self) -> bool:
        """Whether mu, or its ratio, was given as a sequence, even of one value."""
        return np.asarray(self.mu if self.mu is not None else self.mu_ratio).ndim > 0

    @property
    def measure(self) -> str:
        """The name of the certificate that the run stops on.

        There is no duality gap for a nonconvex penalty, and none that closes while a column goes unpenalised.
        """
        if self.stop == "error":
            return ERROR
        unpenalised = min(self.strengths) == 0 or (self.column_weights is not None and self.column_weights.min() == 0)
        return STATIONARITY if (unpenalised and not self.ridge) or self.penalty != "l1" else GAP

    @property
    def fits_free_columns_first(self) -> bool:
        """Whether the unpenalised columns must be fitted first, since a ratio refers to the residual they leave."""
        weights = self.column_weights
        return self.mu is None and weights is not None and bool(weights.min() == 0 < weights.max())

    def is_solved_at_start(self, strength: float) -> bool:
        """Return whether a coded run may take its cold start for the answer, as it is from a ratio of 1 on.

        In float64 the first gradient shows that by itself.
        """
        return self.is_coded and self.mu is None and strength >= 1 and self.x0 is None and self.tol > 0

    def first_penalty(self) -> Penalty:
        """Return a new penalty on all K columns, at the first mu."""
        common = self.strengths[0], self.largest_mu if self.mu is None else 1.0, self.column_weights
        if self.theta is None:
            return Penalty(*common, self.ridge, bool(self.positive))
        return _NONCONVEX[self.penalty](*common, self.ridge, bool(self.positive), self.theta)

    def penalty_of(self, problem: Problem, processor: int) -> Penalty:
        """Return a new penalty on one processor's K_p columns, at the first mu."""
        return self.first_penalty().restricted(problem.parts[processor])

    def start(self, problem: Problem, part: slice = slice(None)) -> np.ndarray:
        """Return these entries of the first x: zeros, or the warm start, clipped if x must be positive."""
        if self.warm_start is None:
            return np.zeros(len(range(problem.columns)[part]), problem.dtype)
        return self.first_penalty().feasible(self.warm_start[part].astype(problem.dtype))

    def describe_signaling(self) -> Saved:
        """Return the parameters that say how vectors travel."""
        described: Saved = {"topology": self.topology, "bits": self.bits}
        return described | ({"fan_out": self.fan_out} if self.topology == "tree" else {})

    def describe(self) -> Saved:
        """Return the parameters that a result records and that identify a checkpoint. Vectors appear as digests."""
        given = self.strengths if self.is_path else self.strengths[0]
        described: Saved = {"mu" if self.mu is not None else "mu_ratio": given}
        described |= {"topology": self.topology, "penalty": self.penalty, "theta": self.theta, "stop": self.stop}
        described |= {"intercept": bool(self.intercept), "tol": float(self.tol), "max_iter": int(self.max_iter)}
        described |= {"ridge": float(self.ridge), "positive": bool(self.positive)}
        described |= self.describe_signaling()
        if self.method in ("stela", "flexa"):
            described["step"] = describe_rule(self.rule)
        if self.method == "working-set":
            described["centre_memory"] = self.centre_memory
        if self.cut_offs:
            described["cut_offs"] = list(self.cut_offs)
        vectors = {"weights": self.column_weights, "x0": self.warm_start}
        return described | {name: digest(values) for name, values in vectors.items() if values is not None}
