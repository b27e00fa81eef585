"""Models of power amplifiers, on complex samples. Phases are in radians."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from fxmodem.models.arrays import Complexes, Floats, magnitude
from fxmodem.models.errors import InputError
from fxmodem.models.nonlinear import annex_h

_GRID = 1 << 14
_LARGEST_DIP = 0.02  # of the saturated output; measured curves wobble by less


class Amplifier(ABC):
    @abstractmethod
    def __call__(self, samples: ArrayLike) -> Complexes:
        """The output. A model with memory starts from rest."""


class Memoryless(Amplifier):
    """An AM/AM and an AM/PM curve."""

    @abstractmethod
    def amplitude(self, r: Floats) -> Floats: ...

    def phase(self, r: Floats) -> Floats:
        return np.zeros_like(r)

    @property
    def reach(self) -> float:
        """The input amplitude up to which saturation is looked for."""
        return 8.0

    def __call__(self, samples: ArrayLike) -> Complexes:
        x = np.asarray(samples, np.complex128)
        r = magnitude(x)
        return np.asarray(self.amplitude(r) * np.exp(1j * self.phase(r)) * (x / np.where(r, r, 1)))

    @cached_property
    def saturation(self) -> tuple[float, float]:
        """The input amplitude with the largest output, and that output."""
        r = np.linspace(0, self.reach, _GRID + 1)
        with np.errstate(all="ignore"):
            out = self.amplitude(r)
            if not (np.isfinite(out).all() and np.isfinite(self.phase(r)).all() and out[1:].max() > max(out[0], 0)):
                raise InputError("the AM/AM curve never rises, or a curve is not finite; check the amplifier's values")
        return float(r[out.argmax()]), float(out.max())

    def normalised(self, samples: ArrayLike) -> Complexes:
        """The output in units in which an input of 1 saturates it at an output of 1."""
        drive, peak = self.saturation
        return self(np.asarray(samples) * drive) / peak

    def in_units_of_saturation(self) -> Amplifier:
        return _Normalised(self)

    def input_for(self, output: Floats) -> Floats:
        """The input amplitude that gives each `output`, or comes nearest, up to saturation."""
        drive, peak = self.saturation
        r = np.linspace(0, drive, _GRID + 1)
        curve = self.amplitude(r)
        highest = np.maximum.accumulate(curve)
        if (dip := highest - curve).max() > _LARGEST_DIP * peak:
            raise InputError(
                f"the AM/AM curve cannot be inverted: it falls from {highest[dip.argmax()]:.3g} to "
                f"{curve[dip.argmax()]:.3g} at an input of {r[dip.argmax()]:.3g}, before it saturates at {drive:.3g}. "
                "Mend the curve, or cut it off before that."
            )
        return np.asarray(np.interp(output, highest, r))


@dataclass(frozen=True)
class _Normalised(Amplifier):
    curve: Memoryless

    def __call__(self, samples: ArrayLike) -> Complexes:
        return self.curve.normalised(samples)


@dataclass(frozen=True)
class Linear(Memoryless):
    """It never saturates, so its full scale is put at 1."""

    def amplitude(self, r: Floats) -> Floats:
        return r

    @property
    def reach(self) -> float:
        return 1.0

    def input_for(self, output: Floats) -> Floats:
        return output


@dataclass(frozen=True)
class Saleh(Memoryless):
    """A = αa·r/(1 + βa·r²) and Φ = αp·r²/(1 + βp·r²). The defaults are those of Colavolpe, Modenini and Rusek."""

    alpha_a: float = 2.1322
    beta_a: float = 1.0746
    alpha_p: float = 1.7054
    beta_p: float = 1.5072

    def amplitude(self, r: Floats) -> Floats:
        return self.alpha_a * r / (1 + self.beta_a * r**2)

    def phase(self, r: Floats) -> Floats:
        return self.alpha_p * r**2 / (1 + self.beta_p * r**2)

    @property
    def reach(self) -> float:
        return 2 / float(np.sqrt(self.beta_a)) if self.beta_a > 0 else 1.0


@dataclass(frozen=True)
class GeneralisedSaleh(Memoryless):
    """Each curve is (α₂·r² + α₁·r + α₀)/(β₂·r² + β₁·r + 1), given in that order.

    The defaults are the tube of Table 2.3 of the precoding thesis.

    >>> [round(value, 3) for value in GeneralisedSaleh().saturation]
    [0.946, 0.978]
    """

    am: tuple[float, ...] = (-0.0494, 1.7564, 0.0247, 1.0393, -0.2649)
    pm: tuple[float, ...] = (0.3182, 0.43898, -0.0324, 0.6150, -0.4681)

    @staticmethod
    def ratio(values: tuple[float, ...], r: Floats) -> Floats:
        return np.asarray(polynomial.polyval(r, values[2::-1]) / polynomial.polyval(r, (1, *values[:2:-1])))

    def amplitude(self, r: Floats) -> Floats:
        return self.ratio(self.am, r)

    def phase(self, r: Floats) -> Floats:
        return self.ratio(self.pm, r)

    @property
    def reach(self) -> float:
        return 2 / float(np.sqrt(self.am[3])) if self.am[3] > 0 else 1.0


@dataclass(frozen=True)
class Rapp(Memoryless):
    """A = v·r/(1 + (v·r/r₀)^2p)^(1/2p). It only nears r₀, so saturation is put where it is 0.1 dB short."""

    gain: float = 1.0
    limit: float = 1.0
    smoothness: float = 2.0

    def __post_init__(self) -> None:
        if not (self.gain > 0 and self.limit > 0 and 0.5 <= self.smoothness <= 50):
            raise InputError("a Rapp amplifier needs a positive gain and limit, and a smoothness of 0.5 to 50")

    def amplitude(self, r: Floats) -> Floats:
        power = 2 * self.smoothness
        return np.asarray(self.gain * r / (1 + (self.gain * r / self.limit) ** power) ** (1 / power))

    @property
    def reach(self) -> float:
        power = 2 * self.smoothness
        return float(self.limit / self.gain * (10 ** (0.1 * power / 20) - 1) ** (-1 / power))


class Tabled(Memoryless):
    """Rows of input power in dB, output power in dB and degrees. Below them it is linear, and above them level."""

    def __init__(self, rows: ArrayLike) -> None:
        table = np.asarray(rows, np.float64)
        if table.ndim != 2 or table.shape[1] != 3 or len(table) < 3 or not abs(table[:, :2]).max() <= 200:
            raise InputError(
                "an amplifier's table needs three rows or more of dB in, dB out and degrees, within ±200 dB"
            )
        table = table[table[:, 0].argsort()]
        if not (steps := np.diff(table[:, 0])).all():
            raise InputError(f"the amplifier's table has two rows for {table[steps.argmin(), 0]:g} dB in. Keep one.")
        inputs, outputs = 10 ** (table[:, :2].T / 20)
        phases, self._reach = np.unwrap(np.radians(table[:, 2])), float(inputs[-1])
        # A monotonic spline adds no bumps, which would stop the curve from being inverted.
        self._amplitude = PchipInterpolator([0, *inputs], [0, *outputs])
        self._phase = PchipInterpolator([0, *inputs], [phases[0], *phases])

    @classmethod
    def dvbs2(cls, name: str = "dvbs2_ka") -> "Tabled":
        return cls(annex_h.TUBES[name])

    def amplitude(self, r: Floats) -> Floats:
        return np.asarray(self._amplitude(np.minimum(r, self._reach)), np.float64)

    def phase(self, r: Floats) -> Floats:
        return np.asarray(self._phase(np.minimum(r, self._reach)), np.float64)

    @property
    def reach(self) -> float:
        return self._reach


def _filtered(taps: ArrayLike, samples: ArrayLike) -> Complexes:
    x = np.asarray(samples, np.complex128)
    return np.asarray(np.convolve(x, np.asarray(taps))[: len(x)], np.complex128)


@dataclass(frozen=True, eq=False)
class Wiener(Amplifier):
    """A filter, and then a curve."""

    taps: Complexes
    curve: Amplifier

    def __call__(self, samples: ArrayLike) -> Complexes:
        return self.curve(_filtered(self.taps, samples))


@dataclass(frozen=True, eq=False)
class Hammerstein(Amplifier):
    """A curve, and then a filter."""

    curve: Amplifier
    taps: Complexes

    def __call__(self, samples: ArrayLike) -> Complexes:
        return _filtered(self.taps, self.curve(samples))


def delayed(values: Complexes | Floats, samples: int) -> Complexes:
    """`values` so many samples later, or earlier, between silences."""
    reach = abs(samples)
    return np.asarray(np.pad(values, reach)[reach - samples :][: len(values)], np.complex128)


@dataclass(frozen=True, eq=False)
class MemoryPolynomial(Amplifier):
    """y(n) = Σ x(n−m)·Gₘ(|x(n−m)|), with m from `first`. Row m of `coefficients` is Gₘ.

    Each is a Chebyshev series over amplitudes from 0 to `peak`, which keeps a fit well conditioned. Past
    `peak` a term keeps its amplitude. `shifts` gives a row the envelope of so many samples before its own,
    which makes this the generalised memory polynomial.
    """

    coefficients: Complexes
    peak: float
    first: int = 0
    shifts: tuple[int, ...] = (0,)

    def position(self, r: Floats) -> Floats:
        """An amplitude as the series' argument."""
        return np.asarray(2 * np.minimum(r / self.peak, 1) - 1)

    def gains(self, r: Floats) -> Complexes:
        """A row for each term, at the amplitudes `r`."""
        series = chebyshev.chebvander(self.position(r), self.coefficients.shape[1] - 1)
        return np.asarray((series @ self.coefficients.T).T * (self.peak / np.maximum(r, self.peak)))

    @property
    def terms(self) -> list[tuple[int, int]]:
        """The delay and the shift of each row."""
        delays = range(self.first, self.first + len(self.coefficients) // len(self.shifts))
        return [(delay, shift) for delay in delays for shift in self.shifts]

    def __call__(self, samples: ArrayLike) -> Complexes:
        x = np.asarray(samples, np.complex128)
        rows = zip(self.gains(magnitude(x)), self.terms, strict=True)
        return np.asarray(sum(delayed(x * delayed(gain, shift), delay) for gain, (delay, shift) in rows), np.complex128)
