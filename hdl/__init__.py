"""Amaranth components, Verilog export and synthesis."""

from fxmodem.hdl.core.value import ComplexValue, FixedValue

__all__ = ["ComplexValue", "FixedValue"]
