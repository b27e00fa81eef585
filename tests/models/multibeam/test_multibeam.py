import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

from fxmodem import InputError
from fxmodem.models.constellation import constellation
from fxmodem.models.multibeam.design import design
from fxmodem.models.multibeam.geometry import EARTH_KM, ORBIT_KM, Layout, beam_gain
from fxmodem.models.multibeam.link import MultibeamLink
from fxmodem.models.multibeam.scenarios import scenario
from fxmodem.models.precoding import thp

QAM = constellation("16qam")
CHANNEL = np.random.default_rng(1).normal(size=(5, 10)).view(complex)


def test_the_pattern_is_1_on_the_axis_and_a_half_at_the_half_width():
    assert beam_gain([0, 0.003], 0.003) == pytest.approx([1, 0.5], abs=1e-5)


def test_the_channel_on_the_equator_follows_from_plane_geometry():
    places = np.array([[0, 0], [0, 2.0]])
    across, along = EARTH_KM * np.sin(np.radians(2)), ORBIT_KM - EARTH_KM * np.cos(np.radians(2))
    leak = np.sqrt(beam_gain(np.arctan2(across, along), np.radians(0.2)))
    distances = np.array([[ORBIT_KM - EARTH_KM], [np.hypot(across, along)]])
    expected = np.array([[1, leak], [leak, 1]]) * distances.mean() / distances
    assert Layout(places, places, satellite_deg=0).channel() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["s1", "s2", "s3", "s4"])
def test_each_terminal_is_within_its_own_beam(name):
    assert np.diag(channel := scenario(name).channel()).min() > 0.45
    assert channel.shape == ((96, 96) if name == "s4" else (10, 10))


def test_the_96_terminals_follow_the_seed():
    assert np.array_equal(scenario("s4", 2).terminals, scenario("s4", 2).terminals)
    assert not np.allclose(scenario("s4", 2).terminals, scenario("s4").terminals)


@pytest.mark.parametrize("scheme", ["zf", "fischer", "joham", "sanguinetti"])
def test_zero_forcing_delivers_each_symbol_at_unit_power(scheme):
    channel, shares = scenario("s1").channel() * np.exp(1j * np.arange(10)), np.arange(10.0)
    precoding = design(channel, scheme, 16, shares_db=shares if scheme == "sanguinetti" else None)
    symbols = np.random.default_rng(1).choice(thp.grid_points(constellation("256qam")), (4000, 10))
    sent = precoding.precode(symbols)
    assert precoding.reduce(sent @ channel.T * precoding.gains) == pytest.approx(symbols)
    assert np.mean(abs(sent) ** 2) == pytest.approx(1, rel=0.03)
    if scheme == "sanguinetti":
        assert -20 * np.log10(precoding.gains / precoding.gains[0]) == pytest.approx(shares)


def test_the_zero_forcing_designs_equal_their_cholesky_forms():
    joham, fischer = design(CHANNEL), design(CHANNEL, "fischer")
    ordered = CHANNEL[joham.order]
    lower = np.linalg.cholesky(ordered @ ordered.conj().T)
    inverse = np.diag(1 / np.diag(lower))
    assert joham.feedback == pytest.approx(np.eye(5) - lower @ inverse)
    assert joham.feedforward * joham.gains == pytest.approx(ordered.conj().T @ np.linalg.inv(lower.conj().T) @ inverse)
    assert fischer.feedback == pytest.approx(np.eye(5) - inverse @ lower)
    gram = fischer.feedforward.conj().T @ fischer.feedforward
    assert gram / gram[0, 0] == pytest.approx(np.eye(5))


def test_the_mmse_designs_equal_their_closed_forms():
    linear, wrapped = (design(CHANNEL, scheme, n0=0.7) for scheme in ("mmse", "joham_mmse"))
    adjoint = CHANNEL.conj().T
    assert linear.feedforward * linear.gains == pytest.approx(
        np.linalg.solve(adjoint @ CHANNEL + 0.7 * np.eye(5), adjoint)
    )
    for place, terminal in enumerate(wrapped.order):
        projected = CHANNEL * np.isin(np.arange(5), wrapped.order[: place + 1])[:, None]
        inverse = np.linalg.inv(projected @ projected.conj().T + 0.7 * np.eye(5))
        assert wrapped.feedforward[:, place] * wrapped.gains == pytest.approx(projected.conj().T @ inverse[:, terminal])
        assert np.diag(inverse).real.argmin() == terminal


def test_best_first_gives_the_weakest_terminal_the_most_of_any_order():
    def weakest(order):
        return design(CHANNEL, "fischer", order=order).gains.max()

    assert weakest(None) == pytest.approx(min(map(weakest, itertools.permutations(range(5)))))


def test_without_interference_the_error_rate_is_that_of_qpsk():
    for scheme in (None, "zf"):
        link = MultibeamLink(constellation("qpsk"), np.diag([1, 1j, -1]), scheme)
        assert link.bit_error_rate(4, 200_000) == pytest.approx(erfc(10**0.2) / 2, rel=0.05)


def test_a_poor_estimate_leaves_a_floor_that_a_robust_design_lowers():
    link = MultibeamLink(QAM, scenario("s1").channel(), "joham_mmse", error=2e-4)
    perfect, robust, naive = (
        each.bit_error_rate(40, 200_000) for each in (replace(link, error=0), link, replace(link, is_robust=False))
    )
    assert perfect == 0 < robust < 0.8 * naive


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ([[1, 2, 0], [0, 1, 1], [2, 4, 0]], "cannot tell terminals 1 and 3 apart"),
        ([[1, 2, 0], [0, 0, 0], [2, 1, 1]], "no beam reaches terminal 2"),
        ([[1, 1, 0], [2, 2, 1], [3, 3, 5]], "terminals 1, 2 and 3 cannot tell beam 1 and 2 from the rest"),
        ([[1, 2, 3]], "square matrix"),
    ],
)
@pytest.mark.parametrize("scheme", ["mmse", "joham"])
def test_a_singular_channel_names_the_terminals_at_fault(channel, message, scheme):
    with pytest.raises(InputError, match=message):
        design(channel, scheme, n0=0.1)
