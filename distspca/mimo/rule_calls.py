"""Calls a user's power rule for each base station of a batch, and checks what it returns.

A batch's arrays are padded and packed, with a row for each user. A rule sees one cell, in plain shapes.
"""

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from distspca.core.users_code import users_code
from distspca.errors import InputError
from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import adjoint, from_modes
from distspca.mimo.model.cells import ALL, Batch, Selection
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.rules import BaseStation, PerUser, Rule

_SLACK = 1e-9  # by this share of the budget a response may miss a limit; the final check of a run allows ten times that
_ROUNDING = 1e-14  # a negative eigenvalue within this share of the budget is too small to upset any receiver


class _Fault(Exception):
    """What is wrong with a response, as the end of a sentence that begins "it returned"."""


class Cell:
    """One base station of a batch, on power gains. Its users are the batch's `rows`.

    `links`, (K, F), are its gains to all users. `mask`, (F,), is in watts.
    """

    def __init__(
        self, index: int, rows: np.ndarray, users: np.ndarray, links: PerUser, budget: float, mask: np.ndarray | None
    ) -> None:
        self.index, self.rows, self.users, self.budget = index, rows, users, budget
        self.direct = _stacked(links[user] for user in users)
        others = [link for user, link in enumerate(links) if user not in users]
        self.cross = _stacked(others) if others else np.asarray(links[0])[None][:0]
        self.mask = None if mask is None else np.tile(mask, (len(users), 1))

    def plain(self, rows: np.ndarray) -> np.ndarray:
        """Return this cell's part of a batch's variables or prices, (users, V), shaped as a rule sees it."""
        return np.asarray(rows[self.rows])

    def disturbance(self, interference: np.ndarray) -> PerUser:
        """Return each user's interference plus noise, from the batch's interference, (users, S)."""
        return np.asarray(1 + interference[self.rows])

    def packed(self, response: np.ndarray) -> np.ndarray:
        """Return a response, shaped as `plain` gives it, as rows of the batch. Raise `_Fault` if it is not allowed."""
        assert self.mask is not None
        slack, powers = _SLACK * self.budget, response.real
        self._refuse_users(abs(response.imag) > slack, "a complex power")
        self._refuse_users(powers < -slack, "a negative power")
        self._refuse_users(powers > self.mask + slack, "a power above the mask")
        self._refuse_excess(powers.sum())
        return np.asarray(np.clip(powers, 0, self.mask))

    def _refuse_users(self, is_wrong: np.ndarray, what: str) -> None:
        for user in self.users[is_wrong.reshape(len(self.users), -1).any(axis=1)]:
            raise _Fault(f"{what} for user {user + 1}")

    def _refuse_excess(self, spent: float) -> None:
        if spent > (1 + _SLACK) * self.budget:
            raise _Fault(f"{spent:.10g} W in all, which is over the budget of {self.budget:.10g} W")


class MatrixCell(Cell):
    """One base station of a batch, on channel matrices. `links`, (K, F, N, M), are padded."""

    def __init__(
        self, channel: InterferenceChannel, station: int, rows: np.ndarray, users: np.ndarray, links: np.ndarray
    ) -> None:
        self._channel, self._tx = channel, int(channel.tx[station])
        cropped = [self._cropped(link, rx, self._tx) for link, rx in zip(links, channel.rx)]
        index, budget = int(channel.cells.numbers[station]), float(channel.budgets[station])
        super().__init__(index, rows, users, cropped, budget, None)

    def plain(self, rows: np.ndarray) -> np.ndarray:
        matrices = unpack(rows[self.rows], self._channel.carriers)
        return np.array([self._cropped(each, self._tx, self._tx) for each in matrices])

    def disturbance(self, interference: np.ndarray) -> PerUser:
        matrices, sizes = unpack(interference[self.rows], self._channel.carriers), self._channel.rx[self.users]
        return _stacked(self._cropped(each, rx, rx) + np.eye(rx) for each, rx in zip(matrices, sizes))

    def packed(self, response: np.ndarray) -> np.ndarray:
        slack, tx, (_, carriers, _, padded_tx) = _SLACK * self.budget, self._tx, self._channel.shape
        self._refuse_users(abs(response - adjoint(response)) > slack, "a covariance that is not Hermitian")
        response = (response + adjoint(response)) / 2
        values, vectors = np.linalg.eigh(response)
        self._refuse_users(values < -slack, "a covariance that is not positive semidefinite")
        self._refuse_excess(values.sum())
        if values.min() < -_ROUNDING * self.budget:
            response = from_modes(vectors, np.maximum(values, 0))
        padded = np.zeros((len(response), carriers, padded_tx, padded_tx), complex)
        padded[..., :tx, :tx] = response.reshape(len(response), carriers, tx, tx)
        return pack(padded)

    def _cropped(self, matrices: np.ndarray, rows: int, columns: int) -> np.ndarray:
        """Remove the padding of (F, n, m), and the axis of carriers if the caller's channels have none."""
        return matrices[:, :rows, :columns].reshape(*self._channel.carrier_axis, rows, columns)


class RuleCalls:
    """A rule, and the base stations of one batch that it responds for. `weights` are those of the batch's users."""

    def __init__(self, rule: Rule, cells: list[Cell], weights: np.ndarray) -> None:
        self._rule, self._cells, self._weights = rule, cells, weights

    @classmethod
    def on_channel(
        cls,
        rule: Rule,
        batch: Batch,
        outgoing: np.ndarray,
        channel: InterferenceChannel,
        weights: np.ndarray,
        as_gains: bool = False,
    ) -> Self:
        """Take the matrices from `outgoing`, (stations, C). With `as_gains` the rule sees them as power gains."""
        cells: list[Cell] = []
        for station, links in zip(batch.stations.tolist(), outgoing.reshape(-1, *channel.shape)):
            rows = np.flatnonzero(batch.serving == station)
            if as_gains:
                index, budget = int(channel.cells.numbers[station]), float(channel.budgets[station])
                no_mask = np.full(channel.carriers, np.inf)
                cells.append(Cell(index, rows, batch.users[rows], abs(links[:, :, 0, 0]) ** 2, budget, no_mask))
            else:
                cells.append(MatrixCell(channel, station, rows, batch.users[rows], links))
        return cls(rule, cells, weights)

    def respond(
        self,
        point: np.ndarray,
        interference: np.ndarray,
        rates: np.ndarray,
        price: np.ndarray | None,
        users: Selection = ALL,
        extend: Callable[[BaseStation, Cell], BaseStation] = lambda station, cell: station,
    ) -> np.ndarray:
        """Return the rule's response for these users, (users, V). The arrays have a row for each user of the batch.

        `price` is None where no prices are exchanged. `extend` adds what else the problem tells a base station.
        """
        response, is_asked = point.copy(), np.zeros(len(point), bool)
        is_asked[users] = True
        for cell in self._cells:
            if not is_asked[cell.rows[0]]:
                continue
            current = cell.plain(point)
            station = BaseStation(
                index=cell.index,
                users=cell.users.copy(),
                cross=cell.cross,
                R=cell.disturbance(interference),
                rates=rates[cell.rows],
                weights=self._weights[cell.rows],
                budget=cell.budget,
                mask=None if cell.mask is None else cell.mask.copy(),
                _direct=cell.direct,
                _point=current,
                _price=None if price is None else cell.plain(price),
            )
            response[cell.rows] = self._answer(extend(station, cell), cell, current.shape)
        return np.asarray(response[users])

    def _answer(self, station: BaseStation, cell: Cell, shape: tuple[int, ...]) -> np.ndarray:
        where = f"the rule {self._rule.name}, at base station {cell.index + 1} (counting from 1),"
        with users_code(where, self._rule.is_command):
            answer = self._rule(station)
        try:
            return cell.packed(_as_array(answer, shape))
        except _Fault as fault:
            raise InputError(f"{where} returned {fault}") from None


def _as_array(answer: object, shape: tuple[int, ...]) -> np.ndarray:
    """Return an answer as a finite array of this shape. The axis of users may be left out where there is one user."""
    if answer is None:
        raise _Fault(f"None, not an array of shape {shape}")
    try:
        response = np.array(answer, complex)
    except (TypeError, ValueError):
        raise _Fault(f"a {type(answer).__name__} that is not an array of numbers of shape {shape}") from None
    if shape not in (response.shape, (1, *response.shape)):
        raise _Fault(f"an array of shape {response.shape}, not {shape}")
    if not np.isfinite(response).all():
        raise _Fault("NaN or infinity")
    return response.reshape(shape)


def _stacked(arrays: Iterable[np.ndarray]) -> PerUser:
    """Return read-only copies: as one array, or as a tuple if their shapes differ."""
    copies = [np.array(each) for each in arrays]
    stacked = np.array(copies) if len({each.shape for each in copies}) <= 1 else tuple(copies)
    for each in stacked if isinstance(stacked, tuple) else [stacked]:
        each.setflags(write=False)
    return stacked
