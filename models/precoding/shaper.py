"""Shaping without scrambling: a precoder that may add one modulus to each symbol, and searches for when to."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Beats, Complexes, Floats
from fxmodem.models.errors import InputError, choose
from fxmodem.models.jit import inline, kernel

Kind = Literal["energy", "power", "two_slopes", "dispersion", "transition"]
_ENERGY, _POWER, _TWO_SLOPES, _DISPERSION, _TRANSITION = range(5)


@dataclass(frozen=True)
class Cost:
    """What the search minimises: equations (2.27) to (2.31) of the precoding thesis.

    `energy` is |x|², `power` |x|^q, `two_slopes` the first up to `rho` and the second above, `dispersion`
    ||x|^m − rho^m|^q, and `transition` |x^m − x(n−1)^m|^q. Here x is in moduli.
    """

    kind: Kind = "energy"
    q: float = 4.0
    m: float = 1.0
    rho: float = 0.5


@inline
def _cost(x: complex, before: complex, cost: tuple[int, float, float, float]) -> float:
    kind, q, m, rho = cost
    energy = (x.real**2 + x.imag**2) / 4
    if kind == _ENERGY or (kind == _TWO_SLOPES and energy <= rho**2):
        return energy
    if kind == _POWER:
        return float(energy ** (q / 2))
    if kind == _TWO_SLOPES:
        return float(rho**2 * (energy / rho**2) ** (q / 2))
    if kind == _DISPERSION:
        return float(abs(energy ** (m / 2) - rho**m) ** q)
    return float(abs((x / 2) ** m - (before / 2) ** m) ** q)


@inline
def _into_diamond(x: complex) -> complex:
    """Reduce by the lattice 2·(1 + j)·Z[j], whose cell is the square turned by 45° and twice as large."""
    u, v = (x.real + x.imag) / 2, (x.imag - x.real) / 2
    u, v = u - 2 * np.floor((u + 1) / 2), v - 2 * np.floor((v + 1) / 2)
    return complex(u - v, u + v)


@kernel
def _search(
    symbols: Complexes,
    taps: Complexes,
    cost: tuple[int, float, float, float],
    paths: Complexes,
    totals: Floats,
    past: Complexes,
) -> None:
    """`paths` has each state's undecided symbols, and `past` those decided; both have the oldest first."""
    (states, depth), shared = paths.shape, len(taps) - paths.shape[1]
    following, best = np.empty_like(paths), np.empty(states)
    for n in range(len(symbols)):
        common = symbols[n] - np.sum(taps[:shared] * past[n : n + shared])
        past[n + shared] = decided = paths[np.argmin(totals), 0]
        best[:] = np.inf
        for state in range(states):
            # Only paths that agree with what was sent have the right interference.
            if totals[state] == np.inf or paths[state, 0] != decided:
                continue
            wanted = common
            for k in range(depth):
                wanted -= taps[shared + k] * paths[state, k]
            for bit in range(2):
                x = _into_diamond(wanted + 2 * (bit ^ state & 1 ^ 2 * state // states))
                total, after = totals[state] + _cost(x, paths[state, -1], cost), (2 * state + bit) % states
                if total < best[after]:
                    best[after], following[after, -1] = total, x
                    for k in range(depth - 1):
                        following[after, k] = paths[state, k + 1]
        paths[:], totals[:] = following, best - best.min()


class Shaper:
    """Takes the symbols of `thp.Precoder`, and gives a signal for the same receiver, `depth` symbols later.

    The trellis is that of the scrambler 1 + D + D^s, with 2^s `states`, and each survivor has its own feedback.
    """

    def __init__(self, response: ArrayLike, states: int = 16, depth: int = 16, cost: Cost | None = None) -> None:
        if not (4 <= states <= 1024 and states & states - 1 == 0 and 1 <= depth <= 1024):
            raise InputError("a shaper has 4 to 1024 states, a power of two, and a depth of 1 to 1024")
        taps, chosen = np.asarray(response, np.complex128)[1:], cost or Cost()
        kind = get_args(Kind).index(choose("shaping cost", chosen.kind, get_args(Kind)))
        self._cost = kind, float(chosen.q), float(chosen.m), float(chosen.rho)
        self._taps = np.pad(taps, (0, max(depth - len(taps), 0)))[::-1].copy()
        self._paths, self._totals = np.zeros((states, depth), np.complex128), np.append(0, np.full(states - 1, np.inf))
        self._past = np.zeros(len(self._taps) - depth, np.complex128)

    def process(self, beats: Beats) -> Beats:
        symbols, shared = np.ascontiguousarray(beats["sample"], np.complex128), len(self._past)
        past = np.concatenate([self._past, np.empty_like(symbols)])
        _search(symbols, self._taps, self._cost, self._paths, self._totals, past)
        self._past = past[len(symbols) :].copy()
        return {"sample": past[shared:]}
