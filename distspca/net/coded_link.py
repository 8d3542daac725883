"""The link of a protocol whose steps ask for few bits."""

from collections.abc import Iterable, Sequence

import numpy as np

from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.vectors import Changes, Precision, Rounded, checked_bits
from distspca.net.link import Host, Link
from distspca.net.messages.payloads import DTYPE_CODES, DTYPES, Reader, as_payload, varint
from distspca.net.runtime.protocol import Step


class CodedLink(Link):
    """A coded payload begins with its type and length, which the receiver of a bare array does not know."""

    def __init__(self, node: int, lead: int, host: Host, steps: Sequence[Step]) -> None:
        super().__init__(node, lead, host)
        self._coded = {step.name: step for step in steps if checked_bits(step.bits) != EXACT}
        self._codecs: dict[tuple[str, int, int], Rounded] = {}

    def _codec(self, name: str, sender: int, receiver: int) -> Rounded:
        if (name, sender, receiver) not in self._codecs:
            step = self._coded[name]
            self._codecs[name, sender, receiver] = (Changes if step.as_changes else Rounded)(Precision(step.bits))
        return self._codecs[name, sender, receiver]

    def _post_each(self, messages: Iterable[tuple[int, np.ndarray]], name: str) -> None:
        if name in self._coded:
            messages = [(receiver, self._encode(name, receiver, values)) for receiver, values in messages]
        super()._post_each(messages, name)

    def _encode(self, name: str, receiver: int, values: np.ndarray) -> np.ndarray:
        if not values.size:
            return values
        if values.dtype.kind not in "fc":
            raise TypeError(f"step {name!r} asks for few bits, which would round its {values.dtype} payload")
        coded, _ = self._codec(name, self.node, receiver).encode(values)
        return as_payload(bytes([DTYPE_CODES[values.dtype]]) + varint(values.size) + coded)

    def _take(self, sender: int, expected: str | None = None) -> np.ndarray:
        name = self._host.ledger.step_names[self._next[sender][0]]
        payload = super()._take(sender, expected)
        if name not in self._coded or not payload.size:
            return payload
        reader = Reader(payload)
        dtype, size = DTYPES[reader.take(1)[0]], reader.varint()
        return self._codec(name, sender, self.node).decode(reader, (size,), dtype)
