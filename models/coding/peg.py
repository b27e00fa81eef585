"""Builds an LDPC code from its degrees by progressive edge growth (Hu, Eleftheriou and Arnold)."""

from collections.abc import Mapping

import numpy as np

from fxmodem.models.arrays import Codes
from fxmodem.models.coding.ldpc import MOST_DEGREE, MOST_DENSE_CHECKS, LdpcCode
from fxmodem.models.errors import InputError
from fxmodem.models.jit import kernel

MOST_BITS, MOST_EDGES = 1 << 15, 1 << 17

Degrees = Mapping[int, float]
"""The share of the nodes, not of the edges, that has each degree."""

PACKED_DEGREES: dict[str, tuple[int, Degrees, Degrees]] = {
    "packed-7/10": (4000, {2: 0.45, 3: 0.488, 20: 0.062}, {12: 0.9867, 13: 0.0133}),
    "packed-4/9": (16200, {2: 0.65, 3: 0.3024, 8: 0.0476}, {5: 0.999, 6: 0.001}),
}
"""The length and the degrees of the bits and the checks in Table I of Colavolpe and others (2022)."""


def _check_shares(degrees: Degrees, what: str) -> None:
    if not degrees or not all(1 <= degree <= MOST_DEGREE and share >= 0 for degree, share in degrees.items()):
        raise InputError(f"{what} must give a share of the nodes for degrees from 1 to {MOST_DEGREE}")
    if abs(sum(degrees.values()) - 1) > 0.01:
        raise InputError(f"the shares of {what} add up to {sum(degrees.values()):g}. Make that 1.")


def _nodes(degrees: Degrees, count: int) -> Codes:
    ordered = sorted(degrees)
    edges = np.cumsum([0, *(degrees[degree] for degree in ordered)])
    return np.repeat(ordered, np.diff(np.rint(edges / edges[-1] * count).astype(np.int64)))


@kernel
def _grow(wanted: Codes, room: Codes, ties: Codes) -> Codes:
    """Each edge goes to the farthest check that has room, and of those to the one with most."""
    checks = len(room)
    of_bit, of_check = np.empty((len(wanted), wanted.max()), np.int32), np.empty((checks, 2 * room.max()), np.int32)
    filled, distance, queue = np.zeros(checks, np.int64), np.empty(checks, np.int32), np.empty(checks, np.int32)
    seen, out, made = np.full(len(wanted), -1), np.empty(wanted.sum(), np.int64), 0
    for bit in range(len(wanted)):
        for edge in range(wanted[bit]):
            distance[:], seen[bit] = checks, made
            head, tail = 0, edge
            for index in range(edge):
                queue[index] = of_bit[bit, index]
                distance[queue[index]] = 0
            while head < tail < checks:
                check, head = queue[head], head + 1
                for place in range(filled[check]):
                    other = of_check[check, place]
                    if seen[other] != made:
                        seen[other] = made
                        for index in range(wanted[other]):
                            onward = of_bit[other, index]
                            if distance[onward] == checks:
                                distance[onward], queue[tail] = distance[check] + 1, onward
                                tail += 1
            best, most = -1, -1
            for turn in range(checks):
                check = turn + ties[made] - (checks if turn + ties[made] >= checks else 0)
                spare = room[check] - filled[check]
                # A full check is better than a cycle of four.
                rank = 0 if distance[check] < 2 else distance[check] if spare > 0 else 1
                merit = rank * 1024 + 512 + spare
                if distance[check] and filled[check] < of_check.shape[1] and merit > most:
                    best, most = check, merit
            of_bit[bit, edge], of_check[best, filled[best]], out[made] = best, bit, best
            filled[best], made = filled[best] + 1, made + 1
    return out


def grow(length: int, bit_degrees: Degrees, check_degrees: Degrees, seed: int = 1) -> LdpcCode:
    """A code of `length` bits whose short cycles are few. The bits of the highest degree come first.

    A check may end up a bit off its degree where that avoids a cycle of four.
    """
    _check_shares(bit_degrees, "the bits' degrees")
    _check_shares(check_degrees, "the checks' degrees")
    if not 8 <= length <= MOST_BITS or (wanted := _nodes(bit_degrees, length)).sum() > MOST_EDGES:
        raise InputError(f"a grown code may have 8 to {MOST_BITS:,} bits, and up to {MOST_EDGES:,} edges")
    mean = sum(degree * share for degree, share in check_degrees.items()) / sum(check_degrees.values())
    if not 2 * wanted.max() <= (checks := round(wanted.sum() / mean)) < min(length, MOST_DENSE_CHECKS):
        raise InputError(
            f"these degrees make {checks} checks on {length} bits. There must be fewer checks than bits and than "
            f"{MOST_DENSE_CHECKS:,}, and at least twice a bit's highest degree."
        )
    rows = _grow(wanted, _nodes(check_degrees, checks), np.random.default_rng(seed).integers(checks, size=wanted.sum()))
    return LdpcCode.of_edges(length, rows, np.repeat(np.arange(length)[::-1], wanted))
