"""Fixed-point values, pipelines and memories that the blocks are built from."""

from fxmodem.hdl.core.value import ComplexValue, FixedValue

__all__ = ["ComplexValue", "FixedValue"]
