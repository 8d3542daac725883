"""Finding max |A^H b| / w, of which a mu given as a ratio is a share. It is exact at any number of bits."""

from collections.abc import Callable

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso.model.penalty import Penalty
from distspca.net.messages.kinds import VALUE, Broadcast, Gathered, Scattered, Summed, array, number
from distspca.net.messages.steps import Step
from distspca.net.node import Node

ROUGH_BITS = 10  # few enough to be cheap, and enough to rule out most processors


class Target(Broadcast, step=Step("setup.target", "setup", "-b, for a mu given as a ratio", "P x 8N")):
    residual: np.ndarray = array(VALUE, "N")


class Peak(Summed, step=Step("setup.peak", "setup", "max |A_p^T b|", "P x 8")):
    peak: float = number()

    def plus(self, other: "Peak") -> "Peak":
        return Peak(float(np.maximum(self.peak, other.peak)))


class RoughTarget(Broadcast, step=Step("setup.rough-target", "setup", "-b on a grid, for a mu given as a ratio")):
    residual: np.ndarray = array(VALUE, "N", codec="rough")


class RoughPeak(Gathered, step=Step("setup.rough-peak", "setup", "max |A_p^T b| on that, and its longest column")):
    peak: float = number()
    reach: float = number()  # the most that the peak moves when b moves by 1


class ContendersTarget(Scattered, step=Target.step):
    answered_by = Peak
    residual: np.ndarray = array(VALUE, "N")


MESSAGES = (RoughTarget, RoughPeak, Target, Peak)


async def local_processor(
    node: Node, penalty: Penalty, adjoint: Callable[[np.ndarray], np.ndarray], norms: Callable[[], np.ndarray]
) -> None:
    """Answers if the centre asks."""
    if rough := await node.expect(RoughTarget):
        peak = penalty.peak(adjoint(rough.residual))
        await node.reply(RoughPeak(peak, penalty.peak(-np.sqrt(norms()))))
    if target := await (node.expect(ContendersTarget) if rough else node.expect(Target)):
        await node.reply(Peak(penalty.peak(adjoint(target.residual))))


async def central_processor(node: Node, residual: np.ndarray, is_coded: bool) -> float:
    """With few bits, all get a rough b, and only those who may then hold the maximum get the exact one."""
    if not is_coded:
        node.broadcast(Target(residual))
        return (await node.sum(Peak)).peak
    missed = residual - node.broadcast(RoughTarget(residual)).residual
    peaks, reaches = np.array([(each.peak, each.reach) for each in (await node.gather(RoughPeak)).values()]).T
    margins = reaches * (inner(missed, missed) ** 0.5 + 1e-12 * inner(residual, residual) ** 0.5)
    contenders = np.flatnonzero(~(peaks + margins < (peaks - margins).max())).tolist()
    node.scatter(dict.fromkeys(contenders, ContendersTarget(residual)))
    return (await node.sum(Peak)).peak
