from functools import partial

import numpy as np
import pytest
from scipy.linalg import convolution_matrix
from scipy.optimize import minimize

from fxmodem import InputError
from fxmodem.models import channel
from fxmodem.models.constellation import constellation
from fxmodem.models.detection.adaptive import fractionally_spaced, learn
from fxmodem.models.detection.baselines import mmse_shorten, truncate
from fxmodem.models.detection.shortening import shorten, shorten_spectrum
from fxmodem.models.pulses import RootRaisedCosine

TAPS, N0, SIZE = np.array([0.5, 0.5, -0.5, -0.5j]), 0.25, 2048
MIMO = np.random.default_rng(1).normal(size=(3, 3, 4)).view(complex) / 3


def adjoint(matrices):
    return matrices.conj().swapaxes(1, 2)


def response(taps, delay=0):
    taps = taps if taps.ndim == 3 else taps[:, None, None]
    return np.fft.fft(taps, SIZE, axis=0) * np.exp(2j * np.pi * np.arange(SIZE) * delay / SIZE)[:, None, None]


def gaussian_rate(taps, n0, front, target):
    """The rate of any filter (as a response) and target, straight from the mismatched channel law."""
    h, g = response(taps), response(target)
    g = g + adjoint(g) - g.mean(axis=0)
    inner = g + np.eye(g.shape[1])
    covariance = front @ (h @ adjoint(h) + n0 * np.eye(h.shape[1])) @ adjoint(front)
    traces = np.trace(2 * front @ h - g - covariance @ np.linalg.inv(inner), axis1=1, axis2=2).real
    return np.mean(np.linalg.slogdet(inner)[1] + traces) / np.log(2)


def rate_of(design, taps=TAPS):
    return gaussian_rate(taps, N0, response(design.front, design.delay), design.target)


@pytest.mark.parametrize("taps", [TAPS, MIMO], ids=["scalar", "three outputs of two inputs"])
def test_the_design_reaches_the_rate_it_states_and_capacity_at_full_memory(taps):
    designs = [shorten(taps, N0, memory) for memory in range(len(taps))]
    h = response(taps)
    assert [rate_of(each, taps) for each in designs] == pytest.approx([each.rate for each in designs], abs=1e-8)
    assert np.all(np.diff([each.rate for each in designs]) > 0)
    capacity = np.mean(np.linalg.slogdet(np.eye(h.shape[2]) + adjoint(h) @ h / N0)[1]) / np.log(2)
    assert designs[-1].rate == pytest.approx(capacity)


def test_no_other_target_is_better():
    h = response(TAPS)

    def shortfall(x):
        target = np.array([x[0], x[1] + 1j * x[2]])
        g = 2 * response(target).real - x[0]
        return -gaussian_rate(TAPS, N0, (g + 1) * h.conj() / (abs(h) ** 2 + N0), target) if g.min() > -1 else 0

    best, design = minimize(shortfall, [1, 0, 0], method="Nelder-Mead", tol=1e-9), shorten(TAPS, N0, 1)
    assert -best.fun == pytest.approx(design.rate, abs=1e-8)
    assert design.target == pytest.approx([best.x[0], best.x[1] + 1j * best.x[2]], abs=1e-4)


def test_at_full_memory_every_design_is_the_matched_filter():
    received = np.random.default_rng(1).normal(size=80).view(complex)
    matched = convolution_matrix(TAPS, 37).conj().T @ received / N0
    for design in (shorten(TAPS, N0, 3), truncate(TAPS, N0, 3), truncate(TAPS, N0, 3, "ungerboeck")):
        assert design.apply(received)[:37] == pytest.approx(matched, abs=1e-6)
        assert design.target * N0 == pytest.approx([1, 0.25j, -0.25 - 0.25j, -0.25j])


def test_a_mimo_filter_is_applied_as_matrices():
    received, design = np.random.default_rng(1).normal(size=(20, 6)).view(complex), shorten(MIMO, N0, 2)
    expected = [sum(MIMO[i].conj().T @ received[k + i] for i in range(3)) / N0 for k in range(18)]
    np.testing.assert_allclose(design.apply(received)[:18], expected, atol=1e-6)


@pytest.mark.parametrize("memory", [1, 2])
def test_shortening_beats_the_baselines(memory):
    others = [truncate(TAPS, N0, memory), mmse_shorten(TAPS, N0, memory)]
    assert all(rate_of(other) < shorten(TAPS, N0, memory).rate for other in others)


def test_the_mmse_shortener_has_the_error_of_the_finite_textbook_solution():
    matrix = convolution_matrix(TAPS, 201)
    errors = np.linalg.inv(np.eye(201) + matrix.conj().T @ matrix / N0)[99:102, 99:102]
    design = mmse_shorten(TAPS, N0, 2)
    assert 1 / design.target[0].real == pytest.approx(np.linalg.eigvalsh(errors)[0])
    # Its filter is the MMSE equaliser, followed by the target.
    h, g = response(TAPS), 2 * response(design.target).real - design.target[0]
    np.testing.assert_allclose(response(design.front, design.delay), g * h.conj() / (abs(h) ** 2 + N0), atol=1e-4)


def test_nulls_at_60_db_give_capacity_on_a_fine_enough_grid():
    # For 1 − D over √2, the mean of log(1 + |H|²/N0) has a closed form.
    n0 = 1e-6
    assert shorten(np.array([1, -1]) / np.sqrt(2), n0, 1).rate == pytest.approx(
        np.log2((1 + n0 + np.sqrt(n0**2 + 2 * n0)) / (2 * n0))
    )


def test_carriers_that_do_not_overlap_each_have_the_rate_of_one_and_overlap_costs():
    pulse = RootRaisedCosine(0.2)
    alone = shorten_spectrum(partial(pulse.folded_spectrum, 1), N0, 1).rate
    apart, packed = (shorten_spectrum(partial(pulse.carrier_spectra, 1, [-f, 0, f]), N0, 1) for f in (1.2, 0.9))
    assert alone == pytest.approx(np.log2(1 + 1 / N0))
    assert apart.rate == pytest.approx(3 * alone)
    assert 2.5 * alone < packed.rate < 2.99 * alone
    assert packed.target.shape == (2, 3, 3)


@pytest.mark.parametrize("method", ["ls", "lms", "rls"])
def test_training_finds_the_closed_form(method):
    rng = np.random.default_rng(1)
    sent = constellation("qpsk").draw(rng, 30_000)
    design, best = learn(channel.add_noise(np.convolve(sent, TAPS), N0, rng), sent, 2, 41, method), shorten(TAPS, N0, 2)
    assert best.rate - 0.01 < rate_of(design) <= best.rate
    assert design.target == pytest.approx(best.target, abs=0.1)


def test_rls_with_forgetting_stays_stable():
    rng = np.random.default_rng(1)
    sent = constellation("qpsk").draw(rng, 100_000)
    design = learn(channel.add_noise(np.convolve(sent, TAPS), N0, rng), sent, 2, 21, "rls", forgetting=0.999)
    assert rate_of(design) > shorten(TAPS, N0, 2).rate - 0.1


def test_the_fractionally_spaced_design_is_what_training_on_a_waveform_finds():
    rng, pulse, spacing = np.random.default_rng(1), RootRaisedCosine(0.5), 0.6
    sent, taps = constellation("qpsk").draw(rng, 60_000), pulse.taps(2 / spacing, 30)
    impulses = np.stack([sent, 0 * sent], axis=1).ravel()
    matched = np.convolve(channel.add_noise(np.convolve(impulses, taps, "same"), N0, rng), taps, "same")
    designed, learnt = fractionally_spaced(pulse, spacing, N0, 1, 9), learn(matched, sent, 1, 9, oversampling=2)
    assert designed.target == pytest.approx(learnt.target, abs=0.05)
    assert np.std(designed.apply(matched) - learnt.apply(matched)) < 0.03 * np.std(designed.apply(matched))
    endless = shorten_spectrum(partial(pulse.folded_spectrum, spacing), N0, 1)
    assert designed.rate < fractionally_spaced(pulse, spacing, N0, 1, 121).rate == pytest.approx(endless.rate, abs=1e-3)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: shorten([0, 0], 1, 1), "not all zero"),
        (lambda: shorten([1, np.nan], 1, 1), "must be finite"),
        (lambda: shorten([1], 1, -1), "memory is -1"),
        (lambda: learn(np.ones(50), np.ones(50), 1), "at least 128 symbols"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(InputError, match=message):
        action()


def test_the_fractionally_spaced_filter_has_no_huge_taps():
    design = fractionally_spaced(RootRaisedCosine(0.5), 0.6, N0, 1, 9)
    assert abs(design.front).max() < 2 * design.target[0].real
