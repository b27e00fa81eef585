"""Uncoded error rates over a multibeam channel."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models import channel as noise
from fxmodem.models.arrays import Codes, Complexes, magnitude
from fxmodem.models.constellation import Constellation
from fxmodem.models.multibeam.design import Precoding, Scheme, checked_channel, design
from fxmodem.models.precoding import thp

_PIECE = 1 << 16


def estimated(channel: ArrayLike, error: float, rng: np.random.Generator) -> Complexes:
    """The channel as a transmitter knows it, with an independent error of that variance in each entry."""
    return noise.add_noise(np.asarray(channel, np.complex128), error, rng)


def unprecoded(channel: ArrayLike, side: int) -> Precoding:
    """Each beam carries its own terminal's symbols, for comparison."""
    matrix, level = checked_channel(channel), math.sqrt(thp.symbol_power(side))
    own, count = np.diag(matrix), len(matrix)
    turn = np.diag(np.exp(-1j * np.angle(own)))
    return Precoding(np.arange(count), np.zeros_like(matrix), turn / level, level / magnitude(own), False)


def bit_errors(decided: Codes, sent: Codes) -> Codes:
    return np.asarray(np.bitwise_count(decided ^ sent), np.int64)


@dataclass(frozen=True, eq=False)
class MultibeamLink:
    """Eb/N0 counts the energy that is sent. A `scheme` of None is no precoding.

    With an `error`, each piece of a run is precoded for a fresh estimate of the channel, which the MMSE
    schemes allow for if `is_robust`.
    """

    points: Constellation
    channel: ArrayLike
    scheme: Scheme | None = "joham"
    error: float = 0.0
    is_robust: bool = True

    def precoding(self, n0: float, rng: np.random.Generator) -> Precoding:
        side = thp.side_of(self.points)
        if self.scheme is None:
            return unprecoded(self.channel, side)
        known = estimated(self.channel, self.error, rng) if self.error else self.channel
        return design(known, self.scheme, side, n0, error=self.error * self.is_robust)

    def decide(self, precoding: Precoding, sent: Complexes, n0: float, rng: np.random.Generator) -> Codes:
        """The labels that the terminals make of the beams' signals. `n0` is relative to their measured power."""
        power = float(np.mean(abs(sent) ** 2))
        received = noise.add_noise(sent @ np.asarray(self.channel).T, n0 * power, rng) * precoding.gains
        return thp.slice_labels(precoding.reduce(received), thp.side_of(self.points))

    def bit_error_rate(self, ebn0_db: float, symbols: int, seed: int = 1) -> float:
        """Over all terminals, from at least so many `symbols`."""
        rng, n0 = np.random.default_rng(seed), noise.noise_variance(ebn0_db, self.points.bits)
        grid, beams = thp.grid_points(self.points), np.shape(self.channel)[0]
        vectors = max((_PIECE >> 4 if self.error else _PIECE) // beams, 1)
        pieces, errors, precoding = -(-symbols // (vectors * beams)), 0, self.precoding(n0, rng)
        for _ in range(pieces):
            labels = rng.integers(len(grid), size=(vectors, beams))
            errors += bit_errors(self.decide(precoding, precoding.precode(grid[labels]), n0, rng), labels).sum()
            precoding = self.precoding(n0, rng) if self.error else precoding
        return float(errors / (pieces * vectors * beams * self.points.bits))
