"""From a message to the labels of symbols, and from their LLRs back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fxmodem.models.arrays import Bits, Codes, Complexes, Floats
from fxmodem.models.coding import dvbs2
from fxmodem.models.coding.bch import BchCode
from fxmodem.models.coding.ldpc import LdpcCode
from fxmodem.models.constellation import Constellation
from fxmodem.models.errors import InputError


def check_fills(length: int, points: Constellation) -> None:
    if length % points.bits:
        raise InputError(f"{length} bits do not fill whole symbols of {points.name}. Choose another code.")


@dataclass(frozen=True, eq=False)
class CodedModulation:
    """An LDPC `code` inside an optional BCH one. Place i of the labels holds the codeword's bit `order`[i]."""

    code: LdpcCode
    points: Constellation
    order: Codes
    outer: BchCode | None = None

    def __post_init__(self) -> None:
        check_fills(self.code.length, self.points)

    @classmethod
    def dvbs2(cls, name: str, points: Constellation) -> "CodedModulation":
        check_fills(dvbs2.ldpc(name).length, points)
        return cls(dvbs2.ldpc(name), points, dvbs2.interleaver(name, points), dvbs2.bch(name))

    @property
    def message_length(self) -> int:
        return self.outer.message_length if self.outer else len(self.code.message_places)

    @property
    def symbols(self) -> int:
        return self.code.length // self.points.bits

    def encode(self, messages: ArrayLike) -> Bits:
        """The codeword of each row."""
        return self.code.encode(self.outer.encode(messages) if self.outer else messages)

    def interleave(self, words: Bits | Floats) -> Bits | Floats:
        """Bits or LLRs by frame, symbol and bit of the label."""
        return words.take(self.order, axis=1).reshape(len(words), self.symbols, -1)

    @cached_property
    def _inverse(self) -> Codes:
        return np.argsort(self.order)

    def deinterleave(self, llrs: Floats) -> Floats:
        return llrs.reshape(len(llrs), -1).take(self._inverse, axis=1)

    def modulate(self, words: Bits) -> Complexes:
        return self.points.map(self.interleave(words))

    def messages(self, words: Bits) -> Bits:
        """From the LDPC decoder's decisions."""
        inner = words.take(self.code.message_places, axis=1)
        return self.outer.decode(inner) if self.outer else inner
