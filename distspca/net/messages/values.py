"""The variables of a user's program, in the form that a checkpoint holds: JSON's types and arrays. None is pickled."""

from collections import deque
from typing import cast

import numpy as np

from distspca.errors import InputError
from distspca.net.messages.kinds import KINDS, Message
from distspca.net.state import Saved

_SEQUENCES: dict[str, type] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_BIT_GENERATORS = {
    kind.__name__: kind
    for kind in (np.random.PCG64, np.random.PCG64DXSM, np.random.MT19937, np.random.Philox, np.random.SFC64)
}


def to_saved(value: object, name: str) -> object:
    """Return a form of `value` from which `from_saved` makes the same again. `name` is for a refusal."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value if isinstance(value, np.ndarray) else {"numpy": np.asarray(value)}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, bytes):
        return {"bytes": np.frombuffer(value, np.uint8)}
    if isinstance(value, np.random.Generator):
        return {"generator": to_saved(value.bit_generator.state, name)}
    if isinstance(value, Message):
        return {"message": [type(value).step.name, to_saved(list(vars(value).values()), name)]}
    if isinstance(value, deque):
        return {"deque": [to_saved(list(value), name), value.maxlen]}
    if type(value) is dict:
        return {"dict": [to_saved(pair, name) for pair in value.items()]}
    if isinstance(value, list | tuple | set | frozenset) and type(value) in _SEQUENCES.values():
        return {type(value).__name__: [to_saved(each, name) for each in value]}
    raise InputError(
        f"a checkpoint cannot hold the {type(value).__name__} in {name}. It holds numbers, text, NumPy's arrays and "
        "random generators, messages, and plain lists, tuples, sets, deques and dicts of those"
    )


def from_saved(saved: object) -> object:
    """Undo `to_saved`."""
    if isinstance(saved, np.ndarray):
        return saved.copy()  # so that nothing which the program changes is part of the checkpoint
    if not isinstance(saved, dict):
        return saved
    ((tag, content),) = saved.items()
    if tag == "numpy":
        return content[()]
    if tag == "complex":
        return complex(*content)
    if tag == "bytes":
        return content.tobytes()
    if tag == "generator":
        state = cast(Saved, from_saved(content))
        generator = np.random.Generator(_BIT_GENERATORS[state["bit_generator"]]())
        generator.bit_generator.state = state
        return generator
    if tag == "message":
        return KINDS[content[0]](*cast(list[object], from_saved(content[1])))
    if tag == "deque":
        return deque(cast(list[object], from_saved(content[0])), content[1])
    return (dict if tag == "dict" else _SEQUENCES[tag])(map(from_saved, content))
