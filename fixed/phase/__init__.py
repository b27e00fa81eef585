"""The bit-true phase estimator."""

from fxmodem.fixed.phase.model import PhaseModel
from fxmodem.fixed.phase.params import PhaseParams

__all__ = ["PhaseModel", "PhaseParams"]
