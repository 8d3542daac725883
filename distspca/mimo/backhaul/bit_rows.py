"""Whole numbers as rows of zeros and ones, for codes whose entries are not whole bytes."""

import numpy as np


def to_bits(whole: np.ndarray, bits: int) -> np.ndarray:
    """Write whole numbers, (rows, n), as zeros and ones, (rows, n bits)."""
    every = np.unpackbits(
        whole.astype("<u8", order="C")[..., None].view(np.uint8), axis=2, count=bits, bitorder="little"
    )
    return every.reshape(len(whole), whole.shape[1] * bits)


def from_bits(code: np.ndarray, bits: int) -> np.ndarray:
    """Undo `to_bits`."""
    packed = np.packbits(code.reshape(len(code), code.shape[1] // bits, bits), axis=2, bitorder="little")
    whole = np.zeros((*packed.shape[:2], 8), np.uint8)
    whole[..., : packed.shape[2]] = packed
    return whole.view("<u8")[..., 0]
