import numpy as np
import pytest

from fxmodem.models import cordic


def test_gain_is_the_reciprocal_of_volders_constant():
    assert 1 / cordic.gain(40) == pytest.approx(0.6072529350088813, rel=1e-14)


def test_rotation_is_anticlockwise():
    assert cordic.rotate([3 + 4j], [np.pi / 2], scale=2) == pytest.approx([-8 + 6j])


def test_vectoring_of_a_known_triangle_the_negative_axis_and_zero():
    magnitudes, angles = cordic.vector([3 + 4j, -1, complex(-0.0, -0.0)])
    assert magnitudes.tolist() == [5, 1, 0]
    assert np.degrees(angles) == pytest.approx([53.13010235, -180, 0])
