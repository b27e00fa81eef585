"""The optimal joint detector, the SIC-MMSE baseline, and any multi-user detector on a stream."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fxmodem.models.arrays import Beats, Complexes, Floats
from fxmodem.models.constellation import Constellation
from fxmodem.models.detection import bcjr
from fxmodem.models.detection.shortening import Shortener, impulse_response
from fxmodem.models.detection.soft import bit_llrs, point_metrics, soft_symbols
from fxmodem.models.detection.trellis import MOST_BRANCHES, vector_ungerboeck
from fxmodem.models.errors import InputError
from fxmodem.models.frames import WindowedDetector, columns, on_carriers
from fxmodem.models.multicarrier.lattice import Lattice
from fxmodem.models.multicarrier.shortening import trimmed

_WINDOW, _TRAINING = 4096, 256
_ECHO = 16  # symbols on either side of the SIC-MMSE window whose doubt still counts
_PIECE = 256

Detect = Callable[[Complexes, Floats], Floats]
"""From samples by time and carrier, and priors by time, carrier and bit, to extrinsic LLRs of that shape."""


class JointDetector:
    """One trellis on the symbols of all carriers at once, for the matrices `target`."""

    def __init__(self, points: Constellation, target: Complexes) -> None:
        size, (lags, carriers) = len(points.points), target.shape[:2]
        if (operations := size ** (carriers * lags)) > MOST_BRANCHES:
            raise InputError(
                f"the joint trellis of {carriers} carriers has {size}^{carriers * lags} branches, and the limit is "
                f"{MOST_BRANCHES:,}. Choose fewer carriers, or a smaller memory."
            )
        self.operations, digits = operations, np.indices((size,) * carriers).reshape(carriers, -1).T
        joint = Constellation("joint", np.zeros(len(digits), complex), points.labels[digits].reshape(len(digits), -1))
        self._receiver = vector_ungerboeck(joint, points.points[digits], target)

    def detect(self, z: Complexes, priors: Floats) -> Floats:
        return bcjr.detect(self._receiver, z, priors.reshape(len(z), -1)).bits.reshape(priors.shape)


class SicMmse:
    """Takes off all soft symbols, and filters what is left by MMSE over `window` times of every carrier.

    It works on the matched filters' outputs, and solves afresh at each time.
    """

    def __init__(self, points: Constellation, lattice: Lattice, carriers: int, n0: float, window: int = 9) -> None:
        if window % 2 == 0 or not 0 < window * carriers <= 256:
            raise InputError(f"the window is {window}; give an odd one, with up to 256 samples of all carriers")
        self._points, self._half, gram = points, window // 2, lattice.spectra(carriers, 1 << 12)
        self._channel = trimmed(Shortener(*impulse_response(gram), target=np.zeros(0, complex)))
        rows, wide = np.arange(window) - self._half, np.arange(window + 2 * _ECHO) - self._half - _ECHO
        self._matrix = np.fft.ifft(gram, axis=0)[rows[:, None] - wide].swapaxes(1, 2).reshape(window * carriers, -1)
        self._noise = n0 * (self._matrix[:, _ECHO * carriers : -_ECHO * carriers] + 1e-6 * np.eye(window * carriers))
        self._own = self._matrix[:, (_ECHO + self._half) * carriers :][:, :carriers]

    def detect(self, received: Complexes, priors: Floats) -> Floats:
        def windows(values: NDArray[Any], half: int) -> NDArray[Any]:
            return sliding_window_view(np.pad(values, ((half, half), (0, 0))), 2 * half + 1, axis=0).swapaxes(1, 2)

        points, known = self._points.points, point_metrics(self._points, priors)
        means, variances = soft_symbols(self._points, known)
        left, doubts = (
            windows(received - self._channel.apply(means), self._half),
            windows(variances, self._half + _ECHO),
        )
        gains, matched = np.empty(received.shape), np.empty_like(received)
        for piece in (slice(first, first + _PIECE) for first in range(0, len(received), _PIECE)):
            count = len(left[piece])
            covariance = self._matrix * doubts[piece].reshape(count, 1, -1) @ self._matrix.conj().T + self._noise
            filters = np.linalg.solve(covariance, self._own[None]).conj()
            gains[piece] = np.sum(filters * self._own, axis=1).real
            matched[piece] = np.sum(filters * left[piece].reshape(count, -1, 1), axis=1)
        # Each symbol's own prior is taken back out.
        share = np.maximum(1 - variances * gains, 1e-12)[..., None]
        metrics = 2 * ((matched + gains * means)[..., None] * points.conj()).real - gains[..., None] * abs(points) ** 2
        return bit_llrs(self._points, metrics / share + known) - priors


class MultiuserStream(WindowedDetector):
    """Takes a `sample` for each carrier in turn, with `prior0`, …. `detect` sees `reach` more times for its filter."""

    def __init__(self, detect: Detect, carriers: int, bits: int, reach: int) -> None:
        self._detect, self._carriers = detect, carriers
        window, training = _WINDOW * carriers, (_TRAINING + reach) * carriers
        super().__init__(window, training, window + training, bits, np.float64)

    def solve(self, inputs: Beats, origin: int, symbols: range, out: NDArray[Any], shift: int) -> None:
        priors = columns(inputs, "prior", len(out))
        for start in range(symbols.start - symbols.start % self._window, symbols.stop, self._window):
            begin = max(start - self._training, 0)
            seen = slice(begin - origin, start + self._window + self._training - origin)
            llrs = self._detect(*(on_carriers(each[seen], self._carriers) for each in (inputs["sample"], priors)))
            low, high = max(start, symbols.start), min(start + self._window, symbols.stop)
            out[:, low + shift : high + shift] = llrs.reshape(-1, len(out))[low - begin : high - begin].T
