"""The layered sum-product decoder, in floating point.

It works on likelihood ratios and not their logarithms, which is exact and needs no tanh.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxmodem.models.arrays import Codes, Floats
from fxmodem.models.coding.ldpc import Decoded, LdpcCode, as_llrs
from fxmodem.models.jit import kernel, use_wide_vectors

_LAYER = 64
_MOST_INPUT, _MOST_MESSAGE, _MOST_TOTAL = 100.0, 30.0, 600.0  # nats; a float holds e^709


@kernel
def _update_layer(
    ratios: Floats, bits: NDArray[np.uint32], messages: Floats, width: int, limit: float, work: Floats
) -> None:
    """`width` checks of one degree at once. Their edges are laid out with the checks innermost."""
    use_wide_vectors()
    count = len(bits)
    soft, others, running = work[0, :count], work[1, :count], work[2, :width]
    for edge in range(count):
        soft[edge] = ratios[bits[edge]]
    for edge in range(count):
        soft[edge] = (soft[edge] - messages[edge]) / (soft[edge] + messages[edge])
    running[:] = limit
    for start in range(0, count, width):
        own, product = soft[start : start + width], others[start : start + width]
        for check in range(width):
            product[check] = running[check]
            running[check] *= own[check]
    running[:] = 1
    for start in range(count - width, -1, -width):
        own, product = soft[start : start + width], others[start : start + width]
        for check in range(width):
            product[check] *= running[check]
            running[check] *= own[check]
    for edge in range(count):
        message = (1 + others[edge]) / (1 - others[edge])
        soft[edge], messages[edge] = message / messages[edge], message
    for edge in range(count):
        ratios[bits[edge]] *= soft[edge]


@kernel
def _meets_checks(ratios: Floats, starts: Codes, columns: NDArray[np.int32]) -> bool:
    for check in range(len(starts) - 1):
        parity = False
        for edge in range(starts[check], starts[check + 1]):
            parity ^= ratios[columns[edge]] < 1
        if parity:
            return False
    return True


@kernel
def _iterate(
    ratios: Floats, messages: Floats, bits: NDArray[np.uint32], layers: Codes, limit: float, work: Floats
) -> None:
    for index in range(len(layers)):
        start, stop, width = layers[index]
        _update_layer(ratios, bits[start:stop], messages[start:stop], width, limit, work)


class SumProduct:
    """A layer is up to 64 checks of one degree. Inputs are limited to ±100, and messages to ±30."""

    def __init__(self, code: LdpcCode) -> None:
        self.code, degrees = code, np.diff(code.starts)
        blocks = [
            code.columns[code.starts[checks[first : first + _LAYER]] + np.arange(degree)[:, None]]
            for degree in np.unique(degrees)
            for checks in [np.flatnonzero(degrees == degree)]
            for first in range(0, len(checks), _LAYER)
        ]
        stops = np.cumsum([block.size for block in blocks])
        self._layers = np.array([(stop - b.size, stop, b.shape[1]) for stop, b in zip(stops, blocks, strict=True)])
        self._bits = np.concatenate([block.ravel() for block in blocks]).astype(np.uint32)
        self._limit = math.tanh(min(_MOST_MESSAGE, _MOST_TOTAL / np.bincount(code.columns).max()) / 2)
        self._widest = max(block.size for block in blocks)

    def decode(
        self, llrs: ArrayLike, iterations: int = 50, resume: Decoded | None = None, stops_early: bool = True
    ) -> Decoded:
        """With `resume`, it goes on from that result with new inputs, and uses it up. Its valid frames stay so."""
        code, given = self.code, np.clip(as_llrs(llrs, self.code.length), -_MOST_INPUT, _MOST_INPUT)
        state = resume or Decoded(
            np.empty_like(given),
            np.zeros_like(given),
            np.zeros(len(given), bool),
            np.zeros(len(given), np.int64),
            np.ones((len(given), len(self._bits))),
        )
        work = np.empty((3, self._widest))
        for frame in np.flatnonzero(~state.is_valid):
            ratios = np.exp(given[frame] + state.extrinsic[frame])
            for _ in range(iterations):
                _iterate(ratios, state.messages[frame], self._bits, self._layers, self._limit, work)
                state.iterations[frame] += 1
                if stops_early and _meets_checks(ratios, code.starts, code.columns):
                    break
            state.is_valid[frame], state.llrs[frame] = _meets_checks(ratios, code.starts, code.columns), np.log(ratios)
            state.extrinsic[frame] = state.llrs[frame] - given[frame]
        return state
