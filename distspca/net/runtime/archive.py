"""Nested dicts and lists of numbers, text and arrays as one .npz archive. Nothing is pickled."""

import json
from typing import IO

import numpy as np

from distspca.net.state import Saved


def write_archive(file: IO[bytes], tree: Saved) -> None:
    """Write a tree of values to a binary file: each array as a member, and the rest as a JSON outline."""
    arrays: Saved = {}

    def encode(value: object) -> object:
        if isinstance(value, np.ndarray):
            name = f"array{len(arrays)}"
            arrays[name] = value
            return {"__array__": name}
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"cannot store a {type(value).__name__}")

    outline = json.dumps(tree, default=encode).encode()
    np.savez(file, outline=np.frombuffer(outline, np.uint8), **arrays)


def read_archive(file: IO[bytes]) -> Saved:
    """Return the tree that `write_archive` wrote. As in JSON, tuples come back as lists, and keys as text."""
    with np.load(file, allow_pickle=False) as arrays:
        tree: Saved = json.loads(
            arrays["outline"].tobytes(),
            object_hook=lambda entry: arrays[entry["__array__"]] if "__array__" in entry else entry,
        )
    return tree
