import numpy as np
import pytest

from fxmodem.models.constellation import constellation
from fxmodem.models.detection import bcjr, rates, shortening, trellis
from fxmodem.models.detection.links import Link
from fxmodem.models.detection.streaming import BcjrStream
from fxmodem.models.frames import last_flags
from fxmodem.models.pulses import RootRaisedCosine

QPSK = constellation("qpsk")


@pytest.mark.parametrize(
    "link", [Link.of_pulse(RootRaisedCosine(0.2), 0.75, 0.3), Link.of_taps([0.5, 0.5j, -0.7], 0.3)]
)
def test_a_finite_filter_misses_what_it_says_and_less_than_one_cut_short(link):
    rng, ideal = np.random.default_rng(1), link.shorten(1)
    received = np.add(*link.parts(QPSK.draw(rng, 50_000), rng))
    finite, missed = link.finite(ideal, 7)
    start = ideal.delay - finite.delay
    cut = shortening.Shortener(ideal.front[start : start + 7], finite.delay, ideal.target)
    errors = [np.mean(abs(each.apply(received) - ideal.apply(received)) ** 2) for each in (finite, cut)]
    assert errors[0] == pytest.approx(missed, rel=0.05)
    assert errors[0] < errors[1]


def test_a_stream_gives_the_llrs_of_the_whole_frame():
    rng, receiver = np.random.default_rng(1), trellis.ungerboeck(QPSK, [3, 1 + 0.5j])
    z = np.add(*Link.of_target(np.array([3, 1 + 0.5j])).parts(QPSK.draw(rng, 9000), rng))
    llrs = BcjrStream(receiver).process({"sample": z, "last": last_flags(9000)})
    assert llrs["llr1"] == pytest.approx(bcjr.detect(receiver, z).bits[:, 1], abs=1e-9)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e5])
def test_the_binned_rate_is_the_capacity_of_bpsk_at_0_db(scale):
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(1, 200_000))
    llrs = scale * rng.normal(1 - 2 * bits, np.sqrt(0.5))
    assert rates.binned_bit_rate(list(llrs), bits) == pytest.approx(0.7215, abs=0.004)
    assert rates.binned_bit_rate(list(llrs), bits) == pytest.approx(rates.bit_rate(llrs.T, bits.T).bits, abs=2e-5)
