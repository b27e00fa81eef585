"""RTL of the FIR filter: polyphase, and folded onto fewer multipliers."""

import math
from itertools import zip_longest

from amaranth.hdl import Array, Cat, Module, Mux, Signal, Value

from fxmodem.fixed import FixedArray
from fxmodem.fixed.fir import FirParams
from fxmodem.hdl.core.memory import lookup, wrapping_increment
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.stream import StreamComponent, drive_output
from fxmodem.hdl.core.value import FixedValue, resize, shape_of


class Fir(StreamComponent):
    """Filters `sample`. Each input takes `interpolation` × `fold` clocks, one for each row of coefficients.

    On a clock, every lane multiplies one sample of the delay line by one coefficient; a tree adds the
    lanes, and an accumulator the clocks that make up an output.
    """

    def __init__(self, params: FirParams) -> None:
        self.params = params
        self._lanes = math.ceil(params.taps_a_phase / params.fold)
        terms = self._lanes * (1 + (params.samples == "complex" and params.coefficients.is_complex))
        # Operands, products, the tree, the accumulator, rounding and limiting.
        stages = 2 + (terms - 1).bit_length() + 3
        super().__init__(params, params.fold + stages + 1, 1 / (params.interpolation * params.fold))

    def elaborate(self, platform: object) -> Module:
        m, datapath, params = Module(), Module(), self.params
        pipe, ready = self._issue(datapath)
        terms = self._products(pipe)
        while True:
            pipe.stage(**{f"{part}{n}": self._narrowed(term) for part in terms for n, term in enumerate(terms[part])})
            terms = {part: [pipe[f"{part}{n}"] for n in range(len(terms[part]))] for part in terms}
            if len(terms["i"]) == 1:
                break
            terms = {
                part: [a if b is None else a + b for a, b in zip_longest(row[::2], row[1::2])]
                for part, row in terms.items()
            }

        totals = {}
        for part in self._parts:
            total, addend = Signal(shape_of(params.total), name=f"total_{part}", reset_less=True), pipe[f"{part}0"]
            first = pipe["first"]
            with datapath.If(pipe.valid):
                datapath.d.sync += total.eq(
                    addend if params.fold * params.decimation == 1 else Mux(first, 0, total) + addend
                )
            totals[part] = FixedValue(total, params.total)
        output = params.formats["output"]
        tail = Pipeline(datapath, register(datapath, pipe.valid & pipe["last"], "complete", reset=True))
        tail.stage(**{part: total.round(output.fraction, "half_even") for part, total in totals.items()})
        tail.stage(limited=Cat(tail[part].cast(output).raw for part in totals))
        m.d.comb += self.i.ready.eq(drive_output(m, self.o, datapath, tail.valid, tail["limited"]) & ready)
        return m

    def _narrowed(self, term: Value) -> Value:
        """No part of a sum needs more bits than the whole."""
        return resize(term, shape_of(self.params.total)) if len(term) > self.params.total.width else term

    @property
    def _parts(self) -> str:
        return "iq" if self.params.gives_complex else "i"

    def _issue(self, m: Module) -> tuple[Pipeline, Value]:
        """A pipeline that holds each lane's sample and coefficient, and whether an input can be taken."""
        params, fold = self.params, self.params.fold
        busy = Signal()
        turn = Signal(range(fold))
        phase = Signal(range(params.phases))
        row = Signal(range(params.phases * fold))
        last_turn, last_phase = turn == fold - 1, phase == params.phases - 1
        ready = wire(m, ~busy | (last_turn & (last_phase if params.interpolation > 1 else 1)), "ready")
        with m.If(busy):
            m.d.sync += [turn.eq(wrapping_increment(turn, fold)), row.eq(wrapping_increment(row, params.phases * fold))]
            with m.If(last_turn):
                m.d.sync += phase.eq(wrapping_increment(phase, params.phases))

        # The line is reset, as the filter starts from rest.
        incoming = self.i.payload.as_value()
        line = [
            Signal(len(incoming), name=f"line_{n}") for n in range((params.taps_a_phase - 1) * params.decimation + 1)
        ]
        with m.If(ready):
            m.d.sync += busy.eq(self.i.valid)
            with m.If(self.i.valid):
                m.d.sync += [later.eq(earlier) for later, earlier in zip(line, [incoming, *line], strict=False)]

        decimates = params.decimation > 1
        pipe = Pipeline(
            m,
            busy,
            first=(turn == 0) & (phase == 0 if decimates else 1),
            last=last_turn & (last_phase if decimates else 1),
        )
        operands, taps = {}, params.coefficients
        tables = {"real": taps.real, **({"imag": taps.imag, "negated": -taps.imag} if taps.is_complex else {})}
        for lane in range(self._lanes):
            choices = line[:: params.decimation][lane * fold : (lane + 1) * fold]
            operands[f"x{lane}"] = Array(choices)[turn] if len(choices) > 1 else choices[0]
            for name, part in tables.items():
                operands[f"{name}{lane}"] = lookup(m, self._column(part, lane), row, f"{name}_table{lane}")
        pipe.stage(**operands)
        return pipe, ready

    def _column(self, taps: FixedArray, lane: int) -> list[int]:
        """A lane's coefficient on each row. In decimation the newest sample, which comes last, takes tap 0."""
        params, codes = self.params, taps.codes.tolist()
        phases = range(params.phases)[:: -1 if params.decimation > 1 else 1]
        indices = (
            phase + params.phases * (lane * params.fold + turn) for phase in phases for turn in range(params.fold)
        )
        return [codes[index] if index < len(codes) else 0 for index in indices]

    def _products(self, pipe: Pipeline) -> dict[str, list[Value]]:
        """The terms of each part of the output."""
        params, width = self.params, self.params.formats["input"].width
        terms: dict[str, list[Value]] = {part: [] for part in self._parts}
        for lane in range(self._lanes):
            sample = pipe[f"x{lane}"]
            i, q = sample[:width].as_signed(), sample[width:].as_signed() if params.samples == "complex" else None
            terms["i"].append(i * pipe[f"real{lane}"])
            if q is not None:
                terms["q"].append(q * pipe[f"real{lane}"])
            if params.coefficients.is_complex:
                terms["q"].append(i * pipe[f"imag{lane}"])
                if q is not None:
                    terms["i"].append(q * pipe[f"negated{lane}"])
        return terms
