"""The paper's random problem: Gaussian A with unit rows, b = A x + noise, for a sparse Gaussian x."""

from dataclasses import dataclass

import numpy as np

from distspca.core import checks, memory
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.lasso.footprint import node_bytes
from distspca.lasso.model.problem import Problem, split_columns
from distspca.net.messages.kinds import steps_of
from distspca.net.runtime.protocol import Protocol, hosted_workers
from distspca.protocol import REAL, Broadcast, Node, Step, Summed, array, complete

_X, _NOISE, _COLUMNS = range(3)  # each has a random stream of its own under the seed


class RowSums(Summed, step=Step("data.row-sums", "data", "a block's share of the squared row norms and of A x")):
    """A block's squared row norms (N,), followed by its product with the true x (N,)."""

    sums: np.ndarray = array(REAL, "length")


class RowNorms(Broadcast, step=Step("data.row-norms", "data", "the row norms, and b where every node needs it")):
    """The row norms (N,) by which to divide A, followed in a mesh by b (N,)."""

    known: np.ndarray = array(REAL, "length")


@dataclass(frozen=True)
class Example:
    """A random problem with `rows` x `cols` entries in A. `density` is the share of nonzeros in the true x."""

    rows: int = 2000
    cols: int = 4000
    density: float = 0.1
    seed: int = 0
    noise_variance: float = 1e-4

    def __post_init__(self) -> None:
        checks.count("rows", self.rows)
        checks.count("cols", self.cols)
        checks.count("seed", self.seed, least=0)
        if checks.number("density", self.density) > 1:
            raise InputError(f"density is a share of the columns and at most 1, got {self.density:g}")
        checks.fits_in_memory(f"a column of {self.rows} rows", 8 * max(self.rows, self.cols))

    def true_x(self) -> np.ndarray:
        """Return the x (K,) from which b is made."""
        random = np.random.default_rng([self.seed, _X])
        x = np.zeros(self.cols)
        support = random.choice(self.cols, round(self.density * self.cols), replace=False)
        x[support] = random.standard_normal(len(support))
        return x

    def raw_columns(self, start: int, stop: int) -> np.ndarray:
        """Return columns `start` to `stop` of A before its rows are scaled, of shape (N, stop - start).

        Every column has a random stream of its own, so the matrix does not depend on how it is split.
        """
        columns = np.empty((stop - start, self.rows))
        # NumPy splits a seed into these words itself, but takes longer over that than over a short column.
        seed = int(self.seed)
        words = [seed >> shift & 0xFFFFFFFF for shift in range(0, seed.bit_length() or 1, 32)]
        key = np.array([*words, _COLUMNS, 0], np.uint32)
        for number, column in enumerate(columns, start):
            key[-1] = number
            np.random.Generator(np.random.SFC64(key)).standard_normal(out=column)
        return columns.T

    def distribute(self, session: Session, processors: int, has_centre: bool = True) -> Problem:
        """Generate the problem on all ranks together, and return this rank's part of it.

        Each local processor generates its own block, and the lead ends up with b. The messages are the `data` phase.
        """
        edges = split_columns(self.cols, processors)
        world = session.world
        own = hosted_workers(processors, has_centre, world.rank, world.size)
        width = sum(edges[node + 1] - edges[node] for node in own)
        size = 8 * (self.rows * width + self.cols) + node_bytes(self.rows, processors, len(own), has_centre)
        memory.fits_together(world, f"holding {self.rows} x {self.cols} of A on {processors:,} processors", size)
        x = self.true_x()

        async def program(node: Node) -> tuple[np.ndarray | None, np.ndarray | None]:
            block, sums = None, np.zeros(2 * self.rows)
            if node.index < processors:
                start, stop = edges[node.index : node.index + 2]
                block = self.raw_columns(start, stop)
                sums = np.concatenate([np.einsum("ij,ij->i", block, block), block @ x[start:stop]])
            if node.index == node.lead:
                if node.lead:
                    sums += (await node.sum(RowSums)).sums
                norms = np.sqrt(sums[: self.rows])
                noise = np.random.default_rng([self.seed, _NOISE]).normal(0, self.noise_variance**0.5, self.rows)
                known = np.concatenate([norms, sums[self.rows :] / norms + noise])
                node.broadcast(RowNorms(norms if has_centre else known))
            else:
                node.send(node.lead, RowSums(sums))
                del sums
                known = (await node.receive(node.lead, RowNorms)).known
            if block is not None:
                block /= known[: self.rows, None]
            return block, known[self.rows :] if len(known) > self.rows else None

        graph = complete(processors, centre=has_centre)
        held = session.distribute(Protocol(graph, steps_of(RowSums, RowNorms), program))
        blocks = {node: block for node, (block, _) in held.items() if block is not None}
        return Problem(self.rows, edges, blocks, next((b for _, b in held.values() if b is not None), None))

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole of A (N, K) and b (N,)."""
        problem = self.distribute(Session(), 1)
        assert problem.target is not None
        return np.asarray(problem.matrices[0]), problem.target
