"""Messages with named, typed fields. A step declares them once; both ends use the names, and `wire` packs them.

    class Residual(Broadcast, step=Step("S1.1", "iterate", "residual A x - b", "P x 8N")):
        r: Vector = array(VALUE, "N")
        mu: float = number()

Fields travel in the order declared, with no padding and no header. Put the widest first, to keep them aligned.
"""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from distspca.net.messages.steps import STOP, Step

# A field's type is a NumPy type code, or one of the first two of these.
VALUE = "value"  # float64 or complex128, as the run's problem is
NARROW = "narrow"  # its single-precision form
REAL = "f8"
INDEX = "i4"


@dataclass(frozen=True)
class Field:
    """How one field travels.

    `shape` is None for a number. Its entries are numbers, or the names of sizes. A size that the receiver does not
    know follows from the length of the message, so a message has at most one such.
    `when` names a size that is 0 or 1: the field travels only if it is 1, and otherwise arrives empty, or as 0.
    `codec` names the codec that may code the field, if the run has one of that name. Without, it is always exact.
    """

    type: str
    shape: tuple[int | str, ...] | None
    when: str | None = None
    codec: str | None = None
    record: Callable[..., tuple[float, ...]] | None = None


def array(type: str, *shape: int | str, when: str | None = None, codec: str | None = None) -> Any:
    """Declare a field as an array of a fixed type. Its `shape` has numbers, or the names of sizes.

    `when` names a size that is 0 or 1. The field is sent only if it is 1, and otherwise arrives empty. `codec` names
    the codec that codes the field, if the run has one of that name.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca import protocol as dp
    >>> class Rows(dp.Message, step=dp.Step("rows")):
    ...     rows: np.ndarray = dp.array(dp.REAL, "count", 3)
    """
    return field(metadata={"field": Field(type, shape, when, codec)})


def number(type: str = REAL, *, when: str | None = None, codec: str | None = None, default: object = MISSING) -> Any:
    """Declare a field as one number of this type.

    `when` and `codec` are as for `array`. A number that is not sent arrives as 0.

    Examples
    --------
    >>> from distspca import protocol as dp
    >>> class Level(dp.Message, step=dp.Step("level")):
    ...     level: int = dp.number("u1")
    """
    return field(default=default, metadata={"field": Field(type, None, when, codec)})


def record(make: Callable[..., tuple[float, ...]], length: int | str, *, codec: str | None = None) -> Any:
    """Declare a field as the first `length` entries of a named tuple of reals, which `make` builds again.

    Examples
    --------
    >>> from collections import namedtuple
    >>> from distspca import protocol as dp
    >>> Moments = namedtuple("Moments", "mean variance")
    >>> class Report(dp.Message, step=dp.Step("report")):
    ...     moments: Moments = dp.record(Moments, 2)
    """
    return field(metadata={"field": Field(REAL, (length,), None, codec, make)})


@dataclass_transform(eq_default=False, field_specifiers=(array, number, record))
class Message:
    """The base class of a kind of message that one node sends to another.

    A subclass declares its fields with `array`, `number` or `record`, and gives its `step` as a class keyword. With the
    class keyword `opens_iteration`, receiving the message begins the receiver's next iteration.
    """

    step: ClassVar[Step]
    opens_iteration: ClassVar[bool] = False
    declared: ClassVar[dict[str, Field]]
    layout: ClassVar[type | None] = None  # a subclass of `Layout`, for a kind that is packed in a way of its own

    def __init_subclass__(cls, step: Step | None = None, opens_iteration: bool = False) -> None:
        if step is not None:
            made: type = dataclass(eq=False)(cls)
            cls.step, cls.opens_iteration = step, opens_iteration  # on the class alone: a field may be called step too
            cls.declared = {each.name: each.metadata["field"] for each in fields(made)}

    def plus(self, other: Self) -> Self:
        """Return the sum of two messages of one kind, field by field."""
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))


KINDS: dict[str, type[Message]] = {}  # those of the user's latest run, by step, for messages that a checkpoint holds


class Gathered(Message):
    """A kind of message that each member sends to the centre, which receives them one by one."""


class Summed(Message):
    """A kind of message that each member sends to the centre, which receives their sum."""


class Broadcast(Message):
    """A kind of message that the centre sends to all members, with the same content for each."""


class Scattered(Message):
    """A kind of message that the centre sends to the members, with a content of its own for each.

    In a tree, a member that is sent none still relays the replies from below it. Their kind is `answered_by`.
    """

    answered_by: ClassVar[type[Gathered | Summed] | None] = None


class Stop(Broadcast, step=STOP):
    """The empty message by which the centre tells every member that the run is over."""


def steps_of(*kinds: type[Message]) -> list[Step]:
    """Return the step of each kind."""
    return [kind.step for kind in kinds]
