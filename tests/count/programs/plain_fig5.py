"""STELA by the protocol of Fig. 5, in plain mpi4py. Arguments: an .npz file with A and b, mu, and the updates."""

import sys

import numpy as np
from mpi4py import MPI

from distspca import mark_iteration

comm = MPI.COMM_WORLD
centre = comm.size - 1
with np.load(sys.argv[1]) as data:
    A, b = data["A"], data["b"]
mu, updates = float(sys.argv[2]), int(sys.argv[3])
blocks = np.array_split(A, centre, axis=1)
counts, is_centre = [block.shape[1] for block in blocks] + [0], comm.rank == centre
own = np.zeros((len(b), 0)) if is_centre else blocks[comm.rank]


def gathered(part):
    whole = np.empty(A.shape[1]) if is_centre else None
    comm.Gatherv(part, [whole, counts] if is_centre else None, root=centre)
    return whole


def gradient_at(residual):
    comm.Bcast(residual, root=centre)
    return gathered(own.T @ residual)


def product_with(x):
    part, product = np.empty(own.shape[1]), np.empty(len(b))
    comm.Scatterv([x, counts] if is_centre else None, part, root=centre)
    comm.Reduce(own @ part, product, root=centre)
    return product


norms, x, residual, direction = gathered((own**2).sum(axis=0)), np.zeros(A.shape[1]), -b, None
for _ in range(updates):
    gradient = gradient_at(residual)
    if is_centre:
        shifted = norms * x - gradient
        direction = np.sign(shifted) * np.maximum(abs(shifted) - mu, 0) / norms - x
    product = product_with(direction)
    if is_centre:
        slope = residual @ product + mu * (abs(x + direction).sum() - abs(x).sum())
        step = np.clip(-slope / (product @ product), 0, 1)
        x, residual = x + step * direction, residual + step * product
        mark_iteration(abs(direction).max(), residual @ residual / 2 + mu * abs(x).sum())
gradient_at(residual)  # the stopping test of the last iterate
gradient_at(product_with(x) - b)  # the certificate, from a rebuilt residual
comm.Bcast(np.zeros(0), root=centre)
