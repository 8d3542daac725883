"""Gives each field that a user has named its codec, and each end of each edge a copy of that."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import cast
from zlib import crc32

import numpy as np

from distspca.core import checks
from distspca.core.users_code import name_of
from distspca.errors import InputError
from distspca.net.codecs.streams import MakeCodec
from distspca.net.messages.codec import Codec
from distspca.net.messages.kinds import Message
from distspca.net.messages.payloads import Reader, as_payload
from distspca.net.state import Saved
from distspca.protocol.codecs import Quantised, TopK
from distspca.protocol.keywords import recorded

Codecs = Mapping[type | str, Codec]  # for a whole kind of message, or for one field as "Kind.field"
_CODEC_STREAM = 1  # tells the seeds of codecs from those of losses


class Coding:
    """The codecs of one run, by the names that fields ask for."""

    def __init__(self, given: Codecs, messages: Sequence[type[Message]]) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"codecs must be a dict, such as {{{messages[0].__name__}: Quantised(4)}}")
        self.steps = {
            field.codec: kind.step.name for kind in messages for field in kind.declared.values() if field.codec
        }
        self.codecs: dict[str, Codec] = {}
        for key, codec in sorted(given.items(), key=lambda entry: isinstance(entry[0], str)):  # a field's own wins
            self.codecs |= dict.fromkeys(self._names(key, messages), _checked(key, codec))

    @property
    def are_compiled(self) -> bool:
        """Whether the run needs the compiled coder."""
        return any(isinstance(codec, Quantised) for codec in self.codecs.values())

    @property
    def bits(self) -> int | None:
        """The bits a real entry, if all codecs are `Quantised` alike."""
        found = {codec.bits if isinstance(codec, Quantised) else None for codec in self.codecs.values()}
        return found.pop() if len(found) == 1 else None

    def describe(self) -> dict[str, str]:
        """Return each codec in words, by field."""
        return {name: _in_words(codec) for name, codec in self.codecs.items()}

    def refuse_losses(self, lossy: frozenset[str]) -> None:
        """Raise InputError if a message that may be lost is coded as a change from the one before."""
        for name, codec in self.codecs.items():
            if self.steps[name] in lossy and isinstance(codec, Quantised | TopK) and codec.differential:
                raise InputError(
                    f"loss does not go with {codec!r} on {name}: after one lost change the receiver would be wrong for "
                    "good. Give the codec differential=False"
                )

    def makers(self, node: int, seed: int) -> dict[str, MakeCodec]:
        """Return what makes one node's ends of the streams."""
        return {name: partial(_End, name, codec, (seed, node)) for name, codec in self.codecs.items()}

    def _names(self, key: object, messages: Sequence[type[Message]]) -> list[str]:
        if isinstance(key, str) and key in self.steps:
            return [key]
        kind = next((each for each in messages if key in (each, each.step.name)), None)
        if kind is None:
            hint = checks.suggestion(key, self.steps) if isinstance(key, str) else ""
            known = ", ".join(self.steps)
            raise InputError(f"codecs names {key!r}{hint}, which is no message or field of this protocol: {known}")
        if not (names := [each.codec for each in kind.declared.values() if each.codec and each.shape is not None]):
            raise InputError(f'{kind.step.name} has no array to code; name a number\'s field as "Kind.field"')
        return names


def _checked(key: object, codec: object) -> Codec:
    if isinstance(codec, type):
        raise InputError(f"the codec of {name_of(key)} must be an instance, such as {codec.__name__}(...)")
    if Codec not in type(codec).__mro__:
        raise InputError(f"a codec must be of a subclass of Codec, and this is a {type(codec).__name__}")
    for method in ("encode", "decode"):
        if getattr(type(codec), method) is vars(Codec)[method]:
            raise InputError(f"the codec {type(codec).__name__} must define {method}")
    return cast(Codec, codec)


def _in_words(codec: Codec) -> str:
    if type(codec).__repr__ is not object.__repr__:
        return repr(codec)
    settings = [f"{name}={recorded(value)}" for name, value in vars(codec).items() if name[0] != "_"]
    return f"{type(codec).__name__}({', '.join(settings)})"


class _End(Codec):
    """One end of one stream. It passes whole numbers on as they are, and tests a user's codec on its first message."""

    def __init__(self, name: str, given: Codec, seed: tuple[int, int], peer: int) -> None:
        self._name, self._codec = name, deepcopy(given)
        self._is_ours = self._is_tested = type(given) in (Quantised, TopK)
        if not self._is_ours:
            key = [*seed, peer + 1, crc32(name.encode()), _CODEC_STREAM]
            vars(self._codec).setdefault("random", np.random.default_rng(key))

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        if self._is_ours and values.dtype.kind not in "fc":  # indices and counts must not be rounded
            return values.tobytes(), _frozen(values)
        if self._is_tested:
            code, arriving = self._codec.encode(values)
            return bytes(code), _frozen(arriving)
        receiver, answer = deepcopy(self._codec), self._codec.encode(values)
        self._test(answer, receiver, values)
        self._is_tested = True
        return bytes(answer[0]), _frozen(answer[1])

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        if self._is_ours and dtype.kind not in "fc":
            return _frozen(reader.array(dtype, shape))
        return _frozen(self._codec.decode(reader, shape, dtype))

    def save(self) -> Saved:
        return self._codec.save()

    def restore(self, saved: Saved) -> None:
        self._codec.restore(saved)
        self._is_tested = True  # what it remembers as a sender is no longer what a receiver would

    def _test(self, answer: object, receiver: Codec, values: np.ndarray) -> None:
        who = f"{type(receiver).__name__}, the codec of {self._name},"
        if not (isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], bytes | bytearray)):
            raise InputError(f"{who} must return a pair from encode: the bytes, and the values that they decode to")
        reader = Reader(as_payload(bytes(answer[0])))
        decoded = np.asarray(receiver.decode(reader, values.shape, values.dtype))
        if not reader.is_done:
            raise InputError(f"{who} wrote {len(answer[0]):,} bytes in encode, and read {reader.at:,} in decode")
        if decoded.shape != values.shape:
            raise InputError(f"{who} decodes an array of shape {values.shape} to one of shape {decoded.shape}")
        if not np.array_equal(decoded, answer[1], equal_nan=True):
            raise InputError(f"{who} decodes to other values than its encode says that it will")


def _frozen(values: np.ndarray) -> np.ndarray:
    """Return a read-only copy, since the codec may go on to change its own array."""
    copy = np.array(values)
    copy.setflags(write=False)
    return copy
