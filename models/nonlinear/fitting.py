"""Fits amplifier models to measured input and output samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len
from scipy.optimize import least_squares, minimize_scalar

from fxmodem.models.arrays import Complexes, Floats, magnitude
from fxmodem.models.detection.trellis import finite_vector
from fxmodem.models.errors import InputError
from fxmodem.models.nonlinear.amplifiers import (
    GeneralisedSaleh,
    Hammerstein,
    MemoryPolynomial,
    Rapp,
    Saleh,
    Tabled,
    Wiener,
    delayed,
)

MOST_TERMS = 2048
LEAST_SAMPLES = 256
_ROWS_A_PIECE = 8192
_LEAST_CORRELATION = 0.5
_CURVE_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Aligned:
    """The measured output was `gain` times `output`, and `delay` samples later."""

    input: Complexes
    output: Complexes
    delay: float
    gain: complex


def _pair(sent: ArrayLike, received: ArrayLike) -> tuple[Complexes, Complexes]:
    x, y = finite_vector(sent, "the input"), finite_vector(received, "the output")
    if len(x) != len(y):
        raise InputError(f"the input has {len(x):,} samples and the output {len(y):,}. Cut both to the same stretch.")
    if len(x) < LEAST_SAMPLES or not (x.any() and y.any()):
        raise InputError(f"a fit needs at least {LEAST_SAMPLES} samples, and neither side all zero")
    return x, y


def align(sent: ArrayLike, received: ArrayLike) -> Aligned:
    """Take the delay, to a fraction of a sample, and the complex gain out of a measurement.

    Samples that the delay leaves without a partner are dropped.
    """
    x, y = _pair(sent, received)
    size = next_fast_len(2 * len(x))
    spectrum, frequencies = np.fft.fft(y, size), np.fft.fftfreq(size)
    cross = spectrum * np.fft.fft(x, size).conj()
    nearest = (int(abs(np.fft.ifft(cross)).argmax()) + size // 2) % size - size // 2

    def mismatch(delay: float) -> float:
        return -float(abs(np.sum(cross * np.exp(2j * np.pi * frequencies * delay))))

    delay = float(minimize_scalar(mismatch, bounds=(nearest - 1, nearest + 1), options={"xatol": 1e-4}).x)
    kept = slice(max(-nearest, 0), len(x) - max(nearest, 0))
    x, y = x[kept], np.fft.ifft(spectrum * np.exp(2j * np.pi * frequencies * delay))[kept]
    gain = complex(np.vdot(x, y) / np.vdot(x, x))
    correlation = abs(gain) * np.linalg.norm(x) / np.linalg.norm(y)
    if not correlation > _LEAST_CORRELATION or len(x) < LEAST_SAMPLES:
        raise InputError(
            f"the output does not follow the input: their correlation is {correlation:.2f} at best, over {len(x):,} "
            "samples. Check that they are one capture at one rate, with no frequency offset, and I and Q not swapped."
        )
    return Aligned(x, y / gain, delay, gain)


def fit_polynomial(
    sent: ArrayLike,
    received: ArrayLike,
    taps: int = 1,
    order: int = 7,
    first: int = 0,
    shifts: tuple[int, ...] = (0,),
    peak: float | None = None,
    ridge: float = 1e-3,
) -> MemoryPolynomial:
    """The least-squares memory polynomial of aligned samples.

    Neighbouring taps of an oversampled signal are all but equal, and a plain fit finds huge coefficients that
    cancel within the band and blow up outside it. A ridge on all terms but the main one makes the model
    memoryless where the signal says nothing. Memory stays bounded, however long the input.
    """
    x, y = _pair(sent, received)
    count = taps * len(shifts) * order
    if not (taps >= 1 and order >= 1 and count <= min(MOST_TERMS, len(x) // 4)):
        raise InputError(f"the model has {count} coefficients; these samples allow 1 to {min(MOST_TERMS, len(x) // 4)}")
    model = MemoryPolynomial(
        np.zeros((count // order, order), np.complex128), peak or float(abs(x).max()), first, shifts
    )
    # What came before the capture is not known, so the samples near its ends are not fitted.
    margin = max(abs(delay) + abs(shift) for delay, shift in model.terms)
    gram, cross = np.zeros((count, count), np.complex128), np.zeros(count, np.complex128)
    for start in range(margin, len(x) - margin, _ROWS_A_PIECE):
        stop = min(start + _ROWS_A_PIECE, len(x) - margin)
        near = x[start - margin : stop + margin]
        series = chebyshev.chebvander(model.position(magnitude(near)), order - 1)
        series *= (model.peak / np.maximum(abs(near), model.peak))[:, None]
        rows = np.arange(margin, margin + stop - start)
        basis = np.hstack([near[rows - delay, None] * series[rows - delay - shift] for delay, shift in model.terms])
        gram += basis.conj().T @ basis
        cross += basis.conj().T @ y[start:stop]
    weights = [ridge if term != (0, 0) else 1e-12 for term in model.terms]
    gram[np.diag_indices(count)] += np.repeat(weights, order) * gram[0, 0].real
    return replace(model, coefficients=np.linalg.solve(gram, cross).astype(np.complex128).reshape(-1, order))


def _curves(sent: ArrayLike, received: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The input amplitude, output amplitude and phase shift of some of the samples."""
    x, y = (each[:: max(len(each) // _CURVE_SAMPLES, 1)] for each in _pair(sent, received))
    turns = y * x.conj()
    return magnitude(x), magnitude(y), np.angle(turns * turns.sum().conj()) + np.angle(turns.sum())


def _solve(errors: Callable[[Floats], Floats], start: list[float], low: float = -np.inf) -> list[float]:
    return [float(value) for value in least_squares(errors, start, bounds=(low, np.inf), x_scale="jac").x]


def fit_saleh(sent: ArrayLike, received: ArrayLike) -> Saleh:
    """The model has no phase shift at small signals, so any that the samples have is left out."""
    r, out, phase = _curves(sent, received)
    bend = 1 / r.max() ** 2
    am = _solve(lambda v: Saleh(v[0], v[1]).amplitude(r) - out, [out.sum() / r.sum(), bend], 0)
    pm = _solve(lambda v: out * (Saleh(1, 1, v[0], abs(v[1])).phase(r) + v[2] - phase), [0, bend, 0])
    return Saleh(am[0], am[1], pm[0], abs(pm[1]))


def fit_generalised_saleh(sent: ArrayLike, received: ArrayLike) -> GeneralisedSaleh:
    r, out, phase = _curves(sent, received)
    ratio, bend = GeneralisedSaleh.ratio, 1 / r.max() ** 2
    am = _solve(lambda v: ratio(tuple(v), r) - out, [0, out.sum() / r.sum(), 0, bend, 0])
    pm = _solve(lambda v: out * (ratio(tuple(v), r) - phase), [0, 0, float(np.median(phase)), bend, 0])
    return GeneralisedSaleh(tuple(am), tuple(pm))


def fit_rapp(sent: ArrayLike, received: ArrayLike) -> Rapp:
    r, out, _ = _curves(sent, received)

    def errors(values: Floats) -> Floats:
        return Rapp(values[0], values[1], min(values[2] + 0.5, 50)).amplitude(r) - out

    gain, limit, smoothness = _solve(errors, [out.sum() / r.sum(), out.max(), 1.5], 1e-12)
    return Rapp(gain, limit, min(smoothness + 0.5, 50))


def fit_table(sent: ArrayLike, received: ArrayLike, rows: int = 32) -> Tabled:
    """The mean gain in each of `rows` equal ranges of the input's amplitude."""
    x, y = _pair(sent, received)
    bins = np.minimum(abs(x) / abs(x).max() * rows, rows - 1).astype(np.intp)
    turns, power, counts = y * x.conj(), np.bincount(bins, abs(x) ** 2), np.bincount(bins)
    used = power > 0
    gains = (np.bincount(bins, turns.real) + 1j * np.bincount(bins, turns.imag))[used] / power[used]
    levels = 10 * np.log10(power[used] / counts[used])
    return Tabled(np.column_stack([levels, levels + 20 * np.log10(abs(gains)), np.degrees(np.angle(gains))]))


def _fit_filter(sent: Complexes, received: Complexes, taps: int) -> Complexes:
    return fit_polynomial(sent, received, taps, order=1, ridge=1e-6).coefficients[:, 0]


def fit_hammerstein(sent: ArrayLike, received: ArrayLike, taps: int = 5, order: int = 7) -> Hammerstein:
    """The filter and the curve are fitted in turn."""
    x, y = _pair(sent, received)
    curve = fit_polynomial(x, y, order=order)
    parts = chebyshev.chebvander(curve.position(magnitude(x)), order - 1).T * x
    for _ in range(8):
        filter_taps = _fit_filter(curve(x), y, taps)
        basis = np.array([np.convolve(part, filter_taps)[taps : len(x)] for part in parts]).T
        curve = replace(curve, coefficients=np.linalg.lstsq(basis, y[taps:])[0][None].astype(np.complex128))
    return Hammerstein(curve, filter_taps)


def fit_wiener(sent: ArrayLike, received: ArrayLike, taps: int = 5, order: int = 7) -> Wiener:
    """From the best linear filter, by nonlinear least squares on the taps, with the best curve for each try."""
    x, y = (each[:_CURVE_SAMPLES] for each in _pair(sent, received))
    inputs = np.array([delayed(x, delay) for delay in range(taps)]).T[taps:]

    def errors(parts: Floats) -> Floats:
        inner = inputs @ parts.view(np.complex128)
        return (fit_polynomial(inner, y[taps:], order=order)(inner) - y[taps:]).view(np.float64)

    start = np.ascontiguousarray(_fit_filter(x, y, taps)).view(np.float64)
    filter_taps = least_squares(errors, start, max_nfev=20, ftol=1e-4).x.view(np.complex128)
    return Wiener(filter_taps, fit_polynomial(inputs @ filter_taps, y[taps:], order=order))
