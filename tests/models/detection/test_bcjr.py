import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.special import logsumexp

from fxmodem import InputError
from fxmodem.models import channel
from fxmodem.models.constellation import constellation
from fxmodem.models.detection import bcjr
from fxmodem.models.detection.bcjr import detect
from fxmodem.models.detection.maxstar import maxstar
from fxmodem.models.detection.trellis import forney, ungerboeck

REAL, COMPLEX = np.array([0.8, 0.5, -0.3]), np.array([0.8 + 0.1j, 0.3 - 0.4j, 0.2j])


def brute_force(points, log_likelihood, length, bit_priors, total):
    """Extrinsic symbol and bit values from every sequence."""
    sequences = np.array(list(itertools.product(range(len(points.points)), repeat=length)))
    own_priors = -np.sum(points.labels[sequences] * bit_priors, axis=2)
    joint = log_likelihood(points.points[sequences]) + own_priors.sum(axis=1)
    symbols = np.array(
        [
            [total((joint - own_priors[:, k])[sequences[:, k] == m]) for m in range(len(points.points))]
            for k in range(length)
        ]
    )
    ones = points.labels[sequences] == 1
    bits = [
        [total(joint[~ones[:, k, b]]) - total(joint[ones[:, k, b]]) for b in range(points.bits)] for k in range(length)
    ]
    return symbols - symbols.max(axis=1, keepdims=True), bits - bit_priors


@pytest.mark.parametrize(("name", "length"), [("bpsk", 9), ("qpsk", 6), ("8psk", 4), ("16apsk", 3), ("32qam", 3)])
@pytest.mark.parametrize("taps", [REAL, COMPLEX, COMPLEX[:1]], ids=["real", "complex", "memoryless"])
@pytest.mark.parametrize("model", ["forney", "ungerboeck"])
@pytest.mark.parametrize(("rule", "total"), [("exact", logsumexp), ("max_log", np.max)])
def test_against_brute_force(name, length, taps, model, rule, total):
    rng, points, n0 = np.random.default_rng(1), constellation(name), 0.4
    rows = length + (len(taps) - 1) * (model == "ungerboeck")  # the matched filter also sees the tail
    matrix = toeplitz(np.pad(taps, (0, rows))[:rows], np.zeros(length))
    received, priors = (
        channel.add_noise(matrix @ points.draw(rng, length), n0, rng),
        rng.normal(size=(length, points.bits)),
    )
    if model == "forney":
        result = detect(forney(points, taps, n0), received, priors, rule=rule)
    else:
        target = (matrix.conj().T @ matrix)[: len(taps), 0] / n0
        result = detect(ungerboeck(points, target), matrix.conj().T @ received / n0, priors, rule=rule)
    symbols, bits = brute_force(
        points, lambda c: -np.sum(abs(received - c @ matrix.T) ** 2, axis=1) / n0, length, priors, total
    )
    np.testing.assert_allclose(result.symbols, symbols, atol=1e-9)
    np.testing.assert_allclose(result.bits, bits, atol=1e-9)


def noisy(name, taps, count, n0):
    rng, points = np.random.default_rng(1), constellation(name)
    sent = rng.integers(len(points.points), size=count)
    return points, sent, channel.add_noise(np.convolve(points.points[sent], taps)[:count], n0, rng)


def test_unknown_earlier_symbols_against_brute_force():
    points, _, received = noisy("qpsk", COMPLEX, 6, 0.4)
    matrix = toeplitz(np.pad(COMPLEX, (0, 3)), np.zeros(6))[2:]
    _, bits = brute_force(
        points, lambda c: -np.sum(abs(received[2:] - c @ matrix.T) ** 2, axis=1) / 0.4, 6, np.zeros((6, 2)), logsumexp
    )
    np.testing.assert_allclose(
        detect(forney(points, COMPLEX, 0.4), received[2:], after_silence=False).bits, bits[2:], atol=1e-9
    )


def test_qpsk_on_a_real_channel_takes_two_small_trellises_with_the_same_result():
    points, _, received = noisy("qpsk", REAL, 300, 0.3)
    split, joint = forney(points, REAL, 0.3), forney(points, REAL, 0.3, split=False)
    assert (split.trellis.states, joint.trellis.states) == (4, 16)
    np.testing.assert_allclose(detect(split, received).symbols, detect(joint, received).symbols, atol=1e-9)


def test_symbol_priors_act_as_the_bit_priors_they_stand_for():
    points, _, received = noisy("8psk", COMPLEX, 50, 0.3)
    receiver, priors = forney(points, COMPLEX, 0.3), np.random.default_rng(2).normal(size=(50, 3))
    by_symbol = detect(receiver, received, symbol_priors=-priors @ points.labels.T)
    np.testing.assert_allclose(by_symbol.symbols, detect(receiver, received, priors).symbols, atol=1e-9)


def test_keeping_fewer_forward_metrics_changes_nothing(monkeypatch):
    points, _, received = noisy("8psk", COMPLEX, 1000, 0.3)
    whole = detect(forney(points, COMPLEX, 0.3), received)
    monkeypatch.setattr(bcjr, "_KEPT_METRICS", 1)
    assert np.array_equal(detect(forney(points, COMPLEX, 0.3), received).bits, whole.bits)


def test_the_table_is_much_nearer_to_exact_than_max_log_is():
    points, _, received = noisy("8psk", COMPLEX, 2000, 0.3)
    exact, table, max_log = (
        detect(forney(points, COMPLEX, 0.3), received, rule=r).bits for r in ("exact", "table", "max_log")
    )
    assert np.std(table - exact) < np.std(max_log - exact) / 4


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16apsk", "32apsk-9/10"])
@pytest.mark.parametrize("rule", ["exact", "table", "max_log"])
@pytest.mark.parametrize("true_n0", [0, 1e-6])
def test_a_clean_frame_gives_finite_llrs_and_no_errors(name, rule, true_n0):
    points, sent, received = noisy(name, COMPLEX[:2], 200, true_n0)
    bits = detect(forney(points, COMPLEX[:2], 1e-6), received, rule=rule).bits
    assert np.isfinite(bits).all()
    assert np.array_equal(bits < 0, points.labels[sent])


def test_the_llr_of_bpsk_is_four_y_over_n0():
    assert detect(forney(constellation("bpsk"), [1], 1), [0.5]).bits.tolist() == [[2]]


@given(st.floats(-1e3, 1e3), st.floats(-8, 8))
def test_maxstar_against_numpy(a, gap):
    exact = np.logaddexp(a, a + gap)
    assert maxstar(a, a + gap) == pytest.approx(exact, abs=1e-12)
    assert abs(maxstar(a, a + gap, "table") - exact) < 0.12
    assert maxstar(a, a + gap, "max_log") == max(a, a + gap)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: forney(constellation("32apsk"), np.ones(6), 1), "33,554,432 states, and the limit is 32,768"),
        (lambda: forney(constellation("8psk"), np.ones(100_000), 1), r"8\^99999 states"),
        (lambda: forney(constellation("bpsk"), [1], 0), "n0 is 0"),
        (lambda: ungerboeck(constellation("bpsk"), [1j]), "g0 must be real"),
        (lambda: detect(forney(constellation("bpsk"), [1], 1), [0, np.nan]), "index 1"),
        (lambda: detect(forney(constellation("bpsk"), [1], 1), [0], [[np.inf]]), "bit_priors must be finite"),
        (lambda: detect(forney(constellation("qpsk"), [1], 1), [0], symbol_priors=np.zeros((1, 4))), "split=False"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(InputError, match=message):
        action()
