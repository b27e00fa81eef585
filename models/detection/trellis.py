"""Branch metrics of a channel with memory, on the Ungerboeck or the Forney observation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Codes, Complexes, Floats
from fxmodem.models.constellation import Constellation, constellation
from fxmodem.models.errors import InputError

MOST_BRANCHES = 1 << 18


def finite_vector(values: ArrayLike, what: str) -> Complexes:
    vector = np.ascontiguousarray(values, np.complex128)
    if vector.ndim != 1 or not len(vector):
        raise InputError(f"{what} must be a vector of one number or more, not of shape {vector.shape}")
    if not (finite := np.isfinite(vector)).all():
        raise InputError(f"{what} must be finite, but index {finite.argmin()} is {vector[finite.argmin()]}")
    return vector


def check_noise(n0: float) -> None:
    if not 0 < n0 < np.inf:
        raise InputError(f"n0 is {n0}; give a positive noise variance, such as 1e-6 for a clean signal")


@dataclass(frozen=True, eq=False)
class Trellis:
    """The log metric of branch b for the observation z is Re(conj(gains[e, b])·z) + offsets[e, b].

    Written in base M, b is the symbols c(k−L) … c(k−1) c(k): it leaves state b // M for state b % M^L.
    e is the number of earlier symbols in the frame, up to L; those before the frame are silence.
    """

    constellation: Constellation
    memory: int
    gains: Complexes
    offsets: Floats

    @property
    def states(self) -> int:
        return int(len(self.constellation.points) ** self.memory)

    def branches(self, symbols: Codes) -> Codes:
        """The branch that a sequence of point numbers takes at each step."""
        size = len(self.constellation.points)
        return np.convolve(symbols, size ** np.arange(self.memory + 1))[: len(symbols)].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Receiver:
    """One trellis, or for QPSK on a real channel the same binary one for I and for Q."""

    constellation: Constellation
    trellis: Trellis

    @property
    def is_split(self) -> bool:
        return self.trellis.constellation is not self.constellation


def _recent_symbols(points: Complexes, memory: int) -> Complexes:
    """Row i holds c(k−i) for every branch."""
    size = len(points)
    if size ** (memory + 1) > MOST_BRANCHES:
        states = f"{size**memory:,}" if memory < 20 else f"{size}^{memory}"
        raise InputError(
            f"a memory of {memory} on {size} points makes {states} states, and the limit is "
            f"{MOST_BRANCHES // size:,}. Shorten the channel to a smaller memory."
        )
    return points[np.arange(size ** (memory + 1)) // size ** np.arange(memory + 1)[:, None] % size]


def alphabet_for(points: Constellation, taps: Complexes, split: bool = True) -> Constellation:
    """The points of one trellis: half of QPSK on real taps, and otherwise all."""
    if split and len(points.points) == 4 and points.name in ("qpsk", "4qam") and not taps.imag.any():
        bpsk = constellation("bpsk")
        return Constellation("half of qpsk", bpsk.points / np.sqrt(2), bpsk.labels)
    return points


def ungerboeck(points: Constellation, target: ArrayLike, split: bool = True) -> Receiver:
    """The metric 2·Re(c*·z) − g₀·|c|² − 2·Re(c*·Σ gᵢ·c(k−i)), for `target` = g₀, g₁, ….

    It includes the noise: for a matched filter's output y, z = y/N0 and g is the autocorrelation over N0.
    Unless `split` is false, QPSK on a real target gets two real trellises of 2^L states.
    """
    g = finite_vector(target, "the target")
    if abs(g[0].imag) > 1e-9 * abs(g[0]):
        raise InputError(f"the target starts with {g[0]}, but g0 must be real")
    alphabet = alphabet_for(points, g, split)
    recent = _recent_symbols(alphabet.points, len(g) - 1)
    weights = 2 * g
    weights[0] = g[0].real
    offsets = -np.cumsum((recent[0].conj() * weights[:, None] * recent).real, axis=0)
    return Receiver(points, Trellis(alphabet, len(g) - 1, np.tile(2 * recent[0], (len(g), 1)), offsets))


def forney(points: Constellation, taps: ArrayLike, n0: float, split: bool = True) -> Receiver:
    """The metric −|y − Σ hᵢ·c(k−i)|²/N0, less the term |y|²/N0 that all branches share."""
    h = finite_vector(taps, "the taps")
    check_noise(n0)
    alphabet = alphabet_for(points, h, split)
    means = np.cumsum(h[:, None] * _recent_symbols(alphabet.points, len(h) - 1), axis=0)
    return Receiver(
        points, Trellis(alphabet, len(h) - 1, 2 * means / n0, np.asarray(-(abs(means) ** 2) / n0, np.float64))
    )
