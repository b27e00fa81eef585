"""Linear and Tomlinson-Harashima precoders for terminals that cannot cooperate.

Symbols are in the unit of `precoding.thp`, and the mean power of a beam is 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxmodem.models.arrays import Beats, BlockCutter, Codes, Complexes, Floats, magnitude
from fxmodem.models.errors import InputError, choose
from fxmodem.models.multibeam.geometry import MOST_BEAMS
from fxmodem.models.precoding import thp

Scheme = Literal["zf", "mmse", "fischer", "joham", "joham_mmse", "sanguinetti"]
LINEAR = ("zf", "mmse")
LEAST_SINGULAR_VALUE = 1e-6
"""Of the largest. Inverting that would cost 120 dB."""

_BLAME = 0.01  # of the weight of the terminal that has most in a null vector
_MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class Precoding:
    """x = F·v, with vᵢ = mod(a[orderᵢ] + Σ Bᵢⱼ·vⱼ) over j < i.

    Terminal k multiplies what it receives by `gains`[k], and reduces that too if the scheme `wraps`.
    """

    order: Codes
    feedback: Complexes
    feedforward: Complexes
    gains: Floats
    wraps: bool

    def precode(self, symbols: Complexes) -> Complexes:
        """The beams' signals for `symbols`, each with a row a vector."""
        reduced = np.array(symbols[:, self.order].T, np.complex128, order="C")
        for place in range(1, len(reduced)) if self.wraps else ():
            reduced[place] = thp.modulo(reduced[place] + self.feedback[place, :place] @ reduced[:place])
        return np.asarray(reduced.T @ self.feedforward.T)

    def reduce(self, values: Complexes) -> Complexes:
        return thp.modulo(np.ascontiguousarray(values)) if self.wraps else values


class BeamPrecoder:
    """Takes a `sample` for each terminal in turn, and gives one for each beam."""

    def __init__(self, precoding: Precoding) -> None:
        self._precoding, self._cutter = precoding, BlockCutter(len(precoding.order))

    def process(self, beats: Beats) -> Beats:
        return {"sample": self._precoding.precode(self._cutter.cut(beats)["sample"]).ravel()}


def _listing(null: NDArray[Any], labels: Sequence[str]) -> list[str]:
    weights = np.linalg.norm(null, axis=1)
    return [labels[index] for index in np.flatnonzero(weights > _BLAME * weights.max()).tolist()]


def _joined(names: Sequence[str]) -> str:
    *others, last = [*names[:_MOST_NAMED], *[f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)]
    return f"{', '.join(others)} and {last}" if others else last


def checked_channel(channel: ArrayLike, labels: Sequence[str] = ()) -> Complexes:
    """The channel as a matrix, if it is square and not singular. `labels` name the terminals."""
    matrix = np.array(channel, np.complex128, ndmin=2)
    if matrix.shape != (count := len(matrix), count) or not 2 <= count <= MOST_BEAMS or not np.isfinite(matrix).all():
        raise InputError(f"the channel must be a square matrix of finite numbers, for 2 to {MOST_BEAMS} beams")
    left, values, right = np.linalg.svd(matrix)
    if not (is_null := values <= LEAST_SINGULAR_VALUE * values[0]).any():
        return matrix
    numbers = [str(index + 1) for index in range(count)]
    terminals, beams = _listing(left[:, is_null], labels or numbers), _listing(right[is_null].T, numbers)
    if len(terminals) == 1:
        fault = f"no beam reaches terminal {terminals[0]}. Move it, or remove it"
    elif len(beams) < len(terminals):
        fault = f"terminals {_joined(terminals)} cannot tell beam {_joined(beams)} from the rest. Move or remove one"
    else:
        fault = f"the beams cannot tell terminals {_joined(terminals)} apart. Move one, or serve it at another time"
    raise InputError(f"the channel is singular: {fault}.")


def _successive(channel: Complexes, ratio: float, order: Sequence[int] | None) -> tuple[Codes, Complexes]:
    """From the last place to the first: the terminal that costs least there, and the beam that spares those before."""
    count = len(channel)
    left, chosen, columns = list(range(count)), [], []
    for place in reversed(range(count)):
        # Through QR, as the product of the channel with itself would square its condition.
        q, r = np.linalg.qr(np.vstack([channel[left].conj().T, math.sqrt(ratio) * np.eye(len(left))]))
        root = np.linalg.inv(r)
        best = int(np.argmin(np.linalg.norm(root, axis=1))) if order is None else left.index(order[place])
        columns.append(q[:count] @ root[best].conj())
        chosen.append(left.pop(best))
    return np.array(chosen[::-1]), np.array(columns[::-1]).T


def design(
    channel: ArrayLike,
    scheme: Scheme = "joham",
    side: int = 4,
    n0: float = 0.0,
    *,
    order: Sequence[int] | None = None,
    shares_db: ArrayLike | None = None,
    error: float = 0.0,
) -> Precoding:
    """A precoder for square QAM of `side` levels on an axis. Without an `order`, it is best first.

    The MMSE schemes allow for noise of variance `n0`, and for an `error` of that variance in each entry of
    the channel. `sanguinetti` gives the terminals SNRs that differ as `shares_db` do.

    >>> design([[1, 0.5], [0, 0.5]], "fischer").order.tolist()
    [1, 0]
    """
    choose("scheme", scheme, get_args(Scheme))
    matrix = checked_channel(channel)
    count, power = len(matrix), thp.symbol_power(side)
    if order is not None and sorted(order) != list(range(count)):
        raise InputError(f"the order must hold each terminal from 0 to {count - 1} once")
    if shares_db is not None and (scheme != "sanguinetti" or np.shape(shares_db) != (count,)):
        raise InputError(f"shares_db is for the scheme sanguinetti, and takes a value for each of {count} terminals")
    shares = np.ones(count) if shares_db is None else 10 ** (np.asarray(shares_db, float) / 20)
    ratio = n0 + count * error if "mmse" in scheme else 0.0
    if scheme in LINEAR:
        left, values, right = np.linalg.svd(matrix)
        places, powers = np.arange(count), np.full(count, power)
        forward = (left * (values / (values**2 + ratio)) @ right).conj().T
    else:
        places, forward = _successive(matrix / shares[:, None], ratio, order)
        powers = np.array([power, *[thp.PRECODED_POWER] * (count - 1)])
    gains = 1 / shares
    if scheme == "fischer":
        gains[places] = np.linalg.norm(forward, axis=0)
        forward = forward / gains[places]
    feedback = -np.tril((gains[:, None] * matrix)[places] @ forward, -1) * (scheme not in LINEAR)
    scale = math.sqrt(np.mean(magnitude(forward) ** 2 @ powers))
    return Precoding(places, feedback, forward / scale, gains * scale, scheme not in LINEAR)
