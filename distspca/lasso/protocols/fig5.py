"""Fig. 5 of Yang and Pesavento, "A Unified Successive Pseudo-Convex Approximation Framework".

A has N rows and K columns, and local processor p holds K_p of them as A_p. The comments name the figure's steps.
What comes before the first update and after the last is in `around_fig5`.
`expect` waits for the centre's next message, and gives None if that is of another kind, which it leaves there.
"""

import numpy as np

from distspca.core.result import Status
from distspca.lasso.methods.method import Iterate, Method
from distspca.lasso.model.operator import Operator
from distspca.lasso.model.stopping import StoppingTest
from distspca.protocol import VALUE, Broadcast, Gathered, Node, Scattered, Step, Summed, array


class Residual(Broadcast, step=Step("S1.1", "iterate", "residual A x - b", "P x 8N"), opens_iteration=True):
    residual: np.ndarray = array(VALUE, "N", codec="residual")


class Gradient(Gathered, step=Step("S1.2", "iterate", "gradient A_p^T (A x - b)", "8K in P")):
    gradient: np.ndarray = array(VALUE, "K_p", codec="gradient")


class Direction(Scattered, step=Step("S2.1", "iterate", "direction B x_p - x_p", "8K in P")):
    direction: np.ndarray = array(VALUE, "K_p", codec="direction")


class Product(Summed, step=Step("S2.2", "iterate", "product A_p (B x_p - x_p)", "P x 8N")):
    product: np.ndarray = array(VALUE, "N", codec="product")


async def local_processor(node: Node, A_p: Operator) -> None:
    """Answer the centre until it sends no further residual. This node holds A_p (N, K_p), and nothing else."""
    while s11 := await node.expect(Residual):  # S1.1
        await node.reply(Gradient(A_p.adjoint(s11.residual)))  # S1.2
        if s21 := await node.expect(Direction):  # S2.1, unless that gradient has ended the updates
            await node.reply(Product(A_p.apply(s21.direction)))  # S2.2


async def central_processor(node: Node, at: Iterate, method: Method, test: StoppingTest, parts: list[slice]) -> Status:
    """Update `at` until the test says stop, and return its status.

    This node holds x (K,) and the residual (N,), never A. `parts[p]` are the columns of A_p.
    """
    while True:
        node.begin_iteration()
        node.broadcast(Residual(at.residual))  # S1.1
        at.take_gradient((await node.gather_parts(Gradient)).gradient)  # S1.2 and S1.3, (52b)
        if status := test.check(at.residual, at.sums, at.x, is_stuck=at.sums.squared_move == 0):
            return status

        direction = method.direction(at)  # S1.4 and S1.5, (48) and (49)
        node.scatter_parts(Direction(direction), parts)  # S2.1
        product = (await node.sum(Product)).product  # S2.2 and S2.3, (52a)
        move = await method.move(at, direction, product)  # S2.4, (50)
        at.x = at.x + move.of_x  # S3.1
        at.residual = at.residual + move.of_residual  # S3.2, (51)
        test.monitor.count_update()
