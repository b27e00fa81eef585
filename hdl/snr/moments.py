"""Sums the powers of a block's magnitudes, scaled by its largest so far."""

from dataclasses import dataclass

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from fxmodem.fixed import Format
from fxmodem.fixed.snr.params import LEAST_EXPONENT, SnrParams
from fxmodem.hdl.core.memory import wrapping_increment
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.value import ComplexValue, FixedValue


@dataclass(frozen=True)
class Sums:
    """The `totals` of a block stand for the one clock on which `complete` is high."""

    complete: Value
    totals: list[FixedValue]
    is_usable: Value


def latency(params: SnrParams) -> int:
    """Six stages to the scaled power, three for each round of products, and the sums."""
    return 6 + 3 * min(len(params.terms) - 1, 2) + 1


def _bit_length(m: Module, value: Value) -> Value:
    """From its leading one alone, which keeps the logic shallow."""
    leading = [value[bit] & ~value[bit + 1 :].any() for bit in range(len(value) - 1)] + [value[-1]]
    ones, places = wire(m, Cat(leading), "leading"), range(len(value))
    return Cat(Cat(ones[bit] for bit in places if bit + 1 >> out & 1).any() for out in range(len(value).bit_length()))


def _multiply(pipe: Pipeline, **products: tuple[str, str, Format]) -> None:
    pipe.stage(**{name: pipe[left] * pipe[right] for name, (left, right, _) in products.items()})
    pipe.stage(**{name: pipe[name].round(target.fraction) for name, (*_, target) in products.items()})
    pipe.stage(**{name: pipe[name].cast(target) for name, (*_, target) in products.items()})


def add_sums(m: Module, params: SnrParams, valid: Value, sample: ComplexValue) -> Sums:
    given, (power, square, *higher) = params.formats["input"], params.terms
    count, is_first = Signal(range(params.block_length)), Signal(init=1)
    is_last = wire(m, count == params.block_length - 1, "is_last")
    with m.If(valid):
        m.d.sync += [count.eq(wrapping_increment(count, params.block_length)), is_first.eq(is_last)]
    pipe = Pipeline(m, valid, first=is_first, last=is_last)
    pipe.stage(sample=sample)
    i, q = pipe["sample"].real, pipe["sample"].imag
    at_rail = Cat(part.raw == rail for part in (i, q) for rail in (given.min_code, given.max_code)).any()
    pipe.stage(i=i * i, q=q * q, clipped=at_rail)
    clipped = Signal(range(2 * params.most_clipped + 2), reset_less=True)
    # It stops once its top bit is set, which is past the limit.
    more = Mux(pipe["first"], pipe["clipped"], clipped + (pipe["clipped"] & ~clipped[-1]))
    with m.If(pipe.valid):
        m.d.sync += clipped.eq(more)
    pipe.stage(power=(pipe["i"] + pipe["q"]).raw[: 2 * given.width])

    seen = Signal.like(pipe["power"], name="seen")
    more = Mux(pipe["first"], 0, seen) | pipe["power"]
    with m.If(pipe.valid):
        m.d.sync += seen.eq(more)
    pipe.stage(is_usable=clipped <= params.most_clipped)
    pipe.stage(exponent=_bit_length(m, seen), is_usable=pipe["is_usable"] & seen[LEAST_EXPONENT - 1 :].any())
    # Between samples `seen` stands still, so the exponent of a clock ago is that of the last sample.
    rise = (pipe["exponent"] - register(m, pipe["exponent"], "exponent_before"))[: len(pipe["exponent"])]
    scaled = (Cat(Const(0, power.width), pipe["power"]) >> pipe["exponent"])[: power.width]
    pipe.stage(x1=FixedValue(scaled, power), rise=rise)

    _multiply(pipe, x2=("x1", "x1", square))
    if higher:
        _multiply(pipe, **{f"x{3 + k}": ("x2", f"x{1 + k}", target) for k, target in enumerate(higher)})
    totals = []
    for order, term in enumerate(params.terms, start=1):
        total = FixedValue.signal(Format(False, term.width + params.sum_bits, term.fraction), f"sum{order}", True)
        kept = Mux(pipe["first"], 0, total.raw)
        for bit in reversed(range(len(pipe["rise"]))):
            kept = wire(m, Mux(pipe["rise"][bit], kept.shift_right(order << bit), kept), f"kept{order}")
        addend = pipe[f"x{order}"].raw
        with m.If(pipe.valid):
            m.d.sync += total.raw.eq(kept + addend)
        totals.append(total.scaled(-params.sum_bits))
    complete = register(m, pipe.valid & pipe["last"], "complete", reset=True)
    return Sums(complete, totals, register(m, pipe["is_usable"], "is_usable"))
