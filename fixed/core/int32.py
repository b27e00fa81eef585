"""Arithmetic that stays in 32 bits inside a kernel. numba's own widens to 64, which halves a vectorised loop."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic


def _shift_rounding(_typing: Any, _value: Any, _left: Any, _right: Any, _bias: Any, _odd: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value, left, right, bias, odd = values
        nudged = builder.add(builder.add(value, bias), builder.and_(builder.ashr(value, right), odd))
        return builder.shl(builder.ashr(nudged, right), left)

    return types.int32(*[types.int32] * 5), generate


def _clip(_typing: Any, _value: Any, _low: Any, _high: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value, low, high = values
        value = builder.select(builder.icmp_signed("<", value, low), low, value)
        return builder.select(builder.icmp_signed(">", value, high), high, value)

    return types.int32(*[types.int32] * 3), generate


def _add(_typing: Any, _a: Any, _b: Any) -> Any:
    return types.int32(*[types.int32] * 2), lambda _context, builder, _signature, values: builder.add(*values)


def _dot(_typing: Any, _a: Any, _b: Any, _c: Any, _d: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.add(builder.mul(*values[:2]), builder.mul(*values[2:]))

    return types.int32(*[types.int32] * 4), generate


def _cross(_typing: Any, _a: Any, _b: Any, _c: Any, _d: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.sub(builder.mul(*values[:2]), builder.mul(*values[2:]))

    return types.int32(*[types.int32] * 4), generate


shift_rounding: Callable[[Any, int, int, int, int], Any] = intrinsic(_shift_rounding)
"""A value, and the `left`, `right`, `bias` and `odd_bias` of a `Cast`."""
clip: Callable[[Any, int, int], Any] = intrinsic(_clip)
add: Callable[[Any, Any], Any] = intrinsic(_add)
dot: Callable[[Any, Any, Any, Any], Any] = intrinsic(_dot)
"""a·b + c·d."""
cross: Callable[[Any, Any, Any, Any], Any] = intrinsic(_cross)
"""a·b − c·d."""
