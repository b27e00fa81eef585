"""Binary linear codes, given by their parity checks, and their encoders."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxmodem.models.arrays import Bits, Codes, Floats
from fxmodem.models.errors import InputError
from fxmodem.models.jit import kernel, use_wide_vectors

MOST_BITS, MOST_EDGES, MOST_DEGREE = 1 << 17, 1 << 21, 255
MOST_DENSE_CHECKS = 1 << 14
"""For a code whose parity bits are not a staircase, as its encoder takes Gaussian elimination."""


def as_bits(values: ArrayLike, length: int, what: str) -> Bits:
    """Zeros and ones, with a row a frame."""
    bits = np.atleast_2d(np.asarray(values))
    if bits.ndim != 2 or bits.shape[1] != length or not ((bits == 0) | (bits == 1)).all():
        raise InputError(f"{what} must be {length} zeros and ones, or rows of them; the shape is {np.shape(values)}")
    return np.ascontiguousarray(bits, np.uint8)


@kernel
def _syndromes(words: Bits, starts: Codes, columns: NDArray[np.int32]) -> Bits:
    out = np.empty((len(words), len(starts) - 1), np.uint8)
    for frame in range(len(words)):
        word = words[frame]
        for check in range(len(starts) - 1):
            parity = 0
            for edge in range(starts[check], starts[check + 1]):
                parity ^= word[np.uint32(columns[np.uint64(edge)])]
            out[frame, check] = parity
    return out


@kernel
def _eliminate(rows: NDArray[np.uint64], length: int) -> Codes:
    """Reduce the packed `rows` from the last column down. Returns the pivot of each independent one."""
    use_wide_vectors()
    pivots, rank = np.empty(len(rows), np.int64), 0
    for column in range(length - 1, -1, -1):
        word, mask = column >> 6, np.uint64(1) << np.uint64(column & 63)
        hits = np.flatnonzero(rows[:, word] & mask)
        if not len(hits) or hits[-1] < rank:
            continue
        pivot = rows[hits[-1]].copy()
        for hit in hits[:-1]:
            row = rows[hit]
            for index in range(word + 1):
                row[index] ^= pivot[index]
        rows[hits[-1]] = rows[rank]
        rows[rank], pivots[rank] = pivot, column
        rank += 1
        if rank == len(rows):
            break
    return pivots[:rank]


def _packed(bits: Bits) -> NDArray[np.uint64]:
    return np.packbits(np.pad(bits, ((0, 0), (0, -bits.shape[1] % 64))), axis=1, bitorder="little").view("<u8")


@dataclass(frozen=True, eq=False)
class LdpcCode:
    """Check c covers the bits `columns[starts[c]:starts[c + 1]]`. A layered decoder takes the checks in this order."""

    length: int
    starts: Codes
    columns: NDArray[np.int32]

    @classmethod
    def of_edges(cls, length: int, checks: ArrayLike, bits: ArrayLike) -> "LdpcCode":
        """From the row and the column of each one in the parity-check matrix."""
        rows, columns = np.asarray(checks, np.int64), np.asarray(bits, np.int64)
        if not 2 <= length <= MOST_BITS or not 0 < len(rows) <= MOST_EDGES:
            raise InputError(f"a code may have 2 to {MOST_BITS:,} bits, and up to {MOST_EDGES:,} ones in its matrix")
        if not 0 <= columns.min() <= columns.max() < length or not 0 <= rows.min() <= rows.max() < MOST_EDGES:
            raise InputError(f"each check must cover bits from 0 to {length - 1}")
        edges, degrees = np.sort(rows * length + columns), np.bincount(rows)
        if (repeated := edges[1:][np.diff(edges) == 0]).size:
            raise InputError(f"check {repeated[0] // length} covers bit {repeated[0] % length} twice. Remove one.")
        if degrees.min() < 2 or max(degrees.max(), np.bincount(columns).max()) > MOST_DEGREE:
            raise InputError(f"each check must cover 2 to {MOST_DEGREE} bits, and no bit may be in more checks")
        return cls(length, np.append(0, np.cumsum(degrees)), (edges % length).astype(np.int32))

    @classmethod
    def of_checks(cls, length: int, checks: Sequence[Sequence[int]]) -> "LdpcCode":
        """From the bits that each check covers, counted from 0.

        >>> hamming = LdpcCode.of_checks(7, [[0, 1, 2, 4], [1, 2, 3, 5], [0, 1, 3, 6]])
        >>> hamming.encode([1, 0, 0, 0]).tolist()
        [[1, 0, 0, 0, 1, 0, 1]]
        """
        rows = np.repeat(np.arange(len(checks)), [len(each) for each in checks])
        return cls.of_edges(length, rows, [bit for each in checks for bit in each])

    @property
    def checks(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def rows(self) -> Codes:
        """The check of each entry of `columns`."""
        return np.repeat(np.arange(self.checks), np.diff(self.starts))

    def degrees(self) -> tuple[dict[int, float], dict[int, float]]:
        """The share of the bits, and of the checks, that has each degree."""
        counts = np.bincount(np.bincount(self.columns, minlength=self.length)), np.bincount(np.diff(self.starts))
        bits, checks = ({int(d): float(each[d] / each.sum()) for d in np.flatnonzero(each)} for each in counts)
        return bits, checks

    def syndromes(self, words: ArrayLike) -> Bits:
        return _syndromes(as_bits(words, self.length, "a word"), self.starts, self.columns)

    @cached_property
    def _staircase(self) -> Codes | None:
        """If each parity bit is the one before plus message bits, the checks in that order."""
        first, steps = self.length - self.checks, np.arange(self.checks)
        newest, earlier = (self.columns[self.starts[1:] - back] - first for back in (1, 2))
        order = np.argsort(newest)
        is_one = np.array_equal(newest[order], steps) and np.array_equal(earlier[order][1:], steps[:-1])
        return order if first > 0 and is_one and np.sum(self.columns >= first) == 2 * self.checks - 1 else None

    @cached_property
    def _reduced(self) -> tuple[NDArray[np.uint64], Codes]:
        if self.checks > MOST_DENSE_CHECKS:
            raise InputError(
                f"the code has {self.checks:,} checks. To be encoded, it must have at most {MOST_DENSE_CHECKS:,}, "
                "or a staircase in its last columns."
            )
        rows = np.zeros((self.checks, -(-self.length // 64)), np.uint64)
        np.bitwise_or.at(rows, (self.rows, self.columns >> 6), np.uint64(1) << (self.columns & 63).astype(np.uint64))
        pivots = _eliminate(rows, self.length)
        return rows[: len(pivots)], pivots

    @cached_property
    def message_places(self) -> Codes:
        """Where the message's bits stand in a codeword: first, as far as the checks allow."""
        if self._staircase is not None:
            return np.arange(self.length - self.checks)
        if not len(places := np.setdiff1d(np.arange(self.length), self._reduced[1])):
            raise InputError("the checks leave no bit free for a message. Is the matrix transposed?")
        return places

    def encode(self, messages: ArrayLike) -> Bits:
        """The codeword of each row."""
        given = as_bits(messages, len(self.message_places), "a message")
        words = np.zeros((len(given), self.length), np.uint8)
        words[:, self.message_places] = given
        if self._staircase is not None:
            sums = _syndromes(words, self.starts, self.columns)[:, self._staircase]
            words[:, given.shape[1] :] = np.bitwise_xor.accumulate(sums, axis=1)
            return words
        rows, pivots = self._reduced
        for word, packed in zip(words, _packed(words), strict=True):
            word[pivots] = np.bitwise_count(np.bitwise_xor.reduce(rows & packed, axis=1)) & 1
        return words


@dataclass(frozen=True, eq=False)
class Decoded:
    """A decoder's result, with a row a frame. LLRs are in nats, and `extrinsic` leaves out each bit's own input.

    A frame `is_valid` once it meets every check, and stops there after so many `iterations`.
    """

    llrs: Floats
    extrinsic: Floats
    is_valid: NDArray[np.bool_]
    iterations: Codes
    messages: Any
    """What the decoder needs to go on from here."""

    @property
    def bits(self) -> Bits:
        return (self.llrs < 0).view(np.uint8)


def as_llrs(values: ArrayLike, length: int) -> Floats:
    llrs = np.atleast_2d(np.asarray(values, np.float64))
    if llrs.ndim != 2 or llrs.shape[1] != length or not np.isfinite(llrs).all():
        raise InputError(f"give {length} finite LLRs, or rows of them; use ±1000 for a bit that is known")
    return llrs
