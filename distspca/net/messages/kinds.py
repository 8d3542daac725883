"""Messages with named, typed fields. A step declares them once; both ends use the names, and `wire` packs them.

    class Residual(Broadcast, step=Step("S1.1", "iterate", "residual A x - b", "P x 8N")):
        r: Vector = array(VALUE, "N")
        mu: float = number()

Fields travel in the order declared, with no padding and no header. Put the widest first, to keep them aligned.
"""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, Literal, Self, dataclass_transform

import numpy as np

from distspca.net.runtime.protocol import STOP, Step

# VALUE is float64 or complex128, as the run's problem is; NARROW is its single-precision form.
Type = Literal["value", "narrow", "f8", "c16", "i8", "i4", "u1"]
VALUE: Type = "value"
NARROW: Type = "narrow"
REAL: Type = "f8"
COMPLEX: Type = "c16"
INDEX: Type = "i4"


@dataclass(frozen=True)
class Field:
    """How one field travels.

    `shape` is None for a number. Its entries are numbers, or the names of sizes. A size that the receiver does not
    know follows from the length of the message, so a message has at most one such.
    `when` names a size that is 0 or 1: the field travels only if it is 1, and otherwise arrives empty, or as 0.
    `codec` names the codec that may code the field, if the run has one of that name. Without, it is always exact.
    """

    type: Type
    shape: tuple[int | str, ...] | None
    when: str | None = None
    codec: str | None = None
    record: Callable[..., tuple[float, ...]] | None = None


def array(type: Type, *shape: int | str, when: str | None = None, codec: str | None = None) -> Any:
    return field(metadata={"field": Field(type, shape, when, codec)})


def number(type: Type = REAL, *, when: str | None = None, codec: str | None = None, default: object = MISSING) -> Any:
    return field(default=default, metadata={"field": Field(type, None, when, codec)})


def record(make: Callable[..., tuple[float, ...]], length: int | str, *, codec: str | None = None) -> Any:
    """The first `length` entries of a named tuple of reals."""
    return field(metadata={"field": Field(REAL, (length,), None, codec, make)})


@dataclass_transform(eq_default=False, field_specifiers=(array, number, record))
class Message:
    """A message from one node to another. One that `opens_iteration` begins the next iteration on its receiver."""

    step: ClassVar[Step]
    opens_iteration: ClassVar[bool] = False
    declared: ClassVar[dict[str, Field]]

    def __init_subclass__(cls, step: Step | None = None, opens_iteration: bool = False) -> None:
        if step is not None:
            cls.step, cls.opens_iteration = step, opens_iteration
            made: type = dataclass(eq=False)(cls)
            cls.declared = {each.name: each.metadata["field"] for each in fields(made)}


class Gathered(Message):
    """From the members to the centre, which gets each one's."""


class Summed(Message):
    """From the members to the centre, which gets their sum."""

    def plus(self, other: Self) -> Self:
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))


class Broadcast(Message):
    """The same from the centre to every member."""


class Scattered(Message):
    """From the centre, each member its own. One that is passed over still relays what is `answered_by` below it."""

    answered_by: ClassVar[type[Gathered | Summed] | None] = None


class Stop(Broadcast, step=STOP):
    pass


def steps_of(*kinds: type[Message]) -> list[Step]:
    return [kind.step for kind in kinds]
