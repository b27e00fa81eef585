import numpy as np
import pytest

from fxmodem import InputError
from fxmodem.models import adc, channel
from fxmodem.models.constellation import constellation


@pytest.mark.parametrize(("name", "probability"), [("qpsk", 1e-2), ("32qam", 1e-3), ("256qam", 1e-3)])
def test_full_scale_clips_as_often_as_asked(name, probability):
    rng, count = np.random.default_rng(1), 1_000_000
    symbols = constellation(name).draw(rng, count) * np.exp(2j * np.pi * rng.random(count))
    parts = channel.add_noise(symbols, adc.reference_noise(name), rng).view(float)
    clipped = np.mean(abs(parts) > adc.full_scale(name, probability))
    assert clipped == pytest.approx(probability, abs=4 * np.sqrt(probability / len(parts)))


def test_qpsk_reference_noise_is_where_each_bit_fails_one_time_in_19_5():
    # 1 − (1 − p)² = 0.1 gives p = 0.051317 = Q(1.63222), and p = Q(1/√N0).
    assert adc.reference_noise("qpsk") == pytest.approx(1 / 1.63222**2, rel=1e-4)


@pytest.mark.parametrize("bits", [6, 10, 14])
def test_a_full_scale_tone_gives_6_02_db_a_bit_plus_1_76(bits):
    tone = (1 - 2.0 ** (1 - bits)) * np.exp(1j * np.arange(100_000))
    ratio = 1 / np.mean(abs(adc.convert(tone, bits=bits) - tone) ** 2)
    assert 10 * np.log10(ratio) == pytest.approx(6.02 * bits + 1.76, abs=0.25)


def test_an_impossible_probability_is_refused():
    with pytest.raises(InputError, match="clipping probability"):
        adc.full_scale("qpsk", 0.0)
