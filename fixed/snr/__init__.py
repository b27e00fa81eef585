"""The bit-true SNR estimator."""

from fxmodem.fixed.snr.model import SnrModel
from fxmodem.fixed.snr.params import SnrParams

__all__ = ["SnrModel", "SnrParams"]
