"""Importance sampling of the symbol blocks that mislead the fourth-power estimator.

About one block of 32-QAM in 5000 starts so far out that the iterations settle on a false maximum.
Those few blocks carry most of what short words lose, and plain sampling would seldom meet one.
"""

import numpy as np

from fxmodem.models.arrays import Complexes, Floats
from fxmodem.models.constellation import Constellation

# Standard deviations by which Σ a⁴ is moved towards zero and to either side, and each law's share.
_SHIFTS = np.array([(0, 0), (1.8, 2.6), (1.8, -2.6)])
_SHARES = np.array([0.5, 0.25, 0.25])


def draw_weighted_blocks(
    constellation: Constellation, rng: np.random.Generator, blocks: int, length: int
) -> tuple[Complexes, Floats]:
    """Blocks of symbols, half of them unusually misleading, and a weight of at most 2 for each.

    The mean of weight times any function of a block is that function's mean over equiprobable symbols.
    """
    points = constellation.points
    features = np.stack([(points**4).real, (points**4).imag])
    features -= features.mean(axis=1, keepdims=True)
    features /= np.maximum(features.std(axis=1, keepdims=True), 1e-6)  # QPSK has no spread
    laws = np.exp(_SHIFTS @ features / np.sqrt(length))
    laws /= laws.sum(axis=1, keepdims=True)

    indices = np.empty((blocks, length), np.intp)
    chosen = rng.choice(len(laws), blocks, p=_SHARES)
    for number, law in enumerate(laws):
        indices[chosen == number] = rng.choice(len(points), (np.sum(chosen == number), length), p=law)
    likelihoods = np.exp([np.log(law * len(points))[indices].sum(axis=1) for law in laws])
    return points[indices], 1 / (_SHARES @ likelihoods)
