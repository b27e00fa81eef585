import numpy as np
import pytest

from fxmodem.models.constellation import constellation
from fxmodem.models.importance import draw_weighted_blocks


@pytest.mark.parametrize(("name", "length"), [("32qam", 256), ("16qam", 16), ("qpsk", 16)])
def test_weighted_means_are_those_of_equiprobable_symbols(name, length):
    qam = constellation(name)
    symbols, weights = draw_weighted_blocks(qam, np.random.default_rng(1), 20_000, length)
    fourth, of_points = np.mean(symbols**4, axis=1), qam.points**4
    assert weights.max() <= 2 + 1e-12
    assert weights.mean() == pytest.approx(1, abs=0.02)
    assert np.mean(weights * fourth.real) == pytest.approx(of_points.real.mean(), rel=0.03)
    assert np.mean(weights * fourth.imag**2) == pytest.approx(of_points.imag.var() / length, rel=0.04)


def test_a_tail_of_three_deviations_is_met_often_and_weighed_back_to_its_probability():
    qam = constellation("32qam")
    symbols, weights = draw_weighted_blocks(qam, np.random.default_rng(1), 40_000, 256)
    in_tail = abs(np.sum(symbols**4, axis=1).imag) > 3 * np.sqrt(256 * (qam.points**4).imag.var())
    assert in_tail.mean() > 0.1
    assert np.mean(weights * in_tail) == pytest.approx(0.0027, rel=0.25)
