"""The bit-true multibeam precoder."""

from fxmodem.fixed.multibeam.model import BeamPrecoderModel
from fxmodem.fixed.multibeam.params import BeamPrecoderParams

__all__ = ["BeamPrecoderModel", "BeamPrecoderParams"]
