"""Solves a small least-squares problem with each solver of pylops-mpi. Rank 0 prints a digest of each answer."""

import numpy as np
import pylops
import pylops_mpi
from mpi4py import MPI
from pylops_mpi.optimization.basic import cg, cgls
from pylops_mpi.optimization.sparsity import fista, ista

comm = MPI.COMM_WORLD
np.random.seed(0)  # ista and fista find their step from a random start
block = np.random.default_rng(comm.rank).standard_normal((12, 8))
stacked = pylops_mpi.MPIVStack([pylops.MatrixMult(block)])
diagonal = pylops_mpi.MPIBlockDiag([pylops.MatrixMult(block.T @ block)])
smooth = pylops_mpi.MPIFirstDerivative(8 * comm.size, dtype=float)

BROADCAST, SCATTER = pylops_mpi.Partition.BROADCAST, pylops_mpi.Partition.SCATTER
for solver, operator, partition in [
    (cg, diagonal, SCATTER),
    (cgls, stacked, BROADCAST),
    (cgls, smooth, SCATTER),
    (ista, diagonal, SCATTER),
    (fista, stacked, BROADCAST),
]:
    x = pylops_mpi.DistributedArray.to_dist(np.arange(float(operator.shape[1])), partition=partition)
    answer = solver(operator, operator @ x, x0=x.zeros_like(), niter=10)[0].asarray()
    if comm.rank == 0:
        print(f"{np.linalg.norm(answer):.6g}")
