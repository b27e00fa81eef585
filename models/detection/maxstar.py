"""max*(a, b) = ln(eᵃ + eᵇ) = max(a, b) + ln(1 + e^−|a − b|): exact, from a table, or without the last term."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Floats
from fxmodem.models.errors import choose
from fxmodem.models.jit import inline, kernel

Rule = Literal["exact", "table", "max_log"]
EXACT, TABLE, MAX_LOG = range(3)

_STEP = 0.5
_CORRECTIONS = np.log1p(np.exp(-_STEP * (np.arange(8) + 0.5)))
_TABLE_END = _STEP * len(_CORRECTIONS)


def rule_number(rule: Rule) -> int:
    return get_args(Rule).index(choose("max* rule", rule, get_args(Rule)))


@inline
def combine(a: float, b: float, rule: int) -> float:
    larger, gap = max(a, b), abs(a - b)
    if rule == EXACT and gap < 40:  # past that the correction is below 1e-17
        return larger + float(np.log1p(np.exp(-gap)))
    if rule == TABLE and gap < _TABLE_END:
        return larger + float(_CORRECTIONS[int(gap / _STEP)])
    return larger


@kernel
def _combine_all(a: Floats, b: Floats, rule: int) -> Floats:
    out = np.empty_like(a)
    for index in range(len(a)):
        out[index] = combine(a[index], b[index], rule)
    return out


def maxstar(a: ArrayLike, b: ArrayLike, rule: Rule = "exact") -> Floats:
    """The table has eight steps of 0.5, and is at most 0.12 out; `max_log` is at most ln 2 out.

    >>> [round(float(maxstar(1, 0, rule)), 3) for rule in ("exact", "table", "max_log")]
    [1.313, 1.252, 1.0]
    """
    left, right = np.broadcast_arrays(np.asarray(a, np.float64), np.asarray(b, np.float64))
    return _combine_all(left.flatten(), right.flatten(), rule_number(rule)).reshape(left.shape)
