"""A multi-carrier single-antenna interference channel, checked and scaled to unit noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.vectors import digest
from distspca.errors import InputError
from distspca.mimo.keywords import OneOrEach
from distspca.mimo.maths import audit
from distspca.mimo.maths.budget import private
from distspca.mimo.model.attachment import attach
from distspca.mimo.model.cells import Cells
from distspca.mimo.model.channels import brief, check_snr
from distspca.mimo.model.padding import Padding
from distspca.mimo.search.starts import NOTHING, random_shares
from distspca.mimo.search.symmetry import Received, Symmetry, spending
from distspca.mimo.search.uneven import UnevenStarts
from distspca.net.state import Saved


def checked_gains(given: object) -> np.ndarray:
    """Return the caller's power gains as an array, (users, base stations, carriers), or refuse them."""
    gains = checks.finite("gains", given)
    if gains.ndim != 3 or not gains.size:
        raise InputError(f"gains must have shape (users, base stations, carriers), but has shape {gains.shape}")
    if gains.dtype.kind == "c" or gains.min() < 0:
        raise InputError("gains are power gains, real and not negative; for a frequency response h give |h|^2")
    return gains


@dataclass(frozen=True)
class CarrierChannel:
    """The paper's multi-carrier model, in which transmitter k serves receiver k.

    `gains[k, j, n]` is the power gain from transmitter j to receiver k on carrier n, over that receiver's noise.
    `budgets` and `noise`, (K,), and `mask`, (K, carriers), are in watts.
    """

    cells: Cells
    gains: np.ndarray
    budgets: np.ndarray
    noise: np.ndarray
    mask: np.ndarray
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, gains: np.ndarray, power: OneOrEach, noise: OneOrEach, mask: object, serving: ArrayLike | None = None
    ) -> "CarrierChannel":
        """Make the channel from checked gains, (K, K, carriers). A given `serving` pairs user k with transmitter k."""
        users, _, carriers = gains.shape
        budgets = checks.one_each("power", power, users, "transmitters", positive=True)
        noise = checks.one_each("noise", noise, users, "users", positive=True)
        check_snr((gains.max(axis=2) * budgets / noise[:, None]).max())
        limits = np.full((users, carriers), np.inf)
        if mask is not None:
            mask = checks.finite("mask", mask)
            if (
                mask.dtype.kind == "c"
                or mask.min() < 0
                or mask.shape not in ((), (carriers,), (1, carriers), limits.shape)
            ):
                raise InputError(
                    f"the mask must be powers that are not negative: one, one for each of the {carriers} carriers, "
                    f"or of shape {limits.shape}; got shape {mask.shape}"
                )
            limits[:] = mask
        _, notes = attach(serving, gains.sum(axis=2) * budgets, carriers=carriers)
        return cls(Cells.one_to_one(users), gains / noise[:, None, None], budgets, noise, limits, notes)

    @property
    def carriers(self) -> int:
        """The number of carriers."""
        return int(self.mask.shape[1])

    def first_start(self, given: object) -> np.ndarray:
        """Return the first powers, (K, carriers): the caller's, or each budget spread evenly."""
        if given is None:
            return np.asarray(np.minimum(self.budgets[:, None] / self.carriers, self.mask))
        powers = checks.finite("Q0", given)
        if powers.shape != self.mask.shape or powers.dtype.kind == "c" or powers.min() < 0:
            raise InputError(f"with gains, Q0 must be powers of shape {self.mask.shape}, none negative")
        slack = 1 + 1e-5  # it may have been through single precision
        for k in np.flatnonzero((powers.sum(axis=1) > slack * self.budgets) | (powers > slack * self.mask).any(axis=1)):
            raise InputError(f"Q0[{k}] must be within the power budget and the mask")
        return np.asarray(np.minimum(powers * private(self.budgets).shrinkage(powers.sum(axis=1))[:, None], self.mask))

    def random_start(self, seed: int, number: int) -> np.ndarray:
        """Return the powers, (K, carriers), of the random start with this number."""
        return np.asarray(
            self.first_start(None) * random_shares(np.random.default_rng([seed, number]), *self.mask.shape)
        )

    def lacks_streams(self, start: np.ndarray) -> np.ndarray:
        """Return for each user whether `start` sends nothing on a carrier that it could use."""
        is_usable = (np.einsum("kkn->kn", self.gains) > 0) & (self.mask > 0)
        return np.asarray((is_usable & (start <= NOTHING * np.minimum(self.mask, self.budgets[:, None]))).any(axis=1))

    def uneven_starts(self, first: np.ndarray, weights: np.ndarray, has_zeros: bool) -> UnevenStarts:
        """Return the starts that follow `first` if it is symmetric, or has zeros that the method keeps."""

        def draw(random: np.random.Generator, shares: np.ndarray) -> np.ndarray:
            return np.asarray(np.minimum(shares * self.first_start(None), self.mask))

        powers, headroom = spending(first, self.budgets, self.cells.serving)
        in_the_end = partial(Received.of, self.gains, powers * headroom[:, None])
        at_start = partial(Received.of, self.gains, powers)
        symmetry = Symmetry(at_start().sinr, at_start, in_the_end, weights)
        return UnevenStarts(symmetry, self.cells.serving, draw, np.ones(self.carriers), has_zeros)

    def outgoing(self) -> np.ndarray:
        """Return a row for each transmitter: its gains to all receivers."""
        return self.gains.swapaxes(0, 1).reshape(self.cells.stations, -1)

    def with_outgoing(self, outgoing: np.ndarray) -> "CarrierChannel":
        """Return the same network with other gains, given as `outgoing` gives them."""
        return replace(self, gains=outgoing.reshape(self.gains.shape).swapaxes(0, 1))

    def link_strengths(self, station: int, outgoing: np.ndarray) -> np.ndarray:
        """Return what a transmitter's full power, spread evenly, brings to each receiver, over the noise, (K,)."""
        return np.asarray(outgoing.reshape(self.mask.shape).mean(axis=1) * self.budgets[station] / self.carriers)

    def padding(self) -> Padding:
        """Return masks that hide nothing, since all links have the same carriers."""
        return Padding.none(self.cells.stations, self.mask.shape[1], self.mask.size)

    def legend(self) -> str:
        """Return the sizes S, V and C in words, for the formulas of the traffic."""
        return f"S = V = carriers = {self.mask.shape[1]}, C = K S = {self.mask.size}"

    def solution(self, points: np.ndarray) -> Saved:
        """Return a result's `p`, `powers` and `serving`, from the powers, (K, carriers)."""
        return {"p": points, "powers": points.sum(axis=1), "serving": self.cells.serving}

    def fault(self, powers: np.ndarray, rates: np.ndarray) -> str | None:
        """Return what is wrong with this solution and its rates in nats, if anything."""
        fault = audit.power_fault(powers, 0.0, np.minimum(self.mask, self.budgets[:, None]))
        if fault := fault or audit.power_fault(powers.sum(axis=1), 0.0, self.budgets):
            return fault
        return audit.rate_fault(rates, self.rates(powers), 0.0)

    def rates(self, powers: np.ndarray) -> np.ndarray:
        """Return the rates in nats, (K,), that these powers, (K, carriers), give."""
        interference = np.einsum("kj,kjn,jn->kn", 1 - np.eye(self.cells.stations), self.gains, powers)
        return np.asarray(np.log1p(np.einsum("kkn,kn->kn", self.gains, powers) / (1 + interference)).sum(axis=1))

    def describe(self) -> Saved:
        """Return the parameters that a result records of the channel."""
        mask = None if np.isinf(self.mask).all() else digest(self.mask)
        sizes = {"cells": self.cells.stations, "carriers": self.mask.shape[1]}
        return sizes | {"power": brief(self.budgets), "noise": brief(self.noise), "mask": mask}
