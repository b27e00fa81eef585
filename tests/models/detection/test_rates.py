import itertools

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import logsumexp

from fxmodem.models import channel
from fxmodem.models.constellation import constellation
from fxmodem.models.detection import rates
from fxmodem.models.detection.bcjr import detect
from fxmodem.models.detection.rates import bit_rate, required_snr_db, sequence_rate
from fxmodem.models.detection.trellis import forney, ungerboeck

HALF_RATE_ESN0_DB = 0.187  # the limit of binary input at rate 1/2, as Eb/N0, and so as QPSK's Es/N0 at 1 bit


def link(name, taps, snr_db, count, seed=1):
    rng, points, n0 = np.random.default_rng(seed), constellation(name), 10 ** (-snr_db / 10)
    sent = rng.integers(len(points.points), size=count)
    return forney(points, taps, n0), channel.add_noise(np.convolve(points.points[sent], taps)[:count], n0, rng), sent


def test_the_terms_add_up_to_the_brute_force_likelihood_ratio():
    rng, points, target = np.random.default_rng(1), constellation("qpsk"), np.array([1.5, 0.4 - 0.7j, 0.2j])
    z, sent = rng.normal(size=12).view(complex), rng.integers(4, size=6)
    matrix = toeplitz(np.pad(target, (0, 3)))

    def metric(c):
        return 2 * (c.conj() @ z).real - np.sum(c.conj() * (c @ matrix.T), axis=-1).real

    expected = (
        metric(points.points[sent])
        - logsumexp(metric(np.array(list(itertools.product(points.points, repeat=6)))))
        + 6 * np.log(4)
    )
    assert rates._information(ungerboeck(points, target).trellis, z, sent).sum() == pytest.approx(expected)


def test_qpsk_carries_one_bit_at_the_known_limit_by_both_measures():
    receiver, received, sent = link("qpsk", [1], HALF_RATE_ESN0_DB, 200_000)
    llrs, bits = detect(receiver, received).bits, receiver.constellation.labels[sent]
    assert sequence_rate(receiver, received, sent).bits == pytest.approx(1, abs=0.008)
    assert bit_rate(llrs, bits).bits == pytest.approx(1, abs=0.008)
    assert bit_rate(llrs * 64, bits).bits == pytest.approx(bit_rate(llrs, bits).bits)


def test_hard_decisions_lose_the_known_1_6_db_at_rate_one_half():
    def rate_at(snr_db, hard):
        receiver, received, sent = link("qpsk", [1], snr_db, 100_000)
        llrs = detect(receiver, received).bits
        return bit_rate(np.sign(llrs) if hard else llrs, receiver.constellation.labels[sent]).bits

    soft, hard = (required_snr_db(lambda snr, hard=hard: rate_at(snr, hard), 1, -3, 5) for hard in (False, True))
    assert hard - soft == pytest.approx(1.772 - HALF_RATE_ESN0_DB, abs=0.06)


def test_the_interval_on_a_channel_with_memory_covers_the_long_run_value():
    truth = sequence_rate(*link("bpsk", [0.5, 0.5, -0.5, -0.5], 0, 1_000_000, seed=0)).bits
    intervals = [sequence_rate(*link("bpsk", [0.5, 0.5, -0.5, -0.5], 0, 4096, seed)).ci95 for seed in range(1, 301)]
    assert np.mean([low < truth < high for low, high in intervals]) == pytest.approx(0.95, abs=0.04)


def test_a_rate_that_is_never_reached_needs_infinite_snr():
    assert required_snr_db(lambda snr_db: 0.4, 0.5) == np.inf
