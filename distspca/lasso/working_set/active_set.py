"""An exact active-set solver on a Gram matrix, for real data on which coordinate descent crawls."""

import numpy as np

from distspca.net.kernels.compiling import kernel

Array = np.ndarray
# Keeps the factor positive for dependent columns. The step is then long, and ends where an entry reaches zero.
_RIDGE = 1e-12
_STEPS_A_COLUMN, _SPARE_STEPS = 20, 100  # far more than a solve needs; the limit ends a cycle that rounding causes


@kernel
def _append(factor: Array, gram: Array, active: Array, size: int, k: int) -> None:
    """Extend the Cholesky factor of the active columns' Gram matrix by column k."""
    row, pivot = factor[size], gram[k, k] + _RIDGE
    for i in range(size):
        above, total = factor[i], gram[k, active[i]]
        for j in range(i):
            total -= above[j] * row[j]
        row[i] = total / above[i]
        pivot -= row[i] ** 2
    row[size] = np.sqrt(max(pivot, _RIDGE))
    active[size] = k


@kernel
def _remove(factor: Array, active: Array, size: int, position: int) -> None:
    """Drop one column, and restore the triangle by plane rotations."""
    cosines, sines = np.empty(size), np.empty(size)
    for i in range(position, size - 1):
        active[i] = active[i + 1]
        row, below = factor[i], factor[i + 1]
        for j in range(i + 2):
            row[j] = below[j]
        for j in range(position, i):
            row[j], row[j + 1] = (
                cosines[j] * row[j] + sines[j] * row[j + 1],
                cosines[j] * row[j + 1] - sines[j] * row[j],
            )
        length = np.hypot(row[i], row[i + 1])
        cosines[i], sines[i], row[i] = row[i] / length, row[i + 1] / length, length


@kernel
def _solve(factor: Array, size: int, vector: Array) -> None:
    """Overwrite the first `size` entries of `vector` by the solution of L L^T z = vector, L being the factor."""
    for i in range(size):
        row, total = factor[i], vector[i]
        for j in range(i):
            total -= row[j] * vector[j]
        vector[i] = total / row[i]
    for i in range(size - 1, -1, -1):
        row = factor[i]
        vector[i] = solved = vector[i] / row[i]
        for j in range(i):
            vector[j] -= solved * row[j]


@kernel
def minimise(
    gram: Array, gradient: Array, thresholds: Array, start: Array, positive: bool, move: Array, goal: float
) -> None:
    """Improve `move`, in place, for gradient . move + move . gram move / 2 + sum thresholds |start + move|.

    `gram` is (n, n), and the other arrays are (n,). It returns when the violations have a norm of at most `goal`.
    Newton steps keep the signs fixed, and end where an entry reaches zero. After a whole one the worst violator enters.
    If `positive`, start + move is not negative on entry, and stays so.
    """
    count = len(start)
    factor, active, size = np.empty((count, count)), np.empty(count, np.int64), 0
    signs, slope, step = np.sign(start + move), gradient.copy(), np.empty(count)
    for k in range(count):
        for j in range(count):
            slope[j] += move[k] * gram[k, j]
        if signs[k] != 0:
            _append(factor, gram, active, size, k)
            size += 1
    for _ in range(_STEPS_A_COLUMN * count + _SPARE_STEPS):
        for i in range(size):
            step[i] = -slope[active[i]] - thresholds[active[i]] * signs[active[i]]
        _solve(factor, size, step)
        length, blocking = 1.0, -1
        for i in range(size):
            k = active[i]
            has_corner = positive or thresholds[k] > 0
            if has_corner and step[i] * signs[k] < 0 and abs(start[k] + move[k]) < length * abs(step[i]):
                length, blocking = abs(start[k] + move[k]) / abs(step[i]), i
        for i in range(size):
            row, change = gram[active[i]], length * step[i]
            move[active[i]] += change
            for j in range(count):
                slope[j] += change * row[j]
        if blocking >= 0:
            move[active[blocking]], signs[active[blocking]] = -start[active[blocking]], 0
            _remove(factor, active, size, blocking)
            size -= 1
            continue
        worst, entering, violation = 0.0, -1, 0.0
        for k in range(count):
            excess = (-slope[k] if positive else abs(slope[k])) - thresholds[k]
            if signs[k] == 0 and excess > 0:
                violation += excess**2
                if excess > worst:
                    worst, entering = excess, k
        if violation <= goal**2:
            return
        signs[entering] = -np.sign(slope[entering])
        _append(factor, gram, active, size, entering)
        size += 1
