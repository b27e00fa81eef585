import numpy as np
import pytest
from scipy.integrate import quad

from fxmodem import InputError
from fxmodem.models.pulses import Gaussian, Prolate, RaisedCosine, Rectangular, RootRaisedCosine

PULSES = [
    RootRaisedCosine(0.35),
    RootRaisedCosine(1),
    RaisedCosine(0.5),
    Gaussian(0.3),
    Rectangular(1.5),
    Prolate(3, 0.5),
]
STEP = 1 / 400
TIME = np.arange(-60, 60, STEP) + STEP / 2


@pytest.mark.parametrize("pulse", PULSES, ids=repr)
def test_energy_spectrum_and_autocorrelation_agree_with_sums_over_the_waveform(pulse):
    wave, frequencies, lags = pulse.at(TIME), np.array([0, 0.2, 0.45, 0.6, 1.3]), np.array([0, 0.3, -0.75, 2.0])
    assert pulse.spectrum(frequencies) == pytest.approx(
        np.cos(2 * np.pi * np.outer(frequencies, TIME)) @ wave * STEP, abs=1e-3
    )
    assert pulse.autocorrelation(lags) == pytest.approx(pulse.at(TIME - lags[:, None]) @ wave * STEP, abs=1e-4)
    assert pulse.autocorrelation(0) == pytest.approx(1)


@pytest.mark.parametrize("pulse", PULSES, ids=repr)
@pytest.mark.parametrize("spacing", [0.4, 1.1])
def test_the_folded_spectrum_transforms_the_sampled_autocorrelation(pulse, spacing):
    taps = np.fft.ifft(pulse.folded_spectrum(spacing, 4096))[:6]
    assert taps == pytest.approx(pulse.autocorrelation(spacing * np.arange(6)), abs=1e-6)


@pytest.mark.parametrize("pulse", [RootRaisedCosine(0.35), Gaussian(0.3), Prolate(3, 0.8)], ids=repr)
def test_carrier_spectra_are_the_derotated_cross_correlations(pulse):
    spacing, carriers, lags = 0.8, [0.0, 0.7], np.arange(-2, 3)
    taps = np.fft.ifft(pulse.carrier_spectra(spacing, carriers, 2048), axis=0)[lags]
    for row, column in np.ndindex(2, 2):
        shifted = TIME - lags[:, None] * spacing
        filters = pulse.at(shifted) * np.exp(-2j * np.pi * carriers[row] * shifted)
        expected = filters @ (pulse.at(TIME) * np.exp(2j * np.pi * carriers[column] * TIME)) * STEP
        assert taps[:, row, column] == pytest.approx(expected, abs=1e-4)


def test_root_raised_cosine_where_its_usual_formula_divides_zero_by_zero():
    assert RootRaisedCosine(0.15).at(5 / 3) == pytest.approx(-0.131062, abs=1e-6)
    assert RootRaisedCosine(0).at([0, 0.25, 1]) == pytest.approx(np.sinc([0, 0.25, 1]))
    assert RootRaisedCosine(1).at([0, 0.25]) == pytest.approx([4 / np.pi, 1])


@pytest.mark.parametrize("roll_off", [0, 0.2, 1])
def test_root_raised_cosine_is_free_of_interference_at_the_nyquist_spacing(roll_off):
    assert RootRaisedCosine(roll_off).folded_spectrum(1, 64) == pytest.approx(np.ones(64))


def test_gaussian_is_3_db_down_at_its_bandwidth():
    assert (Gaussian(0.3).spectrum(0.3) / Gaussian(0.3).spectrum(0)) ** 2 == pytest.approx(0.5)


def test_prolate_holds_slepians_share_of_its_energy_in_band():
    # Slepian and Pollak's first eigenvalue for c = π·duration·bandwidth = 2.
    pulse = Prolate(2, 1 / np.pi)
    assert 2 * quad(lambda f: pulse.spectrum(f) ** 2, 0, 1 / np.pi, epsabs=1e-5)[0] == pytest.approx(0.88056, abs=1e-4)


def test_taps_are_symmetric_with_unit_energy():
    taps = RootRaisedCosine(0.2).taps(4, 8)
    assert (len(taps), np.sum(taps**2)) == (33, pytest.approx(1))
    assert taps == pytest.approx(taps[::-1])


def test_a_roll_off_past_one_is_refused():
    with pytest.raises(InputError, match="roll-off is 20"):
        RootRaisedCosine(20)
