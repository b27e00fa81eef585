"""Compiled loops for rounding and overflow. Each returns how many values overflowed."""

from typing import NamedTuple, get_args

import numpy as np

from fxmodem.fixed.core.format import Format, Overflow, Rounding
from fxmodem.fixed.core.jit import inline, kernel, use_wide_vectors
from fxmodem.models.arrays import Codes, Floats


class Cast(NamedTuple):
    """A change of format as constants, so that one branch-free loop serves every mode."""

    right: int
    left: int
    bias: int
    negative_bias: int
    odd_bias: int
    low: int
    high: int
    wrap_mask: int  # 0 to saturate

    @classmethod
    def between(
        cls, source: Format, target: Format, rounding: Rounding = "half_up", overflow: Overflow = "saturate"
    ) -> "Cast":
        # No code is wider than 62 bits, so a longer shift gives the same result as one of 63.
        right = min(max(source.fraction - target.fraction, 0), 63)
        left = min(max(target.fraction - source.fraction, 0), 63)
        half = 1 << right >> 1
        biases = {
            "floor": (0, 0, 0),
            "toward_zero": (0, 2 * half - 1, 0),
            "half_up": (half, 0, 0),
            "half_even": (half - 1, 0, 1),
            "half_away": (half, -1, 0),
        }[rounding if right else "floor"]
        wrap_mask = (1 << target.width) - 1 if overflow == "wrap" else 0
        return cls(right, left, *biases, *target.limits(overflow), wrap_mask)


@inline
def recode(code: int, how: Cast) -> tuple[int, bool]:
    """One code in its new format, and whether it overflowed."""
    right, left = how.right & 63, how.left & 63
    rounded = (code + how.bias + (how.negative_bias & code >> 63) + (code >> right & how.odd_bias)) >> right
    # Judged before the left shift, which could push the evidence out of 64 bits.
    above, below = rounded > how.high >> left, rounded < -(-how.low >> left)
    shifted = rounded << left
    saturated = how.high if above else how.low if below else shifted
    wrapped = ((shifted - how.low) & how.wrap_mask) + how.low
    return (wrapped if how.wrap_mask else saturated), above | below


@kernel
def recode_all(codes: Codes, how: Cast, out: Codes) -> int:
    use_wide_vectors()
    overflows = 0
    for index in range(len(codes)):
        out[index], overflowed = recode(codes[index], how)
        overflows += overflowed
    return overflows


@kernel
def accumulate(codes: Codes, how: Cast, out: Codes) -> int:
    """Running totals down the rows, brought back into range after every addition."""
    overflows = 0
    for row in range(codes.shape[0]):
        for column in range(codes.shape[1]):
            before = out[row - 1, column] if row else 0
            out[row, column], overflowed = recode(before + codes[row, column], how)
            overflows += overflowed
    return overflows


ROUNDING_NUMBER = {mode: number for number, mode in enumerate(get_args(Rounding))}
_FLOOR, _TOWARD_ZERO, _HALF_UP, _HALF_EVEN, _HALF_AWAY = range(5)
_HUGE = 2.0**62
_TILE = 1024

NOT_FINITE = -1
"""Returned in place of a count when a value is NaN or infinite."""


@inline
def _round(value: float, scale: float, mode: int) -> float:
    scaled = value * scale
    if mode == _FLOOR:
        # A tiny negative value can underflow to −0 when it is scaled.
        return min(np.floor(scaled), -1.0) if value < 0 else np.floor(scaled)
    if mode == _TOWARD_ZERO:
        return np.trunc(scaled)  # type: ignore[no-any-return]
    # Adding a half before a floor would itself round, and misplace 0.49999999999999994.
    even: float = np.rint(scaled)
    if mode == _HALF_UP:
        return even + 1 if scaled - even == 0.5 else even
    if mode == _HALF_AWAY:
        return scaled + np.copysign(0.5, scaled) if abs(scaled - even) == 0.5 else even
    return even


@inline
def _saturate_tile(values: Floats, scale: float, mode: int, low: float, high: float, out: Codes) -> int:
    overflows = 0
    for index in range(len(values)):
        rounded = _round(values[index], scale, mode)
        limited = rounded if rounded < high else high
        limited = limited if limited > low else low
        out[index] = int(limited)
        overflows += limited != rounded
    return overflows


@kernel
def saturate_floats(values: Floats, scale: float, mode: int, low: float, high: float, out: Codes) -> int:
    """The fast loop, for saturation at limits that a float holds exactly."""
    use_wide_vectors()
    overflows = 0
    for first in range(0, len(values), _TILE):
        tile, codes = values[first : first + _TILE], out[first : first + _TILE]
        # A constant mode in each copy of the loop lets it vectorise.
        if mode == _FLOOR:
            count = _saturate_tile(tile, scale, _FLOOR, low, high, codes)
        elif mode == _TOWARD_ZERO:
            count = _saturate_tile(tile, scale, _TOWARD_ZERO, low, high, codes)
        elif mode == _HALF_UP:
            count = _saturate_tile(tile, scale, _HALF_UP, low, high, codes)
        elif mode == _HALF_EVEN:
            count = _saturate_tile(tile, scale, _HALF_EVEN, low, high, codes)
        else:
            count = _saturate_tile(tile, scale, _HALF_AWAY, low, high, codes)
        if count:  # NaN and infinity count as overflows, so a clean tile is not read twice
            finite = 0
            for index in range(len(tile)):
                finite += abs(tile[index]) < np.inf
            if finite != len(tile):
                return NOT_FINITE
        overflows += count
    return overflows


@kernel
def quantize_floats(values: Floats, scale: float, mode: int, how: Cast, out: Codes) -> int:
    """The general loop, for wrapping and for any width."""
    overflows = 0
    for index in range(len(values)):
        rounded = _round(values[index], scale, mode)
        is_huge = not abs(rounded) < _HUGE
        if is_huge:
            if not np.isfinite(values[index]):
                return NOT_FINITE
            if how.wrap_mask:
                rounded = np.fmod(rounded, _HUGE) if np.isfinite(rounded) else 0.0
            else:
                rounded = np.copysign(_HUGE, rounded)
        out[index], overflowed = recode(int(rounded), how)
        overflows += is_huge or overflowed
    return overflows
