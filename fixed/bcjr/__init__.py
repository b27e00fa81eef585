"""The bit-true sliding-window BCJR detector."""

from fxmodem.fixed.bcjr.model import BcjrModel
from fxmodem.fixed.bcjr.params import BcjrParams

__all__ = ["BcjrModel", "BcjrParams"]
