"""Whole numbers in about as many bits as their entropy.

A number is split into a class, which says roughly how large it is, and the bits that the class leaves open. Classes are
coded by constriction's ANS coder against a histogram that travels with them. An outlier only adds a class, so nothing
is ever clipped; and zero is a class of its own, so a sparse vector costs what its nonzeros do.
"""

import numpy as np

from distspca.net.payloads import Reader, varint

LARGEST = 2**22  # the coder's alphabets hold 24 bits
_ALL_ZERO, _ENTROPY_CODED = 0, 255  # any other first byte is a fixed number of bits an entry
_FEWEST_TO_CODE = 24  # below that the histogram and the coder's state cost more than they save

# Magnitudes 0 to 3 are classes of their own. From 4 on, every power of two is split into two classes.
_LOW_BITS = np.array([0, 0, 0, 0, *(1 + number // 2 for number in range(42))])
_LEAST = np.concatenate([[0], np.cumsum(2**_LOW_BITS)[:-1]])


def encode(numbers: np.ndarray) -> bytes:
    """A vector of int64. Its length is not included."""
    magnitudes = abs(numbers)
    largest = int(magnitudes.max(initial=0))
    if not largest:
        return bytes([_ALL_ZERO])
    width = largest.bit_length() + 1
    if len(numbers) >= _FEWEST_TO_CODE and largest <= LARGEST:
        coded = _entropy_code(magnitudes, numbers < 0)
        if 8 * len(coded) < width * len(numbers):
            return bytes([_ENTROPY_CODED]) + coded
    signed = 2 * magnitudes + (numbers < 0)
    return bytes([width]) + np.packbits((signed[:, None] >> np.arange(width) & 1).astype(np.uint8)).tobytes()


def decode(reader: Reader, count: int) -> np.ndarray:
    (form,) = reader.take(1)
    if form == _ALL_ZERO:
        return np.zeros(count, np.int64)
    if form == _ENTROPY_CODED:
        return _entropy_decode(reader, count)
    bits = np.unpackbits(reader.array(np.uint8, (-(-count * form // 8),)), count=count * form)
    signed = bits.reshape(count, form) @ (1 << np.arange(form))
    return np.where(signed & 1, -(signed >> 1), signed >> 1)


def _entropy_code(magnitudes: np.ndarray, is_negative: np.ndarray) -> bytes:
    from constriction import stream

    classes = (np.searchsorted(_LEAST, magnitudes, "right") - 1).astype(np.int32)
    counts = np.bincount(classes)
    histogram = np.ceil(255 * np.sqrt(counts / counts.max())).astype(np.uint8)  # a byte a class
    nonzero = np.flatnonzero(classes)
    rest = 2 * (magnitudes[nonzero] - _LEAST[classes[nonzero]]) + is_negative[nonzero]

    coder = stream.stack.AnsCoder()  # a stack: what is decoded last goes in first
    coder.encode_reverse(rest.astype(np.int32), stream.model.Uniform(), _alphabets(classes[nonzero]))
    coder.encode_reverse(classes, stream.model.Categorical(histogram.astype(float) ** 2, perfect=False))
    words: np.ndarray = coder.get_compressed().astype("<u4")
    return b"".join([bytes([len(histogram)]), histogram.tobytes(), varint(len(words)), words.tobytes()])


def _entropy_decode(reader: Reader, count: int) -> np.ndarray:
    from constriction import stream

    histogram = reader.array(np.uint8, (reader.take(1)[0],))
    coder = stream.stack.AnsCoder(reader.array("<u4", (reader.varint(),)).astype(np.uint32))
    classes = coder.decode(stream.model.Categorical(histogram.astype(float) ** 2, perfect=False), count)
    nonzero = np.flatnonzero(classes)
    rest = coder.decode(stream.model.Uniform(), _alphabets(classes[nonzero]))
    numbers = np.zeros(count, np.int64)
    numbers[nonzero] = (_LEAST[classes[nonzero]] + (rest >> 1)) * (1 - 2 * (rest & 1))
    return numbers


def _alphabets(classes: np.ndarray) -> np.ndarray:
    """How many values the low bits and the sign can take."""
    return np.asarray(2 << _LOW_BITS[classes], np.int32)
