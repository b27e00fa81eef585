"""RTL of the SNR estimator."""

from fxmodem.hdl.snr.block import Snr

__all__ = ["Snr"]
