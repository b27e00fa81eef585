"""Square and cross QAM constellations of unit mean energy."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from fxmodem.models.arrays import Complexes
from fxmodem.models.errors import choose

_SIZES = {"qpsk": 4, **{f"{size}qam": size for size in (4, 16, 32, 64, 128, 256, 512, 1024, 2048)}}


@dataclass(frozen=True, eq=False)
class Constellation:
    """Equiprobable points of unit mean energy. Their order carries no bit labels."""

    name: str
    points: Complexes

    @property
    def bits(self) -> int:
        """Bits a symbol."""
        return len(self.points).bit_length() - 1

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Complexes:
        """Independent, equiprobable symbols."""
        return self.points[rng.integers(len(self.points), size=shape)]

    def symbol_error_rate(self, n0: float) -> float:
        """Uncoded error rate in white noise of variance `n0`.

        Exact for square QAM. For cross QAM it leaves out the diagonal boundaries in the
        missing corners, and reads up to 3% low at an error rate of 0.1.
        """
        spacing = 2 * np.abs(self.points.real).min()
        cells = set(np.round(2 * self.points / spacing).tolist())
        crossing = 0.5 * math.erfc(spacing / 2 / math.sqrt(n0))

        def stays(cell: complex, step: complex) -> float:
            return 1 - crossing * ((cell + step in cells) + (cell - step in cells))

        return 1 - math.fsum(stays(cell, 2) * stays(cell, 2j) for cell in cells) / len(cells)


@cache
def constellation(name: str) -> Constellation:
    """The constellation called `name`: `qpsk`, or `4qam` and `16qam` to `2048qam`.

    >>> len(constellation("32qam").points)
    32
    """
    key = choose("constellation", name.lower().replace("-qam", "qam"), _SIZES)
    size = _SIZES[key]
    is_square = math.isqrt(size) ** 2 == size
    side = math.isqrt(size if is_square else size * 9 // 8)
    levels = np.arange(1 - side, side, 2)
    grid = (levels[:, None] + 1j * levels).ravel()
    if not is_square:
        grid = grid[np.minimum(abs(grid.real), abs(grid.imag)) < side * 2 / 3]
    points = grid / np.sqrt(np.mean(abs(grid) ** 2))
    points.flags.writeable = False
    return Constellation(key, points)
