"""Chooses the weights of a moment estimator for a constellation."""

import logging
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Floats
from fxmodem.models.constellation import Constellation
from fxmodem.models.errors import InputError, choose
from fxmodem.models.snr.estimators import HIGHEST_DB, LOWEST_DB, MomentEstimator, Ratio, Ratios

log = logging.getLogger(__name__)

_EVEN: list[Ratio] = [{4: 1, 2: -2}, {6: 1, 2: -3}, {4: 2, 2: -4}, {8: 1, 2: -4}]
METHODS: dict[str, list[Ratio]] = {
    "m1m2": [{2: 1, 1: -2}],
    "m2m4": _EVEN[:1],
    "sixth_order": _EVEN[:2],
    "eighth_order": _EVEN,
}
HIGH_SNR_DB = 20
"""Where the search for a monotonic stand-in for C1 starts."""

_NEGLIGIBLE = 1e-11
_ORDERS_MINIMISED = 3


def _least_variance(slopes: Floats, bias: Floats, variances: Sequence[Floats]) -> Floats:
    """Weights of unit slope that make each of the quadratic forms in turn least, as far as any freedom is left.

    With more than two weights, one degree of freedom first goes to cancel the `bias`.
    """
    from scipy.linalg import null_space

    constraints = np.array([each / np.linalg.norm(each) for each in [slopes, bias][: 1 + (len(slopes) > 2)]])
    weights, free = np.linalg.pinv(constraints)[:, 0], null_space(constraints)
    for form in variances:
        values, vectors = np.linalg.eigh(free.T @ form @ free)
        is_curved = values > _NEGLIGIBLE * np.linalg.norm(form)
        curved, free = free @ vectors[:, is_curved], free @ vectors[:, ~is_curved]
        weights = weights - curved @ (curved.T @ form @ weights / values[is_curved])
    return np.asarray(weights / weights[-1])


def _series(ratios: Ratios) -> tuple[Floats, Floats, list[Floats]]:
    """The slopes, the biases and the covariance of the ratios, by powers of the noise's share of the signal."""
    if any(order % 2 for order in ratios.orders):
        raise InputError("C1 needs even orders. With odd ones, give the SNR to design for.")
    terms = _ORDERS_MINIMISED

    def power(series: Polynomial, exponent: float) -> Polynomial:
        rest = (series / series.coef[0] - 1).truncate(terms)
        binomials = [math.prod((exponent - j) / (j + 1) for j in range(k)) for k in range(terms)]
        return series.coef[0] ** exponent * Polynomial(binomials)(rest).truncate(terms)  # type: ignore[no-any-return]

    def term(series: Any, index: int) -> Floats:
        return np.asarray(np.vectorize(lambda each: [*each.coef, *[0.0] * terms][index])(series))

    moment, orders, exponents = ratios.envelope.moment_series, ratios.orders, ratios.exponents
    values, relative = np.empty(len(exponents), object), np.empty((len(orders), len(orders)), object)
    for index, row in enumerate(exponents):
        values[index] = math.prod(map(power, map(moment, orders), row))
    for (i, j), _ in np.ndenumerate(relative):
        relative[i, j] = moment(orders[i] + orders[j]) * power(moment(orders[i]) * moment(orders[j]), -1) - 1
    shared = exponents @ relative @ exponents.T
    bias, covariance = values * (np.diag(shared) - exponents @ np.diag(relative)), shared * np.outer(values, values)
    return term(values, 1), term(bias, 0), [term(covariance, index) for index in range(terms)]


def _first_alone(ratios: Ratios) -> Floats:
    return np.eye(1, len(ratios.exponents)).ravel()


def best_weights(ratios: Ratios, snr_db: float | None = None) -> Floats:
    """By criterion C2 for `snr_db`, and without one by C1, for high SNRs. They need not give a monotonic sum.

    The last weight is 1. On a single ring nothing beats the first ratio alone, so C1 gives that.
    """
    if len(ratios.exponents) == 1 or (snr_db is None and len(ratios.envelope.powers) == 1):
        return _first_alone(ratios)
    if snr_db is None:
        return _least_variance(*_series(ratios))
    if not LOWEST_DB <= snr_db <= HIGHEST_DB:
        raise InputError(f"the SNR to design for is {snr_db} dB; give {LOWEST_DB} to {HIGHEST_DB}")
    covariance, bias = ratios.errors(snr := 10 ** (snr_db / 10))
    return _least_variance(ratios.slopes(snr), bias, [covariance])


def _stand_ins(ratios: Ratios, snr_db: float | None) -> Iterator[tuple[str, Floats]]:
    """Above the SNR that was asked for, C2 does better than below it."""
    start = HIGH_SNR_DB if snr_db is None else math.floor(snr_db) + 1
    for other in (*range(start, HIGH_SNR_DB + 11), *range(start - 1, 0, -1)):
        yield f"those of C2 at {other} dB", best_weights(ratios, other)
    yield "the first ratio alone", _first_alone(ratios)


def from_ratios(
    points: Constellation, ratios: Sequence[Ratio], snr_db: float | None = None, weights: ArrayLike | None = None
) -> MomentEstimator:
    """An estimator from ratios of moments of any order, with the given `weights` or else the best.

    Where the best give a sum that is not monotonic, a warning is logged and the nearest that do are taken.
    """
    basis = Ratios(points, ratios)
    if weights is not None:
        if np.shape(weights) != (len(ratios),):
            raise InputError(f"give one weight for each of the {len(ratios)} ratios")
        return MomentEstimator(basis, np.array(weights, float))
    if (best := MomentEstimator(basis, best_weights(basis, snr_db))).direction:
        return best
    criterion = "C1" if snr_db is None else f"C2 at {snr_db:g} dB"
    for name, other in _stand_ins(basis, snr_db):
        if (stand_in := MomentEstimator(basis, other)).direction:
            log.warning(f"On {points.name}, the weights of {criterion} are not monotonic in the SNR. Using {name}.")
            return stand_in
    raise InputError(f"no monotonic sum of these ratios was found for {points.name}. Choose other ratios.")


@lru_cache(maxsize=64)
def blind(points: Constellation, method: str = "eighth_order", snr_db: float | None = None) -> MomentEstimator:
    """One of `METHODS`, with the weights of `from_ratios`.

    >>> from fxmodem.models.constellation import constellation
    >>> blind(constellation("16apsk-2/3")).weights.round(4).tolist()
    [5.9396, -2.84, -1.4325, 1.0]
    """
    return from_ratios(points, METHODS[choose("method", method, METHODS)], snr_db)
