"""One node's codecs. Each stream, a kind of message between this node and a peer, has its own."""

from collections.abc import Callable, Mapping
from typing import Protocol

from distspca.net.messages.kinds import Message
from distspca.net.messages.wire import Codec
from distspca.net.state import Saved, Stateful

_Key = tuple[type[Message], int, bool]  # with the peer, and whether it is outgoing
EVERYONE = -1  # the peer of a stream that many hear alike


class StatefulCodec(Codec, Stateful, Protocol):
    pass


# Given the peer, or for a scattered or gathered message the member that it concerns, makes one end of a stream.
MakeCodec = Callable[[int], StatefulCodec]


class Streams:
    """`makers` are the run's codecs, by the names that fields ask for. With none, every message is exact."""

    def __init__(self) -> None:
        self.makers: Mapping[str, MakeCodec] = {}
        self._codecs: dict[_Key, dict[str, StatefulCodec]] = {}
        self._restored: Saved = {}

    def codecs(self, kind: type[Message], peer: int, is_outgoing: bool) -> dict[str, StatefulCodec]:
        """By field name."""
        key = kind, peer, is_outgoing
        if key not in self._codecs:
            wanted = {name: field.codec for name, field in kind.declared.items() if field.codec in self.makers}
            self._codecs[key] = {name: self.makers[str(codec)](peer) for name, codec in wanted.items()}
            self._catch_up(key)
        return self._codecs[key]

    def save(self) -> Saved:
        streams = self._codecs.items()
        return self._restored | {
            _stored_name(key, field): codec.save() for key, codecs in streams for field, codec in codecs.items()
        }

    def restore(self, saved: Saved) -> None:
        self._restored = dict(saved)
        for key in self._codecs:
            self._catch_up(key)

    def _catch_up(self, key: _Key) -> None:
        for field, codec in self._codecs[key].items():
            if (saved := self._restored.pop(_stored_name(key, field), None)) is not None:
                codec.restore(saved)


def _stored_name(key: _Key, field: str) -> str:
    kind, peer, is_outgoing = key
    return f"{kind.step.name} {field} {'to' if is_outgoing else 'from'} {peer}"
