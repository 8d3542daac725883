"""What a checkpoint holds of a node: small objects whose entries have stored names of their own."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Protocol, TypeAlias, dataclass_transform

# Numbers, text, arrays, and lists and dicts of those, by stored name. Like JSON, they have no static type.
Saved: TypeAlias = dict[str, Any]


class Stateful(Protocol):
    def save(self) -> Saved: ...

    def restore(self, saved: Saved) -> None: ...


def stored(name: str, *, default: object = MISSING, default_factory: Callable[[], object] | None = None) -> Any:
    """A field of a `State`. `name` is part of the checkpoint format; the attribute's own name is not."""
    if default_factory is not None:
        return field(default_factory=default_factory, metadata={"stored": name})
    return field(default=default, metadata={"stored": name})


@dataclass_transform(eq_default=False, field_specifiers=(stored,))
class State:
    """A dataclass whose `stored` fields a checkpoint holds. One that an older checkpoint lacks keeps its value."""

    _attributes: Mapping[str, str] = {}

    def __init_subclass__(cls) -> None:
        made: type = dataclass(eq=False)(cls)
        cls._attributes = {each.metadata["stored"]: each.name for each in fields(made) if each.metadata}

    def save(self) -> Saved:
        return {name: vars(self)[attribute] for name, attribute in self._attributes.items()}

    def restore(self, saved: Saved) -> None:
        vars(self).update({attribute: saved[name] for name, attribute in self._attributes.items() if name in saved})
