"""What a CORDIC computes, without its errors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Complexes, Floats


def gain(stages: int) -> float:
    """The growth of a vector over `stages` micro-rotations, Π √(1 + 4⁻ⁱ).

    >>> round(gain(30), 9)
    1.646760258
    """
    return math.prod(math.sqrt(1 + 4.0**-stage) for stage in range(stages))


def rotate(samples: ArrayLike, angles: ArrayLike, scale: float = 1.0) -> Complexes:
    """`samples` turned anticlockwise by `angles` and multiplied by `scale`."""
    turned: Complexes = scale * np.asarray(samples) * np.exp(1j * np.asarray(angles))
    return turned


def vector(samples: ArrayLike, scale: float = 1.0) -> tuple[Floats, Floats]:
    """The magnitudes times `scale`, and the angles in [−π, π). Zero has the angle 0."""
    values = np.asarray(samples, np.complex128) + 0.0  # the sum turns −0 into +0
    angles = np.angle(values)
    return scale * np.abs(values), np.where(angles == np.pi, -np.pi, angles)
