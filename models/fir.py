"""A finite impulse response filter on a stream, with a change of rate."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxmodem.models.arrays import Beats, BlockCutter

_MOST_DIRECT_TAPS = 96
_FLOOR = 1e-5  # of the highest power gain; what lies below it is not restored


def _convolve(samples: NDArray[Any], taps: NDArray[Any]) -> NDArray[Any]:
    if len(taps) <= _MOST_DIRECT_TAPS:
        return np.convolve(samples, taps, "valid")
    from scipy.signal import oaconvolve

    return np.asarray(oaconvolve(samples, taps, "valid"))


class Fir:
    """Filters `sample` from rest.

    Interpolating by U puts U − 1 zeros after each sample first. Decimating by D keeps the output
    for the last of each D samples.

    >>> Fir([1, 1], decimation=2).process({"sample": np.arange(5)})["sample"].tolist()
    [1.0, 5.0]
    """

    def __init__(self, taps: ArrayLike, decimation: int = 1, interpolation: int = 1) -> None:
        self._taps, self._decimation, self._interpolation = np.asarray(taps), decimation, interpolation
        self._cutter = BlockCutter(decimation)
        self._history: NDArray[Any] = np.zeros(len(self._taps) - 1)

    def process(self, beats: Beats) -> Beats:
        samples = self._cutter.cut(beats)["sample"].ravel()
        spaced = np.zeros(len(samples) * self._interpolation, np.result_type(samples, self._taps, float))
        if not len(spaced):
            return {"sample": spaced}
        spaced[:: self._interpolation] = samples
        extended = np.concatenate([self._history, spaced])
        self._history = extended[len(spaced) :].copy()
        return {"sample": _convolve(extended, self._taps)[self._decimation - 1 :: self._decimation]}


def source_of(outputs: NDArray[Any], taps: NDArray[Any], decimation: int = 1, interpolation: int = 1) -> NDArray[Any]:
    """The weakest input whose filtered form is nearest to `outputs`, both taken as periodic."""
    outputs = outputs[: len(outputs) // interpolation * interpolation]
    size, phases = len(outputs) * decimation, decimation * interpolation
    placed = np.zeros(size, np.complex128)
    np.add.at(placed, (np.arange(len(taps)) - decimation + 1) % size, taps)
    response = np.fft.fft(placed).reshape(phases, -1)
    power = np.sum(abs(response) ** 2, axis=0)
    weights, spectrum = response.conj() / (power + _FLOOR * power.max()), np.fft.fft(outputs)
    if interpolation > 1:
        return np.fft.ifft(np.sum(weights * spectrum.reshape(phases, -1), axis=0))
    return np.fft.ifft((decimation * weights * spectrum).ravel())
