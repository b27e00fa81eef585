import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import convolve

from fxmodem.models.detection import transmit
from fxmodem.models.detection.shortening import shorten

TAPS = np.array([0.5, 0.5, -0.5, -0.5j])
MIMO = np.array(
    [
        [[-0.080302, 0.256280], [0.385964, 0.353422]],
        [[0.440662, -0.168631], [0.159813, -0.338684]],
        [[-0.358555, -0.303972], [-0.084969, 0.668917]],
        [[0.669006, 0.066229], [0.347376, -0.207065]],
    ]
)


def test_waterfilling_on_two_flat_channels():
    # Floors of 1 and 2 fill to a level of 2.5; floors of 1 and 10 leave the second dry.
    assert transmit.waterfilling(np.tile([1, 0.5], (256, 1)), 1).power[0] == pytest.approx([1.5, 0.5])
    assert transmit.waterfilling(np.tile([1, 0.1], (256, 1)), 1).rate == pytest.approx(np.log2(3))


@pytest.mark.parametrize("taps", [TAPS, MIMO], ids=["scalar", "mimo"])
def test_the_optimum_lies_between_flat_or_waterfilled_spectra_and_capacity(taps):
    gains, _ = transmit.channel_modes(taps)
    water, rates = transmit.waterfilling(gains, 0.25), []
    for memory in (0, 1, 2, 24):
        best = transmit.optimal_spectrum(gains, 0.25, memory)
        rates.append(best.rate)
        assert best.power.mean() == pytest.approx(1)
        assert (
            max(transmit.shortened_rate(gains, other, 0.25, memory) for other in (1, water.power))
            < best.rate
            < water.rate
        )
    assert rates == sorted(rates)
    assert rates[-1] == pytest.approx(water.rate, rel=0.005)


def test_the_coefficients_give_the_spectrum_by_theorem_1():
    gains, _ = transmit.channel_modes(TAPS)
    best = transmit.optimal_spectrum(gains, 0.25, 2)
    a = 2 * np.fft.fft(best.coefficients[0], len(gains)).real - best.coefficients[0, 0].real
    np.testing.assert_allclose(
        np.maximum(0, 0.25 * np.sqrt(a / gains[:, 0]) - 0.25 / gains[:, 0]), best.power[:, 0], atol=1e-6
    )


def test_a_free_search_over_short_filters_does_not_beat_it():
    gains, _ = transmit.channel_modes([0.407, 0.815, 0.407])

    def shortfall(taps):
        return -transmit.shortened_rate(gains, abs(np.fft.fft(taps, len(gains))) ** 2 / np.sum(taps**2), 0.9, 1)

    assert 0 < transmit.optimal_spectrum(gains, 0.9, 1).rate + minimize(shortfall, np.eye(16)[0]).fun < 0.01


def test_a_realised_filter_keeps_nearly_all_of_the_rate():
    best = transmit.optimal_spectrum(transmit.channel_modes(TAPS)[0], 0.25, 1)
    taps = transmit.realise(best.power, 64)
    assert np.sum(abs(taps) ** 2) == pytest.approx(1)
    assert 0.99 * best.rate < shorten(np.convolve(taps, TAPS), 0.25, 1).rate <= best.rate


def test_a_realised_mimo_precoder_keeps_nearly_all_of_the_rate():
    gains, beams = transmit.channel_modes(MIMO)
    best = transmit.optimal_spectrum(gains, 0.25, 1)
    precoder = transmit.realise(best.power, 96, beams=beams)
    combined = sum(convolve(MIMO[:, :, [k]], precoder[:, [k], :]) for k in range(2))
    assert shorten(combined, 0.25, 1).rate == pytest.approx(best.rate, rel=0.01)


def test_a_pulse_for_a_band_limit_stays_within_it():
    in_band = abs(np.fft.fftfreq(2048)) < 0.24
    best = transmit.optimal_spectrum(in_band.astype(float), 0.25, 2)
    spectrum = abs(np.fft.fft(transmit.realise(best.power, 64, oversampling=4), 8192)) ** 2
    assert not best.power[~in_band].any()
    assert spectrum[abs(np.fft.fftfreq(8192, 1 / 4)) > 0.26].sum() < 1e-3 * spectrum.sum()
