"""Labelled PSK, APSK and QAM constellations of unit mean energy."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxmodem.models import dvbs2
from fxmodem.models.arrays import Codes, Complexes
from fxmodem.models.errors import InputError, choose

QAM_SIZES = {"qpsk": 4, **{f"{size}qam": size for size in (4, 16, 32, 64, 128, 256, 512, 1024, 2048)}}
_ALIASES = {"16apsk": "16apsk-3/4", "32apsk": "32apsk-3/4", "64apsk": "64apsk-11/15"}


@dataclass(frozen=True, eq=False)
class Constellation:
    """Equiprobable points of unit mean energy. `labels` has a row of bits a point, the first sent first."""

    name: str
    points: Complexes
    labels: Codes

    @property
    def bits(self) -> int:
        """Bits a symbol."""
        return len(self.points).bit_length() - 1

    @property
    def label_order(self) -> Codes:
        """The numbers of the points, in the order of their labels."""
        return np.lexsort(self.labels.T[::-1]).astype(np.int64)

    def map(self, bits: NDArray[Any]) -> Complexes:
        """The symbols whose labels lie along the last axis of `bits`."""
        return np.asarray(self.points[self.label_order][bits @ (1 << np.arange(self.bits)[::-1])])

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Complexes:
        """Independent, equiprobable symbols."""
        return self.points[rng.integers(len(self.points), size=shape)]

    def symbol_error_rate(self, n0: float) -> float:
        """Uncoded error rate of QAM in white noise of variance `n0`.

        Exact for square QAM. For cross QAM it leaves out the diagonal boundaries in the
        missing corners, and reads up to 3% low at an error rate of 0.1.
        """
        if self.name not in QAM_SIZES:
            raise InputError(f"the symbol error rate is known for QAM only, not for {self.name}")
        spacing = 2 * np.abs(self.points.real).min()
        cells = set(np.round(2 * self.points / spacing).tolist())
        crossing = 0.5 * math.erfc(spacing / 2 / math.sqrt(n0))

        def stays(cell: complex, step: complex) -> float:
            return 1 - crossing * ((cell + step in cells) + (cell - step in cells))

        return 1 - math.fsum(stays(cell, 2) * stays(cell, 2j) for cell in cells) / len(cells)


def _gray(levels: Codes, count: int) -> Codes:
    """Gray labels of the odd `levels`, of which there are `count`; the highest gets 0."""
    rank = (count - 1 - levels) // 2
    return rank ^ rank >> 1


def _qam(size: int) -> tuple[Complexes, Codes]:
    """The odd-integer grid and its labels: the bits of I, then those of Q."""
    is_square = math.isqrt(size) ** 2 == size
    side = math.isqrt(size if is_square else size * 9 // 8)
    i, q = (axis.ravel() for axis in np.meshgrid(*[np.arange(1 - side, side, 2)] * 2, indexing="ij"))
    if is_square:
        return i + 1j * q, _gray(i, side) * side + _gray(q, side)
    # A cross has no Gray labelling. It takes that of a rectangle twice as wide as it is high,
    # whose outermost columns are folded over to make the top and bottom arms.
    rows = side * 2 // 3
    i, q = (axis[np.minimum(abs(i), abs(q)) < rows] for axis in (i, q))
    in_arm, is_inner = abs(q) > rows, abs(i) < rows // 2
    column = np.where(in_arm, np.sign(i) * np.where(is_inner, 3 * rows // 2 + abs(i), 5 * rows // 2 - abs(i)), i)
    row = np.where(in_arm, np.sign(q) * np.where(is_inner, abs(q) - rows, 2 * rows - abs(q)), q)
    return i + 1j * q, _gray(column, 2 * rows) * rows + _gray(row, rows)


@cache
def constellation(name: str) -> Constellation:
    """`bpsk`, `qpsk`, `8psk`, `4qam` and `16qam` to `2048qam`, or an APSK such as `32apsk-9/10`.

    An APSK has the ring ratios of that DVB-S2 code rate, by default 3/4. BPSK sends bit 0 as +1.

    >>> len(constellation("32qam").points)
    32
    """
    key = name.lower().replace("-qam", "qam")
    key = choose("constellation", _ALIASES.get(key, key), ["bpsk", *QAM_SIZES, *dvbs2.NAMES])
    if key in QAM_SIZES:
        grid, numbers = _qam(QAM_SIZES[key])
    elif key == "bpsk":
        grid, numbers = np.array([1, -1], np.complex128), np.arange(2)
    else:
        radii, degrees = np.transpose(dvbs2.polar_points(key))
        grid, numbers = radii * np.exp(1j * np.radians(degrees)), np.arange(len(radii))
    points = grid / np.sqrt(np.mean(abs(grid) ** 2))
    labels = numbers[:, None] >> np.arange(len(points).bit_length() - 1)[::-1] & 1
    points.flags.writeable = labels.flags.writeable = False
    return Constellation(key, points, labels)
