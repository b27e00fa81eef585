"""The magnitude of a constellation in noise: its moments, and what it can tell of the SNR."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Floats, magnitude
from fxmodem.models.constellation import Constellation

_STEP, _REACH = 0.02, 8.0  # of the integral over the magnitude, in units of the noise's RMS


@dataclass(frozen=True, eq=False)
class Envelope:
    """Rings of the squared radii `powers`, which are sent with the probabilities `shares`."""

    powers: Floats
    shares: Floats

    @staticmethod
    @cache
    def of(points: Constellation) -> "Envelope":
        powers = magnitude(points.points) ** 2
        _, firsts, counts = np.unique(powers.round(9), return_index=True, return_counts=True)
        return Envelope(powers[firsts], counts / len(powers))

    def _even(self, order: int) -> list[float]:
        """Term m of an even moment is this times S^m·N^(order/2 − m)."""
        half = order // 2
        rings = [float(self.shares @ self.powers**m) for m in range(half + 1)]
        return [math.comb(half, m) * math.perm(half, half - m) * ring for m, ring in enumerate(rings)]

    def moment(self, order: int, snr: ArrayLike, derivative: int = 0) -> Floats:
        """E|r|^`order` for noise of unit variance, or its derivative by the SNR."""
        if order % 2 == 0:
            return np.asarray(Polynomial(self._even(order)).deriv(derivative)(np.asarray(snr, float)))
        from scipy.special import hyp1f1

        half, ring_snrs = order / 2, np.multiply.outer(np.asarray(snr, float), self.powers)
        factor = math.gamma(1 + half) * math.prod((half - k) / (1 + k) for k in range(derivative))
        rings = hyp1f1(derivative - half, 1 + derivative, -ring_snrs)
        return np.asarray(factor * rings @ (self.shares * self.powers**derivative))

    def moment_series(self, order: int) -> Polynomial:
        """An even moment at unit total power, as a polynomial in the noise's share of that."""
        noise = Polynomial([0, 1])
        terms = (c * (1 - noise) ** m * noise ** (order // 2 - m) for m, c in enumerate(self._even(order)))
        return sum(terms, Polynomial([0]))

    def information(self, snr: float) -> Floats:
        """Fisher's matrix of one magnitude, for the SNR and the logarithm of the noise's power."""
        from scipy.special import i0e, i1e

        centres = np.sqrt(snr * self.powers)
        r = np.arange(max(centres[0] - _REACH, 0) + _STEP / 2, centres[-1] + _REACH, _STEP)[:, None]
        argument = 2 * r * centres
        densities = self.shares * 2 * r * np.exp(-((r - centres) ** 2)) * i0e(argument)
        pull = argument * i1e(argument) / i0e(argument) / 2
        slopes = np.stack([(densities * each).sum(axis=1) for each in ((pull - centres**2) / snr, r**2 - 1 - pull)])
        return np.asarray(slopes / np.maximum(densities.sum(axis=1), 1e-300) @ slopes.T * _STEP)


def aided_information(snr: float) -> Floats:
    """The same matrix for a known symbol of unit energy and a known phase."""
    return np.array([[1 / (2 * snr), 1 / 2], [1 / 2, 1 + snr / 2]])


def bound_of(information: Floats) -> float:
    return float(np.linalg.inv(information)[0, 0])


def aided_bound(snr: float, count: int) -> float:
    """The Cramér-Rao bound on the variance of the SNR from `count` known symbols: (2ρ + ρ²)/K."""
    return bound_of(count * aided_information(snr))


def envelope_bound(points: Constellation, snr: float, count: int) -> float:
    """The bound from the magnitudes of `count` unknown symbols."""
    return bound_of(count * Envelope.of(points).information(snr))
