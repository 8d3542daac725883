"""What a checkpoint holds of a node: small objects whose entries have stored names of their own."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Protocol, TypeAlias, dataclass_transform

# Numbers, text, arrays, and lists and dicts of those, by stored name. Like JSON, they have no static type.
Saved: TypeAlias = dict[str, Any]


class Stateful(Protocol):
    """Anything that a checkpoint can hold: `save` returns its values by name, and `restore` puts them back."""

    def save(self) -> Saved: ...

    def restore(self, saved: Saved) -> None: ...


def stored(name: str, *, default: object = MISSING, default_factory: Callable[[], object] | None = None) -> Any:
    """Declare a field of a `State` that a checkpoint holds.

    Parameters
    ----------
    name : str
        The field's name in a checkpoint. Keep it, and old checkpoints resume even if the attribute is renamed.
    default : optional
        Its initial value. Without this or `default_factory`, the constructor needs one.
    default_factory : callable, optional
        Makes the initial value anew for each instance, as an array or a list needs.

    Examples
    --------
    >>> from distspca import protocol as dp
    >>> class Search(dp.State):
    ...     step_size: float = dp.stored("step", default=1.0)
    ...     tried: list[float] = dp.stored("tried", default_factory=list)
    >>> Search().save()
    {'step': 1.0, 'tried': []}
    """
    if default_factory is not None:
        return field(default_factory=default_factory, metadata={"stored": name})
    return field(default=default, metadata={"stored": name})


@dataclass_transform(eq_default=False, field_specifiers=(stored,))
class State:
    """The base class for what a node remembers from one iteration to the next, so that a run can be resumed.

    A subclass is a dataclass. Pass an instance to `node.keep(name=state)` before the first iteration: checkpoints then
    hold its fields that are declared by `stored`, and a resumed run gets them back in that call. They may be real
    numbers, text, arrays, lists of those, and dicts of those by name. Other fields are not saved, and suit what the
    set-up computes anyway. A field that an older checkpoint lacks keeps its initial value.

    The variables of `node.iterations(...)` are saved without this.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca import protocol as dp
    >>> class Iterate(dp.State):
    ...     x: np.ndarray = dp.stored("x")
    ...     step: float = 0.1
    >>> saved = Iterate(np.ones(2)).save()
    >>> resumed = Iterate(np.zeros(2))
    >>> resumed.restore(saved)
    >>> list(saved), resumed.x.tolist()
    (['x'], [1.0, 1.0])
    """

    _attributes: Mapping[str, str] = {}

    def __init_subclass__(cls) -> None:
        made: type = dataclass(eq=False)(cls)
        cls._attributes = {each.metadata["stored"]: each.name for each in fields(made) if each.metadata}

    def save(self) -> Saved:
        """Return the values of the `stored` fields, by their stored names. Arrays are not copied."""
        return {name: vars(self)[attribute] for name, attribute in self._attributes.items()}

    def restore(self, saved: Saved) -> None:
        """Set the `stored` fields from what `save` returned. A field that `saved` lacks keeps its value."""
        vars(self).update({attribute: saved[name] for name, attribute in self._attributes.items() if name in saved})
