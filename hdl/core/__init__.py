"""Fixed-point values, pipelines and streams that the blocks are built from."""

from fxmodem.hdl.core.pipeline import Pipeline
from fxmodem.hdl.core.stream import StreamComponent, complex_of, drive_output
from fxmodem.hdl.core.value import ComplexValue, FixedValue

__all__ = ["ComplexValue", "FixedValue", "Pipeline", "StreamComponent", "complex_of", "drive_output"]
