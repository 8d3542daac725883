"""Messages that are declared by their annotations alone. Each array travels in the type and shape that it has.

Those types and shapes, the message's *form*, belong to the envelope, as MPI's own count and datatype do.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, field, replace
from dataclasses import Field as DataclassField
from inspect import cleandoc, get_annotations
from numbers import Complex, Integral, Real
from operator import attrgetter
from types import new_class
from typing import TypeVar, cast, dataclass_transform, get_origin, overload

import numpy as np

from distspca.errors import InputError
from distspca.net.messages.codec import Codec
from distspca.net.messages.kinds import Field, Message, array, number
from distspca.net.messages.payloads import Form, described, form_of
from distspca.net.messages.steps import Step
from distspca.net.messages.wire import Layout, M, Sizes

T = TypeVar("T")
_ANY_ARRAY = Field("any", ())
_NUMBERS = {float: Field("f8", None), int: Field("i8", None), complex: Field("c16", None), bool: Field("?", None)}
_ACCEPTED = {"f8": (Real, np.bool_), "i8": (Integral, np.bool_), "c16": (Complex, np.bool_), "?": (bool, np.bool_)}
_OPEN = -1  # in a form: the length that follows from the size of the payload
_MOST_FORMS = 256


@overload
def message(declaration: type[T], /) -> type[T]: ...


@overload
def message(*, phase: str = "iterate") -> Callable[[type[T]], type[T]]: ...


@dataclass_transform(eq_default=False, field_specifiers=(array, number))
def message(declaration: type[T] | None = None, /, *, phase: str = "iterate") -> object:
    """Declare a kind of message. The class's annotations are its fields, and its name is its step in the ledger.

    A field is an `np.ndarray` of any shape and numeric type, a `float`, an `int`, a `complex` or a `bool`. A message
    costs the bytes of its fields and no more: those of each array, 8 for a float or an int, 16 for a complex number
    and 1 for a bool. The first line of the class's docstring is shown beside its counts.

    Parameters
    ----------
    phase : {'iterate', 'setup', 'finish', 'control', 'data'}, default 'iterate'
        Where it is booked. `data` is no part of the total.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca import protocol as dp
    >>> @dp.message
    ... class Update:
    ...     change: np.ndarray
    ...     samples: int
    >>> Update(np.zeros(2), samples=30)
    Update(change=array([0., 0.]), samples=30)
    """
    if declaration is None:
        return lambda declaration: _declare(declaration, phase)
    return _declare(declaration, phase)


def _declare(declaration: type, phase: str) -> type[Message]:
    name = declaration.__name__
    body = {key: value for key, value in vars(declaration).items() if key not in ("__dict__", "__weakref__")}
    body["__annotations__"] = annotations = get_annotations(declaration)
    for entry, annotation in annotations.items():
        if entry in ("plus", "declared", "layout", "opens_iteration", "answered_by"):
            raise InputError(f"{name}.{entry}: every message has an attribute {entry!r}; give this field another name")
        default = body.get(entry, MISSING)
        if isinstance(default, DataclassField):
            declared, default = default.metadata["field"], default.default
        else:
            declared = _field(f"{name}.{entry}", annotation)
        body[entry] = field(default=default, metadata={"field": replace(declared, codec=f"{name}.{entry}")})
    bases = [base for base in declaration.__bases__ if base is not object]
    if not issubclass(declaration, Message):
        bases.append(Message)
    step = Step(name, phase, cleandoc(declaration.__doc__ or "").partition("\n")[0].rstrip("."))
    kind = cast(type[Message], new_class(name, tuple(bases), {"step": step}, lambda space: space.update(body)))
    kind.declared = {entry: replace(each, codec=f"{name}.{entry}") for entry, each in kind.declared.items()}
    kind.layout = InferredLayout
    return kind


def _field(name: str, annotation: object) -> Field:
    if isinstance(annotation, str):  # after `from __future__ import annotations`
        is_array = annotation.partition("[")[0].endswith(("ndarray", "NDArray"))
        annotation = np.ndarray if is_array else {kind.__name__: kind for kind in _NUMBERS}.get(annotation, annotation)
    if (
        np.ndarray in (annotation, get_origin(annotation))
        or getattr(get_origin(annotation), "__name__", "") == "NDArray"
    ):
        return _ANY_ARRAY
    if isinstance(annotation, type) and annotation in _NUMBERS:
        return _NUMBERS[annotation]
    shown = annotation.__name__ if isinstance(annotation, type) else annotation
    raise InputError(f"{name} is a {shown}, whose bytes are not defined. Use np.ndarray, float, int, complex or bool")


class InferredLayout(Layout[M]):
    """Packs a message by the `Layout` of its form, and puts that form on the payload."""

    def __init__(self, kind: type[M], is_complex: bool, sizes: Sizes) -> None:
        self.kind, self.step, self.make = kind, kind.step.name, kind
        self.bare, self.converts = None, True
        self._is_complex, self._sizes = is_complex, sizes
        self._arrays = [name for name, each in kind.declared.items() if each.type == "any"]
        self._plain: Form = tuple(("<f8", (_OPEN,)) for _ in self._arrays)  # this form goes without saying
        self._by_form: dict[Form, Layout[M]] = {}
        if len(kind.declared) == 1:
            self.vector_of = attrgetter(*kind.declared)

    def pack(self, message: M) -> np.ndarray:
        message, form = self._checked(message)
        form = _with_open_length(form)
        return described(self._of(form).pack(message), None if form == self._plain else form)

    def pack_in_place(self, message: M) -> np.ndarray:
        return self.pack(message)

    def unpack(self, payload: np.ndarray) -> M:
        return self._of(form_of(payload) or self._plain).unpack(payload.view(np.ndarray))

    def encode(self, message: M, codecs: Mapping[str, Codec]) -> tuple[np.ndarray, M]:
        message, form = self._checked(message, copies=True)
        payload, arriving = self._of(form).encode(message, codecs)
        return described(payload, form or None), arriving

    def decode(self, payload: np.ndarray, codecs: Mapping[str, Codec]) -> M:
        return self._of(form_of(payload) or ()).decode(payload.view(np.ndarray), codecs)

    def _of(self, form: Form) -> Layout[M]:
        if form not in self._by_form:
            if len(self._by_form) >= _MOST_FORMS:
                self._by_form.clear()
            fields = dict(self.kind.declared)
            for name, (dtype, shape) in zip(self._arrays, form):
                fields[name] = Field(dtype, tuple("open length" if size == _OPEN else size for size in shape))
            self._by_form[form] = Layout(self.kind, self._is_complex, self._sizes, fields)
        return self._by_form[form]

    def _checked(self, message: M, copies: bool = False) -> tuple[M, Form]:
        """Return the message with every array as an array, and its form. Raise InputError if a field is unfit."""
        values, form = [], []
        for name, declared in self.kind.declared.items():
            value = getattr(message, name)
            if declared.type == "any":
                value = self._as_array(name, value, copies)
                form.append((value.dtype.str, value.shape))
            elif declared.shape is None and declared.type in _ACCEPTED:
                value = value[()] if isinstance(value, np.ndarray) and not value.ndim else value
                if not isinstance(value, _ACCEPTED[declared.type]):
                    wanted = next(kind.__name__ for kind, each in _NUMBERS.items() if each.type == declared.type)
                    raise InputError(f"{self.step}.{name} is declared as {wanted}, and holds {_in_words(value)}")
            values.append(value)
        return self.make(*values), tuple(form)

    def _as_array(self, name: str, value: object, copies: bool) -> np.ndarray:
        try:
            values = np.array(value, copy=copies or None)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "biufc":
            raise InputError(f"{self.step}.{name} must be an array of numbers, and holds {_in_words(value)}")
        return values


def _with_open_length(form: Form) -> Form:
    """Leave out the first array's length, wherever an array has it, so that the form outlasts a change of it."""
    length = next((shape[0] for _, shape in form if shape and all(shape[1:])), None)
    return tuple(
        (dtype, (_OPEN, *shape[1:]) if shape[:1] == (length,) and all(shape[1:]) else shape) for dtype, shape in form
    )


def _in_words(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape} and type {value.dtype}"
    return repr(value) if value is None or isinstance(value, Complex) else f"a {type(value).__name__}"
