"""The float detectors on a stream, in bounded memory."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxmodem.models.arrays import Beats
from fxmodem.models.detection.bcjr import detect
from fxmodem.models.detection.shortening import Shortener
from fxmodem.models.detection.trellis import Receiver
from fxmodem.models.fir import Fir
from fxmodem.models.frames import AlignedFilter, WindowedDetector, frame_pieces, joined

_WINDOW, _TRAINING = 4096, 256


class BcjrStream(WindowedDetector):
    """The exact BCJR algorithm on windows so long that the result is that of the whole frame.

    Takes `sample`, and `prior0`, `prior1`, … if there are any.
    """

    def __init__(self, receiver: Receiver) -> None:
        self._receiver, training = receiver, _TRAINING if receiver.trellis.memory else 0
        super().__init__(_WINDOW, training, _WINDOW + training, receiver.constellation.bits, np.float64)

    def solve(self, inputs: Beats, origin: int, symbols: range, out: NDArray[Any], shift: int) -> None:
        first, last = symbols.start, symbols.stop
        for start in range(first - first % _WINDOW, last, _WINDOW):
            begin = max(start - self._training, 0)
            seen = slice(begin - origin, start + _WINDOW + self._training - origin)
            priors = None
            if "prior0" in inputs:
                priors = np.column_stack([inputs[f"prior{bit}"][seen] for bit in range(len(out))])
            llrs = detect(self._receiver, inputs["sample"][seen], priors, after_silence=not begin).bits
            low, high = max(start, first), min(start + _WINDOW, last)
            out[:, low + shift : high + shift] = llrs[low - begin : high - begin].T


class DetectorStream:
    """The filter of `shortener`, and then `receiver`, which has its target. A bank takes `sample` and `halfway`."""

    def __init__(self, shortener: Shortener, receiver: Receiver) -> None:
        def start() -> Callable[[Beats], Beats]:
            if shortener.front.ndim == 1:
                return Fir(shortener.front).process
            bank = [Fir(taps, decimation=shortener.front.shape[2]) for taps in shortener.filters]
            return lambda beats: {
                "sample": np.column_stack(
                    [each.process({"sample": beats["sample"].ravel()})["sample"] for each in bank]
                )
            }

        self._filter, self._bcjr = AlignedFilter(start, shortener.delay), BcjrStream(receiver)

    def process(self, beats: Beats) -> Beats:
        pieces = [self._filter.feed(piece, ended) for piece, ended in frame_pieces(beats)]
        return self._bcjr.process(joined(*pieces))
