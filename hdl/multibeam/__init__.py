"""RTL of the multibeam precoder."""

from fxmodem.hdl.multibeam.block import BeamPrecoder

__all__ = ["BeamPrecoder"]
