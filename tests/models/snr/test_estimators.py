import logging

import numpy as np
import pytest
from scipy import integrate, stats

from fxmodem import InputError
from fxmodem.models.channel import add_noise
from fxmodem.models.constellation import constellation
from fxmodem.models.snr.design import METHODS, best_weights, blind, from_ratios
from fxmodem.models.snr.envelope import Envelope, aided_bound, envelope_bound
from fxmodem.models.snr.estimators import HIGHEST, LOWEST, AidedEstimator, MomentEstimator, Ratios
from fxmodem.models.snr.stream import noise_kurtosis

QPSK, APSK16, APSK32 = map(constellation, ("qpsk", "16apsk-2/3", "32apsk-3/4"))
ODD = [{2: 1, 1: -2}, {3: 1, 1: -3}, {3: 1, 1: -1, 2: -1}, {5: 1, 1: -1, 2: -2}]


def received(points, snr, shape, seed=1):
    rng = np.random.default_rng(seed)
    return add_noise(np.sqrt(snr) * points.draw(rng, shape), 1, rng)


def density(points, snr, noise=1.0):
    """Of the magnitude, from SciPy's Rice distribution."""
    sigma = np.sqrt(noise / 2)
    return lambda r: stats.rice.pdf(r[:, None], abs(points.points) * np.sqrt(2 * snr), scale=sigma).mean(axis=1)


@pytest.mark.parametrize("order", [1, 2, 3, 7, 8])
def test_a_moment_and_its_derivatives_equal_the_integral(order):
    r = np.linspace(0, 16, 4001)
    low, middle, high = (integrate.simpson(r**order * density(APSK32, snr)(r), x=r) for snr in (8.99, 9, 9.01))
    expected = [middle, (high - low) / 0.02, (high - 2 * middle + low) / 1e-4]
    assert [Envelope.of(APSK32).moment(order, 9, k) for k in range(3)] == pytest.approx(expected, 1e-4, 1e-6)


def test_the_bounds_meet_their_closed_forms():
    assert aided_bound(5, 100) == pytest.approx((2 * 5 + 5**2) / 100)
    # At a high SNR the rings are told apart, and only the noise along the radius is seen.
    assert envelope_bound(APSK32, 1e5, 100) == pytest.approx(2 * 1e10 / 100, rel=1e-3)


def test_the_envelopes_information_equals_that_by_finite_differences():
    r, step = np.linspace(1e-6, 12, 3001), 1e-5
    slopes = [
        (density(APSK16, 6 + a, np.exp(b))(r) - density(APSK16, 6 - a, np.exp(-b))(r)) / (2 * step)
        for a, b in np.eye(2) * step
    ]
    expected = [[integrate.simpson(a * b / density(APSK16, 6)(r), x=r) for a in slopes] for b in slopes]
    assert Envelope.of(APSK16).information(6) == pytest.approx(np.array(expected), rel=1e-4)


def test_m2m4_on_one_ring_has_the_published_variance_and_closed_form():
    samples, estimator = received(QPSK, 4, 500), blind(QPSK, "m2m4")
    assert estimator.variance(4, 1) == pytest.approx(np.polyval([2, 8, 10, 6, 1], 4) / 4**2)
    share = np.sqrt(2 - np.mean(abs(samples) ** 4) / np.mean(abs(samples) ** 2) ** 2)
    assert estimator.estimate(1e-30 * samples) == pytest.approx(share / (1 - share))


@pytest.mark.parametrize(
    ("points", "estimator", "snr_db"),
    [
        (QPSK, lambda: blind(QPSK, "m1m2"), 8),
        (APSK16, lambda: blind(APSK16, "m2m4"), 8),
        (APSK16, lambda: blind(APSK16, "sixth_order"), 14),
        (APSK16, lambda: blind(APSK16), 25),
        (APSK32, lambda: blind(APSK32, snr_db=20), 20),
        (APSK16, lambda: from_ratios(APSK16, ODD, 20), 20),
    ],
    ids=["m1m2", "m2m4", "sixth", "c1", "c2", "odd orders"],
)
def test_simulated_variance_and_bias_are_as_predicted_and_above_the_bound(points, estimator, snr_db):
    snr, count, trials, estimator = 10 ** (snr_db / 10), 2000, 1200, estimator()
    estimates = estimator.estimate(received(points, snr, (trials, count)))
    # Four standard errors, of a variance and of a mean.
    assert estimates.var() == pytest.approx(estimator.variance(snr, count), rel=4 * np.sqrt(2 / trials))
    assert estimates.mean() - snr == pytest.approx(estimator.bias(snr, count), abs=4 * estimates.std() / trials**0.5)
    assert estimator.variance(snr, count) > envelope_bound(points, snr, count) > aided_bound(snr, count)
    assert estimates.var() > envelope_bound(points, snr, count) * (1 - 3 * np.sqrt(2 / trials))


def test_the_bias_is_as_predicted_where_it_is_large_enough_to_measure():
    estimator = blind(QPSK, "m2m4")
    assert estimator.estimate(received(QPSK, 10, (40000, 60))).mean() - 10 == pytest.approx(
        estimator.bias(10, 60), rel=0.15
    )


def test_the_aided_estimator_is_a_noncentral_f_variable():
    symbols, rng = APSK16.draw(np.random.default_rng(1), 20), np.random.default_rng(2)
    symbols /= np.sqrt(np.mean(abs(symbols) ** 2))
    estimator, truth = AidedEstimator(symbols), stats.ncf(1, 39, 2 * 20 * 3, scale=1 / 39)
    assert (3 + estimator.bias(3, 20), estimator.variance(3, 20)) == pytest.approx((truth.mean(), truth.var()))
    estimates = estimator.estimate(add_noise(np.tile(np.sqrt(3) * symbols, (4000, 1)), 1, rng))
    assert stats.kstest(estimates, truth.cdf).pvalue > 0.01
    assert estimator.estimate(np.stack([0 * symbols, symbols])).tolist() == [LOWEST, HIGHEST]


def test_c1_on_two_rings_has_its_closed_form():
    p, w = 0.25, 3.15**2
    beta = (1 + w) * (3 * w**3 + w**2 + 3 * p**2 * (1 + w) * (1 + w**2) - 2 * p * (3 * w**3 + 2 * w**2 + w))
    gamma, delta = -2 * (1 + w) / (p + (1 - p) * w), -(p + (1 - p) * w**2) / (p - (1 - p) * w) ** 2
    assert blind(APSK16).weights == pytest.approx([beta / (p**2 - (1 - p) ** 2 * w**2) ** 2, gamma, delta, 1])


def test_c2_is_best_at_its_snr_and_tends_to_c1():
    others = [blind(APSK32, method) for method in METHODS] + [blind(APSK32, snr_db=db) for db in (17, 23)]
    assert blind(APSK32, snr_db=20).variance(100, 1) < min(each.variance(100, 1) for each in others)
    ratios = Ratios(constellation("64qam"), METHODS["eighth_order"])
    assert best_weights(ratios, 48) == pytest.approx(best_weights(ratios), rel=2e-3)


@pytest.mark.parametrize(("name", "snr_db", "stand_in"), [("16qam", None, 20), ("16apsk-2/3", 10, 15)])
def test_weights_that_are_not_monotonic_get_a_warning_and_a_stand_in(caplog, name, snr_db, stand_in):
    points, ratios = constellation(name), METHODS["eighth_order"]
    with caplog.at_level(logging.WARNING):
        estimator = from_ratios(points, ratios, snr_db)
    assert f"not monotonic in the SNR. Using those of C2 at {stand_in} dB" in caplog.text
    assert 10 * np.log10(estimator.estimate(received(points, 10, 200_000))) == pytest.approx(10, abs=0.5)
    with pytest.raises(InputError, match="not monotonic"):
        MomentEstimator(estimator.ratios, best_weights(estimator.ratios, snr_db)).estimate(np.ones(9, complex))


@pytest.mark.parametrize(
    ("ratios", "message"),
    [([{4: 1, 2: -1}], "depends on the level"), ([{40: 1, 2: -20}], "orders from 1 to 16"), (ODD, "C1 needs even")],
)
def test_bad_ratios_are_refused(ratios, message):
    with pytest.raises(InputError, match=message):
        from_ratios(APSK16, ratios)


def test_noise_seldom_passes_for_a_signal_but_the_limit_is_not_slack():
    powers = np.random.default_rng(1).exponential(size=(40000, 128))
    kurtosis = np.mean(powers**2, axis=1) / powers.mean(axis=1) ** 2
    assert np.sum(kurtosis < noise_kurtosis(128)) <= 4 < np.sum(kurtosis < noise_kurtosis(128) + 0.12)
