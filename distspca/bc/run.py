"""One run: checks the input, starts the nodes, and checks the answer."""

from dataclasses import asdict

import numpy as np

from distspca.bc.channels import Channels, user_channels
from distspca.bc.maths import STRONG_SIGNAL, rate_and_gap, through
from distspca.bc.messages import messages_of
from distspca.bc.options import Options
from distspca.bc.protocol import BaseStation, user
from distspca.bc.quantisation import EXACT
from distspca.bc.refusals import REFUSALS
from distspca.core import checks
from distspca.core.monitor import Limits
from distspca.core.refusals import refuse
from distspca.core.result import Result, Traffic, typed
from distspca.core.session import Session
from distspca.core.steps import describe_rule, step_rule
from distspca.mimo.maths import audit
from distspca.mimo.model.channels import brief, check_snr, unit_scale
from distspca.mimo.model.footprint import check_broadcast
from distspca.protocol import Node, Quantised, star

_STEP_DECAY = 0.01  # the default, as in the paper's comparison
_AGREEMENT = 1e-11  # of the rate: two measurements that are this close differ only by rounding


class BroadcastResult(Result):
    """The sum capacity lies between `objective` and `details["capacity_at_most"]`, in nats/s/Hz or bits/s/Hz.

    Attributes
    ----------
    Q : ndarray of shape (K, N, N), or a list where the users' antenna counts differ
        The covariances of the dual uplink, in watts.
    powers : ndarray of shape (K,)
        Their traces, in watts.
    traffic : Traffic
        The messages, bytes and rounds of the run.
    """

    Q: np.ndarray | list[np.ndarray]
    powers: np.ndarray
    traffic: Traffic


def run(channels: Channels, options: Options, session: Session) -> Result | None:
    """Find the sum capacity of these channels, collectively. Return the result on the leading rank, else None."""
    if isinstance(channels, np.ndarray) and channels.ndim == 3:  # before anything is made for each user
        check_broadcast(session.world, *channels.shape)
    with session.world.together():
        matrices = user_channels(channels)
        users, tx = len(matrices), len(matrices[0])
        limits = Limits(options.tol, options.max_iter)
        budget = checks.number("power", options.power, positive=True)
        tau = checks.number("proximal", options.proximal)
        per_nat = unit_scale(options.unit)
        noise = checks.one_each("noise", options.noise, users, "users", positive=True)
        matrices = [H / np.sqrt(level) for H, level in zip(matrices, noise)]
        check_snr(budget * max(np.vdot(H, H).real for H in matrices))
        bits = Quantised(options.bits).bits
        refuse(REFUSALS, options)
        rule = step_rule(options.step, options.step_size, options.step_decay, (1 / users, _STEP_DECAY))
    antennas = np.array([H.shape[1] for H in matrices])
    check_broadcast(session.world, users, tx, int(antennas.min()))
    power_per_antenna = budget / antennas.sum()

    async def program(node: Node) -> Result | None:
        if node.index == node.lead:
            monitor = session.monitor(node, limits, "relative duality gap")
            return await BaseStation(node, monitor, budget, rule, per_nat, tau, bits).run()
        await user(node, matrices[node.index], power_per_antenna, tau, bits)
        return None

    search = ", and 2K and 2 more for each price tried" if tau else ""
    formula = f"An update is 4K = {4 * users:,} messages and 4 rounds{search}; M = {tx}, N = {brief(antennas)}"
    if bits != EXACT:
        formula += f". C1.1 and C2.2 are quantised to {bits} bits; their formulas are those of float64"
    parameters: dict[str, object] = {"users": users, "tx": tx, "rx": brief(antennas)}
    parameters |= {"power": budget, "noise": brief(noise)}
    parameters |= {"step": describe_rule(rule), "unit": options.unit} | asdict(limits)
    parameters |= {"proximal": tau} if tau else {}
    parameters |= {"bits": bits} if bits != EXACT else {}
    result = session.run(
        program,
        star(users).named("U"),
        messages_of(is_proximal=tau > 0, is_quantised=bits != EXACT),
        problem="bc",
        method="spca",
        parameters=parameters,
        sizes={"M_squared": tx**2},
        formula=formula,
    )
    if result is not None:
        result.details["objective_unit"] = f"{options.unit}/s/Hz"
        checked = typed(result, BroadcastResult)
        audit.overrule(result, fault := _fault(checked, matrices, budget, per_nat))
        if fault is None and result.objective / per_nat > np.log(STRONG_SIGNAL):
            _measure_again(result, *rate_and_gap(matrices, checked.Q, budget), per_nat, limits.tol)
    return result


def _measure_again(result: Result, rate: float, gap: float, per_nat: float, tol: float) -> None:
    """Report the rate and gap of Q itself: the signal that was sent loses its weak modes to rounding."""
    if abs(result.objective / per_nat - rate) + abs(result.certificate * rate - gap) <= _AGREEMENT * rate:
        return
    result.objective = result.history["objective"][-1] = per_nat * rate
    result.certificate = result.history["certificate"][-1] = gap / rate
    result.details["capacity_at_most"] = per_nat * (rate + gap)
    if result.status == "converged" and result.certificate > tol:
        result.status = "stalled"
        result.message = (
            f"Not converged: at this signal-to-noise ratio rounding leaves a relative duality gap of "
            f"{result.certificate:.3g} (tolerance {tol:g}). Allow a larger tol."
        )


def _fault(result: BroadcastResult, matrices: list[np.ndarray], budget: float, per_nat: float) -> str | None:
    """Return why the returned Q is not allowed or does not give the reported rate, or None if all is well."""
    if fault := audit.covariance_fault(result.Q, np.full(len(matrices), budget), np.arange(len(matrices))):
        return fault
    if fault := audit.power_fault(result.powers.sum(keepdims=True), 0.0, budget):
        return fault
    levels = np.linalg.eigvalsh(sum(map(through, matrices, result.Q)))
    return audit.rate_fault(np.array([result.objective / per_nat]), np.log1p(levels).sum(keepdims=True), levels.max())
