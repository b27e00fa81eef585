"""RTL of the precoder, its receiver, and the decision-feedback equaliser."""

import math
from abc import abstractmethod

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from fxmodem.fixed import Format
from fxmodem.fixed.precoding.thp import LoopParams, ThpReceiverParams
from fxmodem.hdl.core.memory import lookup
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.stream import StreamComponent, complex_of, drive_output, paced
from fxmodem.hdl.core.value import ComplexValue, FixedValue, multiply, resize, shape_of


def _label(levels: list[Value]) -> Value:
    """Gray bits from the signed numbers of the levels on I and Q. The highest level is 0, and I is on top."""
    ranks = [Cat(~level[:-1], level[-1]) for level in levels]
    return Cat(rank ^ rank >> 1 for rank in reversed(ranks))


class _Loop(StreamComponent):
    """A symbol every `fold` clocks. The feedback is a transposed filter, whose first tap is ready first."""

    def __init__(self, params: LoopParams) -> None:
        self.params = params
        super().__init__(params, latency=4, samples_per_clock=1 / params.fold)

    @abstractmethod
    def decide(self, cleared: ComplexValue) -> tuple[list[Value], Value]:
        """The parts of what is fed back, and the output beat."""

    def elaborate(self, platform: object) -> Module:
        m, datapath, params = Module(), Module(), self.params
        total = params.formats["accumulator"]
        is_free = paced(datapath, self.i.valid, params.fold)
        pipe = Pipeline(datapath, self.i.valid & is_free)
        given = complex_of(self.i.payload.sample, params.input_port.fields[0].format)
        pipe.stage(given=given.cast(total, overflow="wrap"))
        heads, starts = [Signal(shape_of(total), name=f"interference_{part}") for part in "iq"], pipe.valid
        interference = ComplexValue(FixedValue(heads[0], total), FixedValue(heads[1], total))
        pipe.stage(cleared=(pipe["given"] - interference).cast(total, overflow="wrap"))
        (decided, beat), is_decided = self.decide(pipe["cleared"]), pipe.valid
        held = [Signal(shape_of(params.fed_back), name=f"decided_{part}", reset_less=True) for part in "iq"]
        with datapath.If(is_decided):
            datapath.d.sync += [held[0].eq(decided[0]), held[1].eq(decided[1])]
        pipe.stage(beat=beat)
        self._filter(datapath, starts, held, heads)
        m.d.comb += self.i.ready.eq(drive_output(m, self.o, datapath, pipe.valid, pipe["beat"]) & is_free)
        return m

    def _filter(self, m: Module, starts: Value, x: list[Value], heads: list[Signal]) -> None:
        """`x` comes two clocks after `starts`. The partial sums form a queue, which moves on by a turn's taps."""
        params, total, codes = self.params, self.params.formats["accumulator"], self.params.coefficients.codes.tolist()
        lanes = math.ceil(len(codes) / params.fold)
        turns = math.ceil(len(codes) / lanes)
        codes += [[0, 0]] * (lanes * turns - len(codes))
        turn, busy = Signal(range(turns)), Signal()
        is_last = turn == turns - 1
        m.d.sync += [busy.eq(starts | busy & ~is_last), turn.eq(Mux(busy & ~is_last, turn + 1, 0))]
        moves, first, last = (
            register(m, busy, "moves", 3, reset=True),
            *(register(m, f, "edge", 3) for f in (turn == 0, is_last)),
        )

        terms: list[list[Value]] = [[], []]
        for lane in range(lanes):
            columns = [[code[part] for code in codes[lane::lanes]] for part in range(2)]
            h = [Const(c[0]) if len(set(c)) == 1 else register(m, lookup(m, c, turn, "tap"), "tap") for c in columns]
            (ac, ad), (bc, bd) = ([register(m, multiply(part, tap), "product") for part in x] for tap in h)
            for row, exact in zip(terms, (ac - bd, ad + bc), strict=True):
                term = FixedValue.of(exact, params.product).cast(total, overflow="wrap")
                row.append(register(m, term.raw, "term"))
        for head, row in zip(heads, terms, strict=True):
            queue = [Signal(shape_of(total), name="partial") for _ in range(lanes * turns)]
            later = [*queue[1:lanes], Mux(last, 0, queue[lanes]) if turns > 1 else Const(0)]
            sums = [wire(m, resize(a + b, shape_of(total)), "sum") for a, b in zip(later, row, strict=True)]
            with m.If(moves):
                m.d.sync += [place.eq(value) for place, value in zip(queue, queue[lanes:] + sums, strict=True)]
                with m.If(first):
                    m.d.sync += head.eq(sums[0])


class Thp(_Loop):
    def decide(self, cleared: ComplexValue) -> tuple[list[Value], Value]:
        x = cleared.cast(self.params.fed_back, overflow="wrap")
        return [x.real.raw, x.imag.raw], Cat(x.real.raw, x.imag.raw)


class Dfe(_Loop):
    def decide(self, cleared: ComplexValue) -> tuple[list[Value], Value]:
        bits = self.params.axis_bits
        levels = [part.cast(Format(True, bits, bits - 1), "floor").raw for part in (cleared.real, cleared.imag)]
        return [Cat(Const(1), level) for level in levels], Cat(cleared.real.raw, cleared.imag.raw, _label(levels))


class ThpReceiver(StreamComponent):
    """A sample a clock. The modulo drops the top bits, and the slicer reads the next ones."""

    def __init__(self, params: ThpReceiverParams) -> None:
        self.params = params
        super().__init__(params, latency=2)

    def elaborate(self, platform: object) -> Module:
        m, datapath, width = Module(), Module(), self.params.output_port.fields[0].format.width
        reduced = [self.i.payload.sample[part][:width] for part in "iq"]
        pipe = Pipeline(datapath, self.i.valid)
        pipe.stage(beat=Cat(*reduced, _label([part[-self.params.axis_bits :] for part in reduced])))
        m.d.comb += self.i.ready.eq(drive_output(m, self.o, datapath, pipe.valid, pipe["beat"]))
        return m
