"""Fixed-point formats and arithmetic, and the bit-true blocks."""

from fxmodem.fixed.core.array import FixedArray, quantize
from fxmodem.fixed.core.format import Format, Overflow, Rounding
from fxmodem.models.errors import InputError

__all__ = ["FixedArray", "Format", "InputError", "Overflow", "Rounding", "quantize"]
