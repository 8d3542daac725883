"""Write a protocol of your own, and have every message counted. The built-in protocols are written on these names."""

from importlib import import_module
from typing import TYPE_CHECKING

from distspca.net.graph import Graph, complete, ring, star, tree
from distspca.net.messages.codec import Codec
from distspca.net.messages.inferred import message
from distspca.net.messages.kinds import (
    REAL,
    VALUE,
    Broadcast,
    Gathered,
    Message,
    Scattered,
    Stop,
    Summed,
    array,
    number,
    record,
)
from distspca.net.messages.payloads import Reader, pack_hermitian, unpack_hermitian
from distspca.net.messages.steps import Step
from distspca.net.node import Node
from distspca.net.state import State, stored
from distspca.protocol.codecs import Quantised, TopK

_HOMES = {"run": "api", "main": "command"}

if TYPE_CHECKING:
    from distspca.protocol.api import run
    from distspca.protocol.command import main
else:  # loaded on first use: the built-in protocols import this package, and have no need of these

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return vars(import_module(f"{__name__}.{_HOMES[name]}"))[name]


def __dir__() -> list[str]:
    return sorted(__all__)


__all__ = [
    "REAL",
    "VALUE",
    "Broadcast",
    "Codec",
    "Gathered",
    "Graph",
    "Message",
    "Node",
    "Quantised",
    "Reader",
    "Scattered",
    "State",
    "Step",
    "Stop",
    "Summed",
    "TopK",
    "array",
    "complete",
    "main",
    "message",
    "number",
    "pack_hermitian",
    "record",
    "ring",
    "run",
    "star",
    "stored",
    "tree",
    "unpack_hermitian",
]
