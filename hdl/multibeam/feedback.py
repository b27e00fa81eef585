"""The modulo feedback, as a chain of lanes down which each symbol's sum travels.

A lane holds `fold` columns of B. A sum goes round it once for each, and the time round has no factor in
common with `fold`, so no two sums meet. When a column's own sum passes, the lane keeps it as that symbol.
"""

import itertools
import math
from dataclasses import dataclass

from amaranth.hdl import Cat, Module, Mux, Signal, Value

from fxmodem.fixed.multibeam.params import BeamPrecoderParams
from fxmodem.hdl.core.memory import lookup
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.value import ComplexValue, FixedValue
from fxmodem.hdl.multibeam.matrix import PRODUCT_CLOCKS, Matrix, product


@dataclass(frozen=True)
class Token:
    """The symbol at `place` in a vector that is precoded with the matrices of `bank`."""

    valid: Value
    place: Value
    bank: Value
    value: ComplexValue

    def choose(self, condition: Value, other: "Token") -> "Token":
        pairs = zip(self._fields(), other._fields(), strict=True)
        valid, place, bank, *parts = (Mux(condition, mine, theirs) for mine, theirs in pairs)
        return Token(valid, place, bank, ComplexValue(*(FixedValue(part, self.value.format) for part in parts)))

    def _fields(self) -> list[Value]:
        return [self.valid, self.place, self.bank, self.value.real.raw, self.value.imag.raw]


def _round_clocks(params: BeamPrecoderParams) -> int:
    """A register at the entrance, the RAM, and the product."""
    return next(clocks for clocks in itertools.count(2 + PRODUCT_CLOCKS) if math.gcd(clocks, params.fold) == 1)


def latency(params: BeamPrecoderParams) -> int:
    """A multiple of `fold`."""
    return params.lanes(params.fold)[0] * params.fold * _round_clocks(params)


def _add_lane(m: Module, params: BeamPrecoderParams, matrix: Matrix, lane: int, phase: Value, given: Token) -> Token:
    fold, clocks, total = params.fold, _round_clocks(params), params.formats["accumulator"]
    back = Token(Signal(), Signal.like(given.place), Signal(), ComplexValue.signal(total, "back"))
    enters = given.choose(phase == 0, back) if fold > 1 else given
    pipe = Pipeline(m, enters.valid, place=enters.place, bank=enters.bank, total=enters.value)
    pipe.stage()
    rounds = [(moment - 1) * pow(clocks, -1, fold) % fold for moment in range(fold)]
    column = lookup(m, [lane * fold + each for each in rounds], phase, "column")
    entry = matrix.read(lane, matrix.address(m, rounds, phase, pipe["place"], pipe["bank"]))
    pipe.stage(is_own=pipe.valid & (pipe["place"] == column), is_later=pipe["place"] > column)

    # The columns' symbols go round a ring, in step with their turns.
    ring = [ComplexValue.signal(params.formats["precoded"], "precoded", reset_less=True) for _ in range(fold)]
    for later, earlier in zip(ring, [ring[-1], *ring], strict=False):
        m.d.sync += later.eq(earlier)
    own = pipe["total"].cast(params.formats["precoded"], "floor", "wrap")
    with m.If(pipe["is_own"]):
        m.d.sync += ring[0].eq(own)
    term = register(m, product(m, entry, ring[0], total), "term", clocks - 2 - PRODUCT_CLOCKS)
    while pipe.depth < clocks:
        pipe.stage()
    masked = (FixedValue(Mux(pipe["is_later"], part.raw, 0), total) for part in (term.real, term.imag))
    summed = wire(m, (pipe["total"] + ComplexValue(*masked)).cast(total, overflow="wrap"), "summed")
    m.d.comb += Cat(back._fields()).eq(
        Cat((leaves := Token(pipe.valid, pipe["place"], pipe["bank"], summed))._fields())
    )
    return leaves


def add_feedback(m: Module, params: BeamPrecoderParams, matrix: Matrix, phase: Value, symbol: Token) -> Token:
    """Takes a symbol when `phase` is 0, and gives it precoded at the same phase. At others, the token is not one."""
    total, precoded = params.formats["accumulator"], params.formats["precoded"]
    # With half a step added now, dropping bits later rounds.
    half = FixedValue.of(1 << max(total.fraction - precoded.fraction, 0) >> 1, total)
    start = (symbol.value + ComplexValue(half, half)).cast(total, overflow="wrap")
    token = Token(symbol.valid, symbol.place, symbol.bank, start)
    for lane in range(params.lanes(params.fold)[0]):
        token = _add_lane(m, params, matrix, lane, phase, token)
    return Token(token.valid, token.place, token.bank, token.value.cast(precoded, "floor", "wrap"))
