"""The two covariances of an update on few bits: the signal of C1.1, and each user's change of it in C2.2.

Both are quantised after whitening by I + S, where S is the signal as the users last decoded it. So the error is the
same share of every mode, and weak modes survive beside strong ones. The other numbers of an update stay in float64.
"""

from math import isqrt

import numpy as np

from distspca.bc.maths import resolved_modes, through
from distspca.mimo.maths.waterfilling import from_modes
from distspca.protocol import Codec, Node, Quantised, Reader, State, pack_hermitian, stored, unpack_hermitian

EXACT, _SINGLE, _FINEST_GRID = 64, 32, 16
# A mode of I + signal that loses more than this share at once is sent in several updates, to keep the logarithm finite.
_MOST_SHRINKAGE = 1 - 1e-6
_TRACE = np.dtype("<f4")  # it is the trace of an error, so seven digits of it are enough


class Quantisation(State):
    """What every node knows of the coding. All keep the same, so none of it travels.

    `signal` is the (M, M) signal that the users have. `root` is (I + signal)^(1/2), and `whitener` its inverse.
    """

    bits: int = stored("bits")
    signal: np.ndarray | None = stored("signal", default=None)
    is_exact: bool = stored("is_exact", default=True)  # whether that signal is the true one
    root: np.ndarray = stored("root", default_factory=lambda: np.eye(0))
    whitener: np.ndarray = stored("whitener", default_factory=lambda: np.eye(0))

    def use_on(self, node: Node) -> None:
        """Make this node quantise C1.1 and C2.2, unless the run is in float64."""
        if self.bits != EXACT:
            node.use_codecs({"signal": lambda peer: _SignalCodec(self), "change": lambda peer: _ChangeCodec(self)})

    def start_again(self, signal: np.ndarray) -> None:
        """Go on from this exact signal, of M^2 reals, with twice the bits. After the grids come float32 and float64."""
        self.bits = 2 * self.bits if 2 * self.bits <= _FINEST_GRID else _SINGLE if self.bits < _SINGLE else EXACT
        self.take(unpack_hermitian(signal), is_exact=True)

    def take(self, signal: np.ndarray, is_exact: bool) -> np.ndarray:
        """Make this the signal that the users have, less any negative eigenvalues. Return that, as M^2 reals."""
        levels, basis = _nonnegative_modes(signal)
        self.signal, self.is_exact = from_modes(basis, levels), is_exact
        self.root, self.whitener = from_modes(basis, np.sqrt(1 + levels)), from_modes(basis, 1 / np.sqrt(1 + levels))
        return pack_hermitian(self.signal)


def _nonnegative_modes(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    levels, basis = resolved_modes(signal, signal.trace().real)
    return np.maximum(levels, 0), basis


class _WhitenedCodec(Codec):
    """A codec whose only memory is the node's `Quantisation`, which a checkpoint holds by itself."""

    def __init__(self, shared: Quantisation) -> None:
        self.shared = shared

    @property
    def grid(self) -> Quantised:
        """The quantiser of the whitened entries, at the present precision."""
        return Quantised(self.shared.bits, differential=False)

    def save(self) -> dict[str, object]:
        return {}


class _SignalCodec(_WhitenedCodec):
    """Differential quantisation of the signal. The first one travels exactly.

    What travels is Z = log(W (I + new) W), with W the whitener. Whatever its error, exp(Z) is positive definite.
    """

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        shared = self.shared
        if shared.signal is None or shared.bits == EXACT:
            return values.astype("<f8").tobytes(), self._take_exact(values)
        levels, basis = _nonnegative_modes(unpack_hermitian(values))
        growths, directions = np.linalg.eigh(through(shared.whitener, from_modes(basis, levels) - shared.signal))
        Z = from_modes(directions, np.log1p(np.maximum(growths, -_MOST_SHRINKAGE)))
        code, quantised = self.grid.encode(pack_hermitian(Z))
        return code, self._take_logarithm(quantised)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        if self.shared.signal is None or self.shared.bits == EXACT:
            return self._take_exact(reader.array("<f8", shape).astype(float))
        return self._take_logarithm(self.grid.decode(reader, shape, dtype))

    def _take_exact(self, values: np.ndarray) -> np.ndarray:
        self.shared.take(unpack_hermitian(values), is_exact=True)
        return values

    def _take_logarithm(self, Z: np.ndarray) -> np.ndarray:
        shared = self.shared
        logarithms, directions = np.linalg.eigh(unpack_hermitian(Z))
        return shared.take(shared.signal + from_modes(shared.root @ directions, np.expm1(logarithms)), is_exact=False)


class _ChangeCodec(_WhitenedCodec):
    """Quantises a whitened change of the signal, and keeps its trace.

    That trace is the change's effect on the rate, to first order. Near the optimum the users' traces nearly cancel, so
    their errors would hide the slope from the line search. The trace of the error therefore travels too.
    """

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        if self.shared.bits == EXACT:
            return values.astype("<f8").tobytes(), values
        whitened = pack_hermitian(through(self.shared.whitener, unpack_hermitian(values)))
        code, quantised = self.grid.encode(whitened)
        lost_trace = np.array([(whitened - quantised)[:: isqrt(len(values)) + 1].sum()], _TRACE)
        return code + lost_trace.tobytes(), self._unwhiten(quantised, lost_trace)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        if self.shared.bits == EXACT:
            return np.array(reader.array("<f8", shape), float)
        return self._unwhiten(self.grid.decode(reader, shape, dtype), reader.array(_TRACE, (1,)))

    def _unwhiten(self, quantised: np.ndarray, lost_trace: np.ndarray) -> np.ndarray:
        whitened = unpack_hermitian(quantised)
        whitened[np.diag_indices_from(whitened)] += float(lost_trace[0]) / len(whitened)
        return pack_hermitian(through(self.shared.root, whitened))
