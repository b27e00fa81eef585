"""The float model of the `snr` block: an estimate a block, and whether to believe it."""

import math
from statistics import NormalDist

import numpy as np

from fxmodem.models.arrays import Beats, BlockCutter
from fxmodem.models.snr.design import METHODS
from fxmodem.models.snr.estimators import HIGHEST, LOWEST, MomentEstimator, Ratios

FALSE_ALARMS = 1e-4


def noise_kurtosis(count: int) -> float:
    """The M4/M2² that `count` samples of noise fall below less than once in 1/`FALSE_ALARMS` blocks.

    Its excess over 1 is taken as log-normal, with the exact mean and variance. The true tail is thinner.
    """
    mean = (count - 1) / (count + 1)
    variance = 4 * count**2 * (count - 1) / ((count + 1) ** 2 * (count + 2) * (count + 3))
    spread = math.log1p(variance / mean**2)
    return 1 + mean * math.exp(NormalDist().inv_cdf(FALSE_ALARMS) * math.sqrt(spread) - spread / 2)


class SnrEstimator:
    """Gives `snr_db` and `valid` for each block. One that could be noise alone reads as the lowest SNR."""

    def __init__(self, estimator: MomentEstimator, block_length: int) -> None:
        self._estimator, self._kurtosis = estimator, Ratios(estimator.ratios.points, METHODS["m2m4"])
        self._cutter, self._limit = BlockCutter(block_length), noise_kurtosis(block_length)

    def process(self, beats: Beats) -> Beats:
        blocks = self._cutter.cut(beats)["sample"]
        has_signal = self._kurtosis.measured(blocks)[:, 0] < self._limit
        snr = np.where(has_signal, self._estimator.estimate(blocks), LOWEST)
        return {"snr_db": np.round(10 * np.log10(snr), 12), "valid": (snr > LOWEST) & (snr < HIGHEST)}
