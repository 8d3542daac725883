"""Arrays are padded to the largest antenna counts, so that a batch is one array. Messages carry no padding."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from distspca.mimo.model.cells import ALL, Selection
from distspca.protocol import Message

M = TypeVar("M", bound=Message)
NOT_SENT = np.zeros(0)  # the value of a field that does not travel in this run


class Mask:
    """Removes and restores the padding of one array. `is_real[i]` marks the entries of row i that are not padding."""

    def __init__(self, is_real: np.ndarray) -> None:
        self.is_real = is_real
        self._has_padding = not is_real.all()

    def crop(self, rows: np.ndarray, which: Selection) -> np.ndarray:
        """Return the real entries of `rows`, which are the rows `which`, end to end."""
        return rows[self.is_real[which]] if self._has_padding else rows.ravel()

    def pad(self, entries: np.ndarray, which: Selection) -> np.ndarray:
        """Undo `crop`."""
        if not self._has_padding:
            return entries.reshape(-1, self.is_real.shape[1])
        is_real = self.is_real[which]
        rows = np.zeros(is_real.shape, entries.dtype)
        rows[is_real] = entries
        return rows


@dataclass(frozen=True)
class Padding:
    """The masks of the users' receive matrices and variables, and of the base stations' outgoing channels."""

    users: Mask
    variables: Mask
    channels: Mask

    @classmethod
    def none(cls, count: int, width: int, coefficients: int) -> "Padding":
        """Return the masks for `count` alike links, whose variables and interference have `width` entries."""
        return cls(*(Mask(np.ones((count, size), bool)) for size in (width, width, coefficients)))

    def sizes(self, users: np.ndarray) -> dict[str, int]:
        """Return the sizes U and S of a message that concerns these users."""
        return {"U": len(users), "S": int(self.users.is_real[users].sum())}

    def crop(self, kind: type[M], message: Message, users: np.ndarray) -> M:
        """Return `message`, which has a row for each of these users, as a `kind` that is ready to travel."""
        fields = zip(kind.declared.values(), vars(message).values())
        return kind(
            *[self.users.crop(rows, users) if each.shape == ("S",) and rows.size else rows for each, rows in fields]
        )

    def join(self, kind: type[M], parts: Sequence[Message], users: Selection) -> M:
        """Join cropped messages, which concern these users in this order, into one with a row for every user.

        The rows of other users are zero. A field that the parts lack was not sent.
        """
        tables: list[np.ndarray] = []
        for name, field in kind.declared.items():
            if not getattr(parts[0], name, NOT_SENT).size:
                tables.append(NOT_SENT)
                continue
            rows = np.concatenate([getattr(part, name) for part in parts])
            if field.shape == ("S",):
                rows = self.users.pad(rows, users)
            if users is ALL:
                tables.append(rows)
                continue
            table = np.zeros((len(self.users.is_real), *rows.shape[1:]))
            table[users] = rows
            tables.append(table)
        return kind(*tables)


def rows_of(message: M, users: np.ndarray) -> M:
    """Return the part that concerns these users, of a message with a row for every user."""
    return type(message)(*[rows[users] if rows.size else rows for rows in vars(message).values()])
