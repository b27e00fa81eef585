import numpy as np
import pytest

from fxmodem.models.constellation import constellation
from fxmodem.models.detection import packing
from fxmodem.models.detection.packing import PackedLink
from fxmodem.models.pulses import Rectangular, RootRaisedCosine

QPSK, PULSE = constellation("qpsk"), RootRaisedCosine(0.2)


def test_the_matched_filter_gives_the_autocorrelation_in_signal_and_noise():
    rng, g = np.random.default_rng(1), PULSE.autocorrelation(0.75 * np.arange(4))
    assert packing.receive(PULSE, 0.75, np.eye(4)[0], 0, rng) == pytest.approx(g, abs=1e-7)
    noise = packing.receive(PULSE, 0.75, np.zeros(400_000), 0.5, rng)
    assert [np.mean(noise[lag:] * noise[: len(noise) - lag].conj()) for lag in range(4)] == pytest.approx(
        0.5 * g, abs=0.004
    )


def test_minimum_phase_reflects_a_zero_into_the_unit_circle():
    taps = np.fft.ifft(packing.minimum_phase(abs(np.fft.fft([0.5j, 1], 256)) ** 2))
    assert taps[:3] == pytest.approx([1, -0.5j, 0])


@pytest.mark.parametrize("kind", ["shortened", "matched", "whitened"])
def test_without_packing_every_front_end_has_the_rate_of_plain_qpsk(kind):
    point = PackedLink(QPSK, PULSE, 1, kind, symbols=100_000).at_ebn0(1, 0.187 + 1.44)
    # Binary input carries 3/4 of a bit at an Eb/N0 of 1.63 dB.
    assert point.rate.bits == pytest.approx(1.5, abs=0.03)
    assert point.efficiency == pytest.approx(point.rate.bits / 1.2)


def test_with_all_of_the_memory_the_three_front_ends_agree():
    rates = [
        PackedLink(QPSK, Rectangular(), 1, kind).rate(0.6, 3).bits for kind in ("shortened", "matched", "whitened")
    ]
    assert rates == pytest.approx([rates[0]] * 3, abs=0.003)


def test_shortening_beats_truncation_even_with_its_noise_tuned():
    shortened = PackedLink(QPSK, PULSE, 2).rate(0.7, 8)
    for kind in ("matched", "whitened"):
        plain, tuned = (PackedLink(QPSK, PULSE, 2, kind, tune_noise=tune).rate(0.7, 8) for tune in (False, True))
        assert plain.bits - 0.002 < tuned.bits < shortened.ci95[0]


def test_the_best_spacing_beats_orthogonal_signalling_and_its_neighbours_but_not_shannon():
    link = PackedLink(QPSK, PULSE, 2, symbols=10_000)
    best = link.best_spacing(6, [0.4, 0.55, 0.7, 0.85, 1])
    assert max(2 / 1.2, *(link.at_ebn0(best.spacing * each, 6).efficiency for each in (0.8, 1.2))) < best.efficiency
    assert (2**best.efficiency - 1) / best.efficiency < 10**0.6


def test_below_the_shannon_limit_nothing_is_carried():
    assert PackedLink(QPSK, PULSE, 1, symbols=50_000).at_ebn0(0.8, -4).efficiency == 0
