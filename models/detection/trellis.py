"""Branch metrics of a channel with memory, on the Ungerboeck or the Forney observation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxmodem.models.arrays import Codes, Complexes, Floats
from fxmodem.models.constellation import Constellation, constellation
from fxmodem.models.errors import InputError

MOST_BRANCHES = 1 << 20
MOST_NATS = 600
"""That a float holds as a ratio."""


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

    @cached_property
    def weights(self) -> Floats | None:
        """The exponentials of what the earlier symbols add to `offsets`.

        None unless the gains belong to the newest symbol alone, and a float holds all products that matter.
        """
        size, earlier = len(self.constellation.points), self.offsets - self.offsets[0]
        if (self.gains.reshape(-1, size) != self.gains[0, :size]).any():
            return None
        return np.exp(earlier - earlier.max()) if np.ptp(earlier) * (self.memory + 1) < MOST_NATS else None

    def branches(self, symbols: Codes) -> Codes:
        """The branch that a sequence of point numbers takes at each step."""
        size = len(self.constellation.points)
        return np.convolve(symbols, size ** np.arange(self.memory + 1))[: len(symbols)].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Receiver:
    """One trellis, or for QPSK on a real channel the same binary one for I and for Q.

    With `features`, a row a point, an observation is a vector z and adds 2·Re(features†·z) to the metric.
    """

    constellation: Constellation
    trellis: Trellis
    features: Complexes | None = None

    def observe(self, observations: ArrayLike) -> tuple[Complexes, Floats | None]:
        """What the trellis's gains multiply, and any metrics by step and point that add to it."""
        if self.features is None:
            return finite_vector(observations, "the observations"), None
        z = np.asarray(observations, np.complex128)
        if z.ndim != 2 or z.shape[1] != self.features.shape[1]:
            raise InputError(f"the observations must have {self.features.shape[1]} columns, not the shape {z.shape}")
        finite_vector(z.ravel(), "the observations")
        return np.zeros(len(z), np.complex128), 2 * (z @ self.features.conj().T).real

    @property
    def is_split(self) -> bool:
        return self.trellis.constellation is not self.constellation


def _recent_symbols(points: NDArray[Any], memory: int) -> NDArray[Any]:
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


def vector_ungerboeck(points: Constellation, features: Complexes, target: Complexes) -> Receiver:
    """The metric 2·Re(v†·z) − v†·G₀·v − 2·Re(v†·Σ Gᵢ·v(k−i)), where v is a point's row of `features`."""
    size = len(points.points)
    recent = _recent_symbols(np.arange(size), len(target) - 1)
    pairs = [(features.conj() @ matrix @ features.T).real * (2 if lag else 1) for lag, matrix in enumerate(target)]
    offsets = -np.cumsum([table[recent[0], earlier] for table, earlier in zip(pairs, recent, strict=True)], axis=0)
    return Receiver(points, Trellis(points, len(target) - 1, np.zeros(offsets.shape, np.complex128), offsets), features)


def forney(points: Constellation, taps: ArrayLike, n0: float, split: bool = True) -> Receiver:
    """The metric −|y − Σ hᵢ·c(k−i)|²/N0, less the term |y|²/N0 that all branches share."""
    h = finite_vector(taps, "the taps")
    check_noise(n0)
    alphabet = alphabet_for(points, h, split)
    means = np.cumsum(h[:, None] * _recent_symbols(alphabet.points, len(h) - 1), axis=0)
    return Receiver(
        points, Trellis(alphabet, len(h) - 1, 2 * means / n0, np.asarray(-(abs(means) ** 2) / n0, np.float64))
    )
