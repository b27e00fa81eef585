"""Shortening through a finite MMSE equaliser: learnt from training symbols, or designed from a pulse."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Complexes
from fxmodem.models.detection.shortening import Shortener, check_memory, solve_target
from fxmodem.models.detection.trellis import check_noise, finite_vector
from fxmodem.models.errors import InputError, choose
from fxmodem.models.jit import kernel
from fxmodem.models.pulses import Pulse

MOST_TAPS = 512
_INTERFERERS = 400  # on each side of the equaliser's span
_ROWS_A_PIECE = 4096
_WHITE_FLOOR = 1e-5


def _check_shape(length: int, oversampling: int, memory: int) -> None:
    check_memory(memory)
    if not (1 <= length <= MOST_TAPS and 1 <= oversampling <= 16):
        raise InputError(f"give 1 to {MOST_TAPS} taps and an oversampling of 1 to 16, not {length} and {oversampling}")


def _from_equaliser(taps: Complexes, delay: int, errors: Complexes, oversampling: int) -> Shortener:
    """The shortener is the MMSE equaliser, followed by the target plus one."""
    matrices, rate = solve_target(errors[:, None, None])
    target, memory = matrices[:, 0, 0], len(errors) - 1
    after = np.zeros(2 * memory * oversampling + 1, np.complex128)
    after[::oversampling] = [*target[:0:-1].conj(), target[0] + 1, *target[1:]]
    front = np.asarray(np.convolve(taps, after), np.complex128)
    return Shortener(front, delay + memory * oversampling, target, rate, oversampling)


@kernel
def _lms(rows: Complexes, symbols: Complexes, step: float) -> Complexes:
    """The mean of the taps over the second half of the training, which removes most of their jitter."""
    taps, mean = np.zeros(rows.shape[1], np.complex128), np.zeros(rows.shape[1], np.complex128)
    for k in range(len(rows)):
        taps += step * (symbols[k] - np.sum(rows[k] * taps)) * np.conj(rows[k])
        if k >= len(rows) // 2:
            mean += taps
    return mean / (len(rows) - len(rows) // 2)


@kernel
def _rls(rows: Complexes, symbols: Complexes, forgetting: float, start: float) -> Complexes:
    length = rows.shape[1]
    taps, inverse = np.zeros(length, np.complex128), np.eye(length, dtype=np.complex128) * start
    for k in range(len(rows)):
        direction = np.sum(inverse * np.conj(rows[k]), axis=1)
        scale = 1 / (forgetting + np.sum(rows[k] * direction).real)
        taps += direction * scale * (symbols[k] - np.sum(rows[k] * taps))
        for i in range(length):  # one triangle, mirrored: rounding would otherwise make it diverge
            for j in range(i + 1):
                value = (inverse[i, j] - direction[i] * np.conj(direction[j]) * scale) / forgetting
                inverse[j, i] = np.conj(value)
                inverse[i, j] = value if j < i else value.real
    return taps


def learn(
    received: ArrayLike,
    symbols: ArrayLike,
    memory: int,
    length: int = 31,
    method: Literal["ls", "lms", "rls"] = "ls",
    oversampling: int = 1,
    step: float = 0.1,
    forgetting: float = 1.0,
) -> Shortener:
    """The shortener for an unknown channel, from known `symbols` of unit energy.

    The equaliser has `length` taps, centred on sample k·`oversampling` for symbol k. `step` is that
    of LMS, as a share of the inverse of the power in the taps; `forgetting` is that of RLS.
    """
    r, c = finite_vector(received, "the received samples"), finite_vector(symbols, "the training symbols")
    choose("method", method, ("ls", "lms", "rls"))
    _check_shape(length, oversampling, memory)
    if len(r) < len(c) * oversampling or len(c) < 4 * (length + memory):
        needs = f"at least {4 * (length + memory)} symbols, and {oversampling} received samples for each"
        raise InputError(f"training needs {needs}; there are {len(c)} symbols and {len(r)} samples")
    if not (r.any() and 0 < step <= 0.5 and 0.9 <= forgetting <= 1):
        raise InputError("training needs a signal that is not zero, a step up to 0.5 and a forgetting of 0.9 to 1")
    delay, power = length // 2, float(np.mean(abs(r) ** 2))
    rows = sliding_window_view(np.pad(r, (length - 1 - delay, delay)), length)[::oversampling, ::-1][: len(c)]
    pieces = [slice(first, first + _ROWS_A_PIECE) for first in range(0, len(c), _ROWS_A_PIECE)]
    if method == "ls":
        covariance = sum((rows[piece].conj().T @ rows[piece] for piece in pieces), np.zeros((length, length)))
        cross = sum((rows[piece].conj().T @ c[piece] for piece in pieces), np.zeros(length))
        taps = np.asarray(np.linalg.lstsq(covariance, cross)[0], np.complex128)
    else:
        taps = _lms(rows, c, step / (length * power)) if method == "lms" else _rls(rows, c, forgetting, 1e3 / power)
    error = c - np.concatenate([rows[piece] @ taps for piece in pieces])
    errors = np.array([np.vdot(error[: len(error) - lag], error[lag:]) for lag in range(memory + 1)]) / len(error)
    return _from_equaliser(taps, delay, errors, oversampling)


def fractionally_spaced(
    pulse: Pulse, spacing: float, n0: float, memory: int, length: int, oversampling: int = 2
) -> Shortener:
    """The MMSE equaliser on `oversampling` matched-filter samples a symbol, with its best target.

    With a memory of 0 it is the front end of a symbol-by-symbol detector.
    """
    check_noise(n0)
    _check_shape(length, oversampling, memory)
    delay, reach = length // 2, _INTERFERERS + length
    times = (delay - np.arange(length)) * spacing / oversampling
    responses = pulse.autocorrelation(times[:, None] + np.arange(-reach, reach + 1) * spacing)
    noise = n0 * pulse.autocorrelation(times[:, None] - times)
    # Oversampled noise is all but singular. Without a white floor the taps would be huge, for no gain.
    covariance = responses @ responses.T + noise
    taps = np.linalg.solve(covariance + _WHITE_FLOOR * covariance[0, 0] * np.eye(length), responses[:, reach])
    residue = -taps @ responses
    residue[reach] += 1
    errors = [
        residue[lag:] @ residue[: len(residue) - lag]
        + n0 * taps @ pulse.autocorrelation(times[:, None] - times + lag * spacing) @ taps
        for lag in range(memory + 1)
    ]
    return _from_equaliser(taps + 0j, delay, np.array(errors, np.complex128), oversampling)
