"""Fixed-point formats, and the modes of rounding and overflow."""

import math
import re
from dataclasses import dataclass
from typing import Literal, get_args

from fxmodem.models.errors import InputError, choose

Rounding = Literal["floor", "toward_zero", "half_up", "half_even", "half_away"]
Overflow = Literal["wrap", "saturate", "symmetric"]

ENGINE_BITS = 62
"""The widest value the bit-true models hold; the rest of an int64 is room for rounding."""

_MOST_BITS = 256
_ROUNDINGS, _OVERFLOWS = get_args(Rounding), get_args(Overflow)
_NOTATION = re.compile(r"(?:fxp-)?([su])([0-9]{1,6})/(-?[0-9]{1,6})")


def check_modes(rounding: str, overflow: str) -> None:
    """Refuse a mode that does not exist."""
    choose("rounding mode", rounding, _ROUNDINGS)
    choose("overflow mode", overflow, _OVERFLOWS)


def integer_bits(peak: float) -> int:
    """The bits left of the point, the sign among them, that hold ±`peak`."""
    return math.floor(math.log2(peak)) + 2


@dataclass(frozen=True)
class Format:
    """`width` bits whose integer code stands for code · 2^−`fraction`; two's complement if `signed`.

    The operators give the narrowest format that holds every result exactly.

    >>> sample = Format.parse("s12/11")
    >>> print(sample + sample, sample * sample)
    s13/11 s24/22
    """

    signed: bool
    width: int
    fraction: int

    def __post_init__(self) -> None:
        if not 1 <= self.width <= _MOST_BITS or abs(self.fraction) > _MOST_BITS:
            raise InputError(f"{self} is out of range: give 1 to {_MOST_BITS} bits and a fraction within ±{_MOST_BITS}")

    @classmethod
    def parse(cls, text: "str | Format") -> "Format":
        """Read fxpmath's notation: `s12/11` is signed, with 12 bits of which 11 are fractional."""
        if isinstance(text, Format):
            return text
        match = _NOTATION.fullmatch(text.strip().lower()) if isinstance(text, str) else None
        if not match:
            raise InputError(
                f'{text!r} is not a format. Write s or u, the width, / and the fraction bits, as in "s12/11"'
            )
        return cls(match[1] == "s", int(match[2]), int(match[3]))

    @classmethod
    def spanning(cls, low: int, high: int, fraction: int) -> "Format":
        """The narrowest format that holds the codes `low` to `high`."""
        if low >= 0:
            return cls(False, max(high.bit_length(), 1), fraction)
        return cls(True, max((~low).bit_length(), max(high, 0).bit_length()) + 1, fraction)

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.width}/{self.fraction}"

    @property
    def integer(self) -> int:
        """Bits left of the binary point, the sign among them. May be negative."""
        return self.width - self.fraction

    @property
    def step(self) -> float:
        """The value of the least significant bit."""
        return 2.0**-self.fraction

    @property
    def full_scale(self) -> float:
        """The value just past the highest code."""
        return 2.0 ** (self.integer - self.signed)

    @property
    def min_code(self) -> int:
        return -(1 << self.width - 1) if self.signed else 0

    @property
    def max_code(self) -> int:
        return (1 << self.width - self.signed) - 1

    def limits(self, overflow: Overflow) -> tuple[int, int]:
        """The lowest and highest code in use: symmetric saturation gives up the most negative one."""
        return (-self.max_code if overflow == "symmetric" and self.signed else self.min_code), self.max_code

    def with_width(self, width: int) -> "Format":
        """The same range at another resolution."""
        return Format(self.signed, width, width - self.integer)

    def with_integer(self, integer: int) -> "Format":
        """The same width over another range."""
        return Format(self.signed, self.width, self.width - integer)

    def scaled(self, exponent: int) -> "Format":
        """The format of these codes once their values are multiplied by 2^`exponent`."""
        return Format(self.signed, self.width, self.fraction - exponent)

    def summed(self, count: int) -> "Format":
        """The format of a sum of `count` values."""
        return Format.spanning(self.min_code * count, self.max_code * count, self.fraction)

    def _codes_at(self, fraction: int) -> tuple[int, int]:
        return self.min_code << fraction - self.fraction, self.max_code << fraction - self.fraction

    def __add__(self, other: "Format") -> "Format":
        fraction = max(self.fraction, other.fraction)
        (low, high), (other_low, other_high) = self._codes_at(fraction), other._codes_at(fraction)
        return Format.spanning(low + other_low, high + other_high, fraction)

    def __sub__(self, other: "Format") -> "Format":
        fraction = max(self.fraction, other.fraction)
        (low, high), (other_low, other_high) = self._codes_at(fraction), other._codes_at(fraction)
        return Format.spanning(low - other_high, high - other_low, fraction)

    def __mul__(self, other: "Format") -> "Format":
        corners = [a * b for a in (self.min_code, self.max_code) for b in (other.min_code, other.max_code)]
        return Format.spanning(min(corners), max(corners), self.fraction + other.fraction)

    def __neg__(self) -> "Format":
        return Format.spanning(-self.max_code, -self.min_code, self.fraction)

    def __abs__(self) -> "Format":
        return Format(False, self.width, self.fraction)

    def __or__(self, other: "Format") -> "Format":
        """The narrowest format that holds the values of both."""
        fraction = max(self.fraction, other.fraction)
        codes = self._codes_at(fraction) + other._codes_at(fraction)
        return Format.spanning(min(codes), max(codes), fraction)

    def within_engine(self, what: str) -> "Format":
        """This format, if the bit-true models can hold it; `what` names the value in the refusal."""
        if self.width > ENGINE_BITS:
            raise InputError(
                f"{what} needs {self.width} bits ({self}) and the limit is {ENGINE_BITS}; "
                "use narrower formats before it"
            )
        return self
