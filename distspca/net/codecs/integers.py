"""Whole numbers in about as many bits as their entropy.

A number is split into a class, which says roughly how large it is, and the bits that the class leaves open. Classes are
coded against a histogram that travels with them. An outlier only adds a class, so nothing is ever clipped; and zero is
a class of its own, so a sparse vector costs what its nonzeros do.

The first byte says which form follows:

    0         nothing: all numbers are zero
    2 to 64   that many bits a number: the sign, then the magnitude from its lowest bit
    255       the number of classes, a byte of histogram for each, the number of 32-bit words as a varint, and the words

The words are those of a range coder with asymmetric numeral systems (rANS; Duda, "Asymmetric numeral systems"). They
hold every class, and then the low bits and the sign of every nonzero. All arithmetic is on integers.
"""

import numpy as np
from numba import types

from distspca.net.kernels.compiling import exact_helper, exact_kernel, vector_of
from distspca.net.messages.payloads import Reader

LARGEST = 2**22  # beyond that, the low bits and the sign would not fit in the coder's precision
_ALL_ZERO, _ENTROPY_CODED = 0, 255
_FEWEST_TO_CODE = 24  # below that the histogram and the coder's state cost more than they save
_TALLEST = 255  # the histogram's entry for the commonest class

# Magnitudes 0 to 3 are classes of their own. From 4 on, every power of two is split into two classes.
_LOW_BITS = np.array([0, 0, 0, 0, *(1 + number // 2 for number in range(42))])
_LEAST = np.concatenate([[0], np.cumsum(2**_LOW_BITS)[:-1]])
_OPEN_BITS = np.append(0, _LOW_BITS[1:] + 1)  # with the sign, which zero lacks
_LOOKED_UP = 256  # the magnitudes below it, which are nearly all, find their class in a table
_CLASS_OF = np.searchsorted(_LEAST, np.arange(_LOOKED_UP), "right") - 1

# A symbol has a range of the 2^24 slots, as wide as it is likely. The state has 64 bits, and spills 32 at a time.
_PRECISION, _SLOTS = 24, 2**24
_SLOT_BITS, _WORD_BITS, _SPARE_BITS = np.uint64(_PRECISION), np.uint64(32), np.uint64(64 - _PRECISION)
_SLOT_MASK, _WORD_MASK = np.uint64(_SLOTS - 1), np.uint64(2**32 - 1)
_COARSE_SHIFT = _PRECISION - 7  # the top 7 bits of a slot nearly always tell its class
_CUT_SHORT = "a coded message is cut short or damaged"


def encode(numbers: np.ndarray) -> bytes:
    """Return the bytes of a contiguous vector of int64. Its length is not included."""
    return _encode(numbers).tobytes()


def decode(reader: Reader, count: int) -> np.ndarray:
    """Read the `count` numbers that `encode` wrote, and move the reader past them."""
    numbers = np.zeros(count, np.int64)
    reader.at = _decode(reader.raw, reader.at, numbers)
    return numbers


# The model


@exact_helper
def _class_of(magnitude: int) -> int:
    """Return the class of a magnitude."""
    halvings = 0
    while magnitude >= _LOOKED_UP:
        magnitude >>= 1
        halvings += 1
    return int(_CLASS_OF[magnitude]) + 2 * halvings


@exact_helper
def _histogram(counts: np.ndarray) -> np.ndarray:
    """Return a byte for each class: 255 sqrt(count / largest count), rounded up. The root keeps rare classes apart."""
    most = 0
    for count in counts:
        most = max(most, count)
    histogram = np.zeros(len(counts), np.int64)
    for each in range(len(counts)):
        low, high = 0, _TALLEST
        while low < high:
            middle = (low + high) // 2
            if middle * middle * most >= _TALLEST * _TALLEST * counts[each]:
                high = middle
            else:
                low = middle + 1
        histogram[each] = low
    return histogram


@exact_helper
def _edges(histogram: np.ndarray) -> np.ndarray:
    """Divide the coder's slots among the classes: class c gets those from edges[c] to edges[c + 1].

    Each has one slot, and a share of the rest as the square of its histogram entry.
    """
    classes = len(histogram)
    edges = np.zeros(classes + 1, np.int64)
    for each in range(classes):
        edges[each + 1] = edges[each] + histogram[each] * histogram[each]
    total = max(edges[classes], 1)
    for each in range(classes + 1):
        edges[each] = each + edges[each] * (_SLOTS - classes) // total
    edges[classes] = _SLOTS
    return edges


# Coding


@exact_helper
def _entropy_code(numbers: np.ndarray, largest: int, words: np.ndarray) -> tuple[np.ndarray, int]:
    """Code the numbers into 32-bit `words` by rANS, and return the histogram and how many words are used."""
    counts = np.zeros(_class_of(largest) + 1, np.int64)
    state, used = np.uint64(0), 0
    # The coder is a stack: what is decoded last goes in first.
    for place in range(len(numbers) - 1, -1, -1):
        magnitude = abs(numbers[place])
        own = _class_of(magnitude)
        counts[own] += 1
        rest = 2 * (magnitude - _LEAST[own]) + (numbers[place] < 0)
        width_bits = np.uint64(_PRECISION - _OPEN_BITS[own])  # all rests are equally likely, so a shift can divide
        if state >> _SPARE_BITS >> width_bits:
            words[used], state, used = state & _WORD_MASK, state >> _WORD_BITS, used + 1
        quotient = state >> width_bits
        state = (quotient << _SLOT_BITS) + (np.uint64(rest) << width_bits) + (state - (quotient << width_bits))

    histogram = _histogram(counts)
    edges = _edges(histogram)
    for place in range(len(numbers) - 1, -1, -1):
        own = _class_of(abs(numbers[place]))
        start, width = np.uint64(edges[own]), np.uint64(edges[own + 1] - edges[own])
        if state >> _SPARE_BITS >= width:
            words[used], state, used = state & _WORD_MASK, state >> _WORD_BITS, used + 1
        quotient = state // width
        state = (quotient << _SLOT_BITS) + start + (state - quotient * width)
    while state:
        words[used], state, used = state & _WORD_MASK, state >> _WORD_BITS, used + 1
    return histogram, used


@exact_helper
def _write_words(histogram: np.ndarray, words: np.ndarray, used: int) -> np.ndarray:
    """Return the bytes of the entropy-coded form, from the histogram and the first `used` words."""
    digits = 1
    while used >> 7 * digits:
        digits += 1
    at = 2 + len(histogram)
    coded = np.zeros(at + digits + 4 * used, np.uint8)
    coded[0], coded[1] = _ENTROPY_CODED, len(histogram)
    for each in range(len(histogram)):
        coded[2 + each] = histogram[each]
    for digit in range(digits):
        coded[at + digit] = used >> 7 * digit & 127 | (128 if digit + 1 < digits else 0)
    at += digits
    for byte in range(4 * used):
        coded[at + byte] = words[byte >> 2] >> 8 * (byte & 3) & 255
    return coded


@exact_helper
def _write_fixed(numbers: np.ndarray, width: int) -> np.ndarray:
    """Return the bytes of the form with `width` bits a number."""
    coded = np.zeros(1 + (len(numbers) * width + 7) // 8, np.uint8)
    coded[0], at = width, 8
    for number in numbers:
        signed = abs(number) << 1 | (number < 0)
        for bit in range(width):
            coded[at >> 3] |= (signed >> bit & 1) << 7 - (at & 7)
            at += 1
    return coded


@exact_kernel(vector_of(types.int64))
def _encode(numbers: np.ndarray) -> np.ndarray:
    """Return the bytes of the entropy-coded form where that is possible and shorter, and else of the fixed one."""
    largest = 0
    for number in numbers:
        largest = max(largest, abs(number))
    width = 1
    while largest >> width - 1:
        width += 1
    if largest and len(numbers) >= _FEWEST_TO_CODE and largest <= LARGEST:
        words = np.empty(2 * len(numbers) + 2, np.int64)  # a number is two symbols, and a symbol less than a word
        histogram, used = _entropy_code(numbers, largest, words)
        coded = _write_words(histogram, words, used)
        if 8 * (len(coded) - 1) < width * len(numbers):
            return coded
    return _write_fixed(numbers, width if largest else _ALL_ZERO)


# Decoding


@exact_helper
def _entropy_decode(words: np.ndarray, edges: np.ndarray, numbers: np.ndarray) -> None:
    """Fill `numbers` from the words of rANS: first every class, and then the low bits and the signs."""
    least_class, own = np.empty(_SLOTS >> _COARSE_SHIFT, np.int64), 0
    for coarse in range(len(least_class)):
        while edges[own + 1] <= coarse << _COARSE_SHIFT:
            own += 1
        least_class[coarse] = own

    state, left = np.uint64(0), len(words)
    while state <= _WORD_MASK and left:
        state, left = state << _WORD_BITS | np.uint64(words[left - 1]), left - 1
    for place in range(len(numbers)):
        slot = np.int64(state & _SLOT_MASK)
        own = least_class[slot >> _COARSE_SHIFT]
        while edges[own + 1] <= slot:
            own += 1
        state = (state >> _SLOT_BITS) * np.uint64(edges[own + 1] - edges[own]) + np.uint64(slot - edges[own])
        if state <= _WORD_MASK and left:
            state, left = state << _WORD_BITS | np.uint64(words[left - 1]), left - 1
        numbers[place] = own

    for place in range(len(numbers)):
        own = numbers[place]
        slot, width_bits = np.int64(state & _SLOT_MASK), _PRECISION - _OPEN_BITS[own]
        rest = slot >> width_bits
        state = (state >> _SLOT_BITS << np.uint64(width_bits)) + np.uint64(slot - (rest << width_bits))
        if state <= _WORD_MASK and left:
            state, left = state << _WORD_BITS | np.uint64(words[left - 1]), left - 1
        numbers[place] = (_LEAST[own] + (rest >> 1)) * (1 - 2 * (rest & 1))


@exact_helper
def _byte(raw: np.ndarray, at: int) -> int:
    if at >= len(raw):
        raise ValueError(_CUT_SHORT)
    return int(np.int64(raw[at]))


@exact_helper
def _read_words(raw: np.ndarray, at: int, numbers: np.ndarray) -> int:
    """Fill `numbers` from the entropy-coded form at raw[at:], and return where it ends."""
    histogram = np.zeros(_byte(raw, at), np.int64)
    for each in range(len(histogram)):
        histogram[each] = _byte(raw, at + 1 + each)
    at += 1 + len(histogram)
    used, shift, digit = 0, 0, 128
    while digit & 128:
        digit = _byte(raw, at)
        used, shift, at = used | (digit & 127) << shift, shift + 7, at + 1
    if not (0 < len(histogram) <= len(_LEAST) and 0 <= used <= (len(raw) - at) // 4):
        raise ValueError(_CUT_SHORT)
    words = np.zeros(used, np.int64)
    for byte in range(4 * used):
        words[byte >> 2] |= np.int64(raw[at + byte]) << 8 * (byte & 3)
    _entropy_decode(words, _edges(histogram), numbers)
    return at + 4 * used


@exact_helper
def _read_fixed(raw: np.ndarray, at: int, width: int, numbers: np.ndarray) -> int:
    """Fill `numbers` from raw[at:], at `width` bits each, and return where they end."""
    end = at + (len(numbers) * width + 7) // 8
    at *= 8
    for place in range(len(numbers)):
        signed = 0
        for bit in range(width):
            signed |= (_byte(raw, at >> 3) >> 7 - (at & 7) & 1) << bit
            at += 1
        numbers[place] = (signed >> 1) * (1 - 2 * (signed & 1))
    return end


@exact_kernel(vector_of(types.uint8), types.int64, types.int64[::1])
def _decode(raw: np.ndarray, at: int, numbers: np.ndarray) -> int:
    """Fill `numbers` from raw[at:], in whichever form that has, and return where they end."""
    form = _byte(raw, at)
    if form == _ENTROPY_CODED:
        return _read_words(raw, at + 1, numbers)
    return _read_fixed(raw, at + 1, form, numbers)
