"""Array types, and the cutting of a stream into whole blocks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Codes = NDArray[np.int64]
Bits = NDArray[np.uint8]
Words = NDArray[np.signedinteger[Any]]

Beats = dict[str, NDArray[Any]]
"""A stretch of a stream: one array a field, one row a beat."""


def magnitude(values: NDArray[Any]) -> Floats:
    """`abs`, with a type that says the result is real."""
    return np.asarray(np.abs(values), np.float64)


class BlockCutter:
    """Hands on whole blocks of a stream and keeps the remainder for the next call."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._remainder: Beats = {}

    def cut(self, beats: Beats) -> Beats:
        """Each field with the shape (blocks, length, ...)."""
        blocks = {}
        for name, values in beats.items():
            if len(kept := self._remainder.get(name, ())):
                values = np.concatenate([kept, values])
            count = len(values) // self._length
            blocks[name] = values[: count * self._length].reshape(count, self._length, *values.shape[1:])
            self._remainder[name] = values[count * self._length :].copy()
        return blocks
