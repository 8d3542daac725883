"""The exchange that finds max |A^H b| / w, of which a mu given as a ratio is a share. It is exact at any bits."""

from collections.abc import Callable

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso.model.penalty import Penalty
from distspca.protocol import VALUE, Broadcast, Gathered, Node, Scattered, Step, Summed, array, number

ROUGH_BITS = 10  # few enough to be cheap, and enough to rule out most processors
_ROUNDING = 1e-12  # of |b|: room for the rounding of the products, so that no contender is ruled out by it


class Target(Broadcast, step=Step("setup.target", "setup", "-b, for a mu given as a ratio", "P x 8N")):
    """The vector whose correlations are wanted, in float64. It is -b, the residual at x = 0."""

    residual: np.ndarray = array(VALUE, "N")


class Peak(Summed, step=Step("setup.peak", "setup", "max |A_p^T b|", "P x 8")):
    """The maximum over the columns of A_p. In place of their sum, the larger of two is kept."""

    peak: float = number()

    def plus(self, other: "Peak") -> "Peak":
        return Peak(float(np.maximum(self.peak, other.peak)))


class RoughTarget(Broadcast, step=Step("setup.rough-target", "setup", "-b on a grid, for a mu given as a ratio")):
    """A `Target` on `ROUGH_BITS` bits."""

    residual: np.ndarray = array(VALUE, "N", codec="rough")


class RoughPeak(Gathered, step=Step("setup.rough-peak", "setup", "max |A_p^T b| on that, and its longest column")):
    """A processor's maximum at the rough target, and how far that can be from the exact one."""

    peak: float = number()
    reach: float = number()  # the most that the peak moves when b moves by 1


class ContendersTarget(Scattered, step=Target.step):
    """The exact -b, for a processor whose rough peak does not rule out that it holds the maximum."""

    answered_by = Peak
    residual: np.ndarray = array(VALUE, "N")


MESSAGES = (RoughTarget, RoughPeak, Target, Peak)


async def local_processor(
    node: Node, penalty: Penalty, adjoint: Callable[[np.ndarray], np.ndarray], norms: Callable[[], np.ndarray]
) -> None:
    """Answer `central_processor`, if the centre begins it.

    `adjoint(r)` gives A_p^H r (K_p,), and `norms()` the squared column norms (K_p,).
    """
    if rough := await node.expect(RoughTarget):
        peak = penalty.peak(adjoint(rough.residual))
        await node.reply(RoughPeak(peak, penalty.peak(-np.sqrt(norms()))))
    if target := await (node.expect(ContendersTarget) if rough else node.expect(Target)):
        await node.reply(Peak(penalty.peak(adjoint(target.residual))))


async def central_processor(node: Node, residual: np.ndarray, is_coded: bool) -> float:
    """Return max |A^H residual| / w over the penalised columns, for a `residual` (N,).

    With few bits, all get a rough vector, and only those who may then hold the maximum get the exact one.
    """
    if not is_coded:
        node.broadcast(Target(residual))
        return (await node.sum(Peak)).peak
    missed = residual - node.broadcast(RoughTarget(residual)).residual
    rough = await node.gather(RoughPeak)
    peaks, reaches = np.array([(each.peak, each.reach) for each in rough.values()]).T
    margins = reaches * (inner(missed, missed) ** 0.5 + _ROUNDING * inner(residual, residual) ** 0.5)
    contenders = np.flatnonzero(~(peaks + margins < (peaks - margins).max())).tolist()
    node.scatter(dict.fromkeys(contenders, ContendersTarget(residual)))
    return (await node.sum(Peak)).peak
