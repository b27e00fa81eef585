"""The simplified Volterra model s(t) = Σ c(k)·|c(k)|^2i·hᵢ(t − kT), and detectors on its bank of filters."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from fxmodem.models.arrays import Complexes
from fxmodem.models.constellation import Constellation
from fxmodem.models.detection.shortening import Shortener, shorten
from fxmodem.models.errors import InputError
from fxmodem.models.nonlinear.transponder import Carrier

_TRAINING_SYMBOLS = 1 << 14
_REACH = 20


def features(points: Constellation, order: int = 5) -> Complexes:
    """A row a point: c, c·|c|², … up to `order`, made orthonormal over the constellation.

    On one or two rings the powers depend on each other, and their covariance is singular. Those that add
    nothing are left out, so what remains always has the identity as its covariance.

    >>> from fxmodem.models.constellation import constellation
    >>> [features(constellation(name)).shape[1] for name in ("8psk", "16apsk", "32apsk")]
    [1, 2, 3]
    """
    if order not in (1, 3, 5):
        raise InputError(f"the order of the Volterra model is {order}; give 1, 3 or 5")
    c = points.points
    basis, weights = np.linalg.qr(c[:, None] * abs(c[:, None]) ** np.arange(0, order, 2))
    sizes = np.diag(weights)
    kept = abs(sizes) > 1e-9 * abs(sizes[0])
    return np.asarray(basis[:, kept] * np.sign(sizes[kept]) * np.sqrt(len(c)), np.complex128)


def windows(rows: Complexes, reach: int) -> Complexes:
    """For each row of a circular sequence, those from `reach` after it to `reach` before, side by side."""
    return np.hstack([np.roll(rows, shift, axis=0) for shift in range(-reach, reach + 1)])


@dataclass(frozen=True, eq=False)
class VolterraModel:
    """`kernels` is by symbol, sample within it and feature, centred on symbol `_REACH`.

    `residue` is the power in a sample that the model does not explain.
    """

    features: Complexes
    kernels: Complexes
    residue: float

    @classmethod
    def identify(cls, carrier: Carrier, order: int = 5, seed: int = 0) -> "VolterraModel":
        """By least squares on a simulated transmission."""
        rng, table = np.random.default_rng(seed), features(carrier.constellation, order)
        sent = rng.integers(len(table), size=_TRAINING_SYMBOLS)
        waveform = carrier.downlink(carrier.constellation.points[sent], rng).reshape(len(sent), -1)
        basis = windows(table[sent], _REACH)
        taps = np.linalg.solve(basis.conj().T @ basis, basis.conj().T @ waveform).astype(np.complex128)
        kernels = taps.reshape(2 * _REACH + 1, table.shape[1], -1).swapaxes(1, 2)
        return cls(table, kernels, float(np.mean(abs(waveform - basis @ taps) ** 2)))

    def _variance(self, noise: float) -> float:
        # The residue lies within the band, so it counts as noise of the density that it has there.
        return noise + self.residue * len(self.kernels[0])

    def shortener(self, noise: float, memory: int) -> Shortener:
        """The optimum for Gaussian features. It takes a row of samples a symbol, each with the variance `noise`."""
        design = shorten(self.kernels, self._variance(noise), memory)
        return Shortener(design.front, design.delay - _REACH, design.target, design.rate)

    def truncated(self, noise: float, memory: int) -> Shortener:
        """The bank of matched filters, with its response cut off at `memory`."""
        bank = self.kernels[::-1].conj().swapaxes(1, 2) / self._variance(noise)
        response = fftconvolve(bank[:, :, :, None], self.kernels[:, None], axes=0).sum(axis=2)
        return Shortener(bank, _REACH, np.asarray(response[2 * _REACH : 2 * _REACH + memory + 1], np.complex128))
