"""RTL of the phase estimator."""

from fxmodem.hdl.phase.estimator import Phase

__all__ = ["Phase"]
