import numpy as np
import pytest

from fxmodem import InputError
from fxmodem.models.channel import add_noise
from fxmodem.models.constellation import constellation
from fxmodem.models.snr.design import blind
from fxmodem.models.snr.frames import (
    CombinedEstimates,
    CombinedMoments,
    WeightedLeastSquares,
    dvbs2_parts,
    frame_bound,
)

APSK32 = constellation("32apsk-3/4")


def frames(parts, snr, count):
    rng = np.random.default_rng(1)
    sent = np.empty((count, sum(len(part.places) for part in parts)), complex)
    for part in parts:
        sent[:, part.places] = part.points.draw(rng, (count, len(part.places))) if part.known is None else part.known
    return add_noise(np.sqrt(snr) * sent, 1, rng)


@pytest.mark.parametrize(
    ("name", "bits", "pilots", "length"),
    [("32apsk", 16200, True, 3402), ("qpsk", 64800, True, 33282), ("8psk", 64800, True, 22194)],
)
def test_a_frame_has_the_standards_length(name, bits, pilots, length):
    parts = dvbs2_parts(constellation(name), bits, pilots, aided=True)
    assert sorted(np.concatenate([part.places for part in parts])) == list(range(length))
    assert parts[0].places[26] == 90 + 16 * 90
    # 18D2E82 begins 0, 1, 1, 0, in π/2-BPSK.
    assert parts[0].known[:4] * np.sqrt(2) == pytest.approx([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j])


@pytest.mark.parametrize(
    ("make", "aided"),
    [
        (CombinedEstimates, False),
        (CombinedEstimates, True),
        (CombinedMoments.best, False),
        (WeightedLeastSquares.best, False),
    ],
    ids=["cce", "cce aided", "ccm", "wls"],
)
def test_a_combination_is_as_predicted_and_lies_between_the_bound_and_either_part(make, aided):
    parts, snr = dvbs2_parts(APSK32, aided=aided), 10.0
    estimator = make(parts, 10)
    estimates = estimator.estimate(frames(parts, snr, 1000))
    assert estimates.mean() == pytest.approx(snr, rel=0.03)
    assert estimates.var() == pytest.approx(estimator.variance(snr), rel=4 * np.sqrt(2 / 1000))
    alone = min(blind(part.points, "m2m4").variance(snr, len(part.places)) for part in parts)
    assert frame_bound(parts, snr) < estimator.variance(snr) < alone


@pytest.mark.parametrize(("kind", "count"), [(CombinedMoments, 2), (WeightedLeastSquares, 1)])
def test_all_the_weight_on_one_part_is_m2m4_on_it(kind, count):
    parts = dvbs2_parts(APSK32)
    samples = frames(parts, 5, 3)
    for weight, part in zip((1, 0), parts, strict=True):
        expected = blind(part.points, "m2m4").estimate(samples[:, part.places])
        assert kind(parts, [weight] * count).estimate(samples) == pytest.approx(expected)
    assert kind(parts, [0.5] * count).estimate(0 * samples).max() < 0.1
    with pytest.raises(InputError, match="weights from 0 to 1"):
        kind(parts, [2] * count)
