"""One node's codecs. Each stream, a kind of message between this node and a peer, has its own."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy

from distspca.net.messages.codec import Codec
from distspca.net.messages.kinds import Message
from distspca.net.state import Saved

_Key = tuple[type[Message], int, bool]  # with the peer, and whether it is outgoing
EVERYONE = -1  # the peer of a stream that many hear alike
_SEPARATE = "separate"


# Given the peer, or for a scattered or gathered message the member that it concerns, makes one end of a stream.
MakeCodec = Callable[[int], Codec]


class Streams:
    """`makers` are the run's codecs, by the names that fields ask for. With none, every message is exact."""

    def __init__(self) -> None:
        self.makers: Mapping[str, MakeCodec] = {}
        self._codecs: dict[_Key, dict[str, Codec]] = {}
        self._restored: Saved = {}
        self._separate: frozenset[str] = frozenset()  # the steps that are coded for each receiver by itself

    def codecs(self, kind: type[Message], peer: int, is_outgoing: bool) -> dict[str, Codec]:
        """Return the codecs of one stream, by field name, and make them on first use."""
        key = kind, peer, is_outgoing
        if key not in self._codecs:
            wanted = {name: field.codec for name, field in kind.declared.items() if field.codec in self.makers}
            self._codecs[key] = {name: self.makers[str(codec)](peer) for name, codec in wanted.items()}
            self._catch_up(key)
        return self._codecs[key]

    def part_ways(self, kind: type[Message], neighbours: Iterable[int]) -> None:
        """Note that this kind now goes to a single neighbour, so that one codec can no longer serve them all.

        If it has been broadcast, each neighbour's stream carries on from the state of the common one.
        """
        if kind.step.name in self._separate or not self.has_codecs(kind):
            return
        self._separate |= {kind.step.name}
        common = kind, EVERYONE, True
        if common in self._codecs or any(_stored_name(common, field) in self._restored for field in kind.declared):
            for field, codec in self.codecs(*common).items():
                for peer in neighbours:
                    self.codecs(kind, peer, True)[field].restore(deepcopy(codec.save()))
            del self._codecs[common]

    def goes_separately(self, kind: type[Message], is_for_some: bool) -> bool:
        """Return whether a broadcast of this kind must be coded for each receiver by itself."""
        return kind.step.name in self._separate or (is_for_some and self.has_codecs(kind))

    def save(self) -> Saved:
        streams = self._codecs.items()
        saved = {_stored_name(key, field): codec.save() for key, codecs in streams for field, codec in codecs.items()}
        return self._restored | saved | ({_SEPARATE: sorted(self._separate)} if self._separate else {})

    def restore(self, saved: Saved) -> None:
        self._restored = dict(saved)
        self._separate |= frozenset(self._restored.pop(_SEPARATE, ()))
        for key in self._codecs:
            self._catch_up(key)

    def has_codecs(self, kind: type[Message]) -> bool:
        """Return whether any field of this kind is coded."""
        return any(field.codec in self.makers for field in kind.declared.values())

    def _catch_up(self, key: _Key) -> None:
        for field, codec in self._codecs[key].items():
            if (saved := self._restored.pop(_stored_name(key, field), None)) is not None:
                codec.restore(saved)


def _stored_name(key: _Key, field: str) -> str:
    kind, peer, is_outgoing = key
    return f"{kind.step.name} {field} {'to' if is_outgoing else 'from'} {peer}"
