"""RTL of the FIR filter: polyphase, and folded onto fewer multipliers."""

import math
from itertools import product, zip_longest

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from fxmodem.fixed.fir import FirParams
from fxmodem.hdl.core.memory import multiplex, wrapping_increment
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.reload import Coefficients, ReloadGate, Writes, load_tables
from fxmodem.hdl.core.stream import StreamComponent, count_overflows, drive_output
from fxmodem.hdl.core.value import FixedValue, multiply, resize, shape_of


class Fir(StreamComponent):
    """Filters `sample`. Each input takes `interpolation` × `fold` clocks, one for each row of coefficients.

    On a clock, every lane multiplies one sample of the delay line by one coefficient; a tree adds the
    lanes, and an accumulator the clocks that make up an output. Fields after the samples ride along.
    `writes` change the taps of a filter that has no reload port of its own.
    """

    def __init__(self, params: FirParams, writes: Writes | None = None) -> None:
        self.params, self._writes = params, writes
        self._lanes = math.ceil(params.multiplied / params.fold)
        super().__init__(params, self.latency_of(params), 1 / (params.interpolation * params.fold))

    @staticmethod
    def latency_of(params: FirParams) -> int:
        lanes = math.ceil(params.multiplied / params.fold)
        terms = lanes * (1 + (params.samples == "complex" and params.coefficients.is_complex))
        # Operands, products, the tree, the accumulator, rounding and limiting.
        stages = 2 + (terms - 1).bit_length() + 3
        return params.fold + stages + 1

    def elaborate(self, platform: object) -> Module:
        m, datapath, params = Module(), Module(), self.params
        may_take, writes = self._reload(m) if params.tables else (Const(1), self._writes)
        taps = Coefficients(m, "tap", params.coefficients, writes)
        pipe, ready, weights = self._issue(datapath, self.i.valid & may_take, taps)
        terms = self._products(pipe, weights)
        while True:
            pipe.stage(**{f"{part}_{n}": self._narrowed(term) for part in terms for n, term in enumerate(terms[part])})
            terms = {part: [pipe[f"{part}_{n}"] for n in range(len(terms[part]))] for part in terms}
            if len(terms["i0"]) == 1:
                break
            terms = {
                part: [a if b is None else a + b for a, b in zip_longest(row[::2], row[1::2])]
                for part, row in terms.items()
            }

        totals = {}
        for part in self._parts:
            total, addend = Signal(shape_of(params.total), name=f"total_{part}", reset_less=True), pipe[f"{part}_0"]
            first = pipe["first"]
            with datapath.If(pipe.valid):
                datapath.d.sync += total.eq(
                    addend if params.fold * params.decimation == 1 else Mux(first, 0, total) + addend
                )
            totals[part] = FixedValue(total, params.total)
        output = params.formats["output"]
        tail = Pipeline(
            datapath,
            register(datapath, pipe.valid & pipe["last"], "complete", reset=True),
            riders=register(datapath, pipe["riders"], "riders"),
        )
        tail.stage(**{part: total.round(output.fraction, "half_even") for part, total in totals.items()})
        flags = [tail[part].overflows(output) for part in totals]
        count_overflows(datapath, self.counters.get("output"), tail.valid, flags)
        tail.stage(limited=Cat(*(tail[part].cast(output).raw for part in totals), tail["riders"]))
        m.d.comb += self.i.ready.eq(drive_output(m, self.o, datapath, tail.valid, tail["limited"]) & ready & may_take)
        return m

    def _reload(self, m: Module) -> tuple[Value, Writes]:
        gate = ReloadGate(m, self, self.params, self.o.valid, self.latency + round(1 / self.samples_per_clock))
        writes, done = load_tables(m, self, self.params.tables, gate.loading)
        m.d.comb += gate.done.eq(done)
        return gate.may_take, writes["taps"]

    def _narrowed(self, term: Value) -> Value:
        """No part of a sum needs more bits than the whole."""
        return resize(term, shape_of(self.params.total)) if len(term) > self.params.total.width else term

    @property
    def _parts(self) -> list[str]:
        return [f"{part}{n}" for n in range(self.params.filters) for part in "iq"[: 1 + self.params.gives_complex]]

    def _issue(self, m: Module, offered: Value, taps: Coefficients) -> tuple[Pipeline, Value, list[list[Value]]]:
        """A pipeline that holds each lane's sample, whether an input can be taken, and each lane's coefficient."""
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
        newest_first = [
            Value.cast(self.i.payload[f.name]) for f in params.input_port.fields[: params.samples_a_beat][::-1]
        ]
        incoming = newest_first[0]
        others = self.i.payload.as_value()[len(incoming) * len(newest_first) :]
        riders = Signal(len(others), reset_less=True)
        line = [
            Signal(len(incoming), name=f"line_{n}") for n in range((params.taps_a_phase - 1) * params.decimation + 1)
        ]
        with m.If(ready):
            m.d.sync += busy.eq(offered)
            with m.If(offered):
                m.d.sync += [later.eq(earlier) for later, earlier in zip(line, [*newest_first, *line], strict=False)]
                m.d.sync += riders.eq(others)

        decimates = params.decimation > 1
        pipe = Pipeline(
            m,
            busy,
            riders=riders,
            first=(turn == 0) & (phase == 0 if decimates else 1),
            last=last_turn & (last_phase if decimates else 1),
        )
        samples, operands, weights = line[:: params.decimation], {}, []
        width, parts = params.formats["input"].width, 1 + params.coefficients.is_complex
        for lane in range(self._lanes):
            places = range(lane * fold, min((lane + 1) * fold, params.multiplied))
            chosen = [multiplex(m, [samples[place] for place in places], turn, f"sample{lane}")]
            if params.pairs_taps and 2 * places[0] + 1 < len(samples):
                mirrored = [samples[-1 - place] if 2 * place + 1 < len(samples) else Const(0) for place in places]
                chosen.append(multiplex(m, mirrored, turn, f"mirrored{lane}"))
            for start, part in zip(range(0, len(incoming), width), "iq", strict=False):
                first, *second = (each[start : start + width].as_signed() for each in chosen)
                operands[f"{part}_of_{lane}"] = first + second[0] if second else first
        for first_tap, lane in product(
            range(0, len(params.ideal_taps), len(params.ideal_taps) // params.filters), range(self._lanes)
        ):
            columns = (
                [None if n is None else (first_tap + n) * parts + part for n in self._column(lane)]
                for part in range(parts)
            )
            weight = [taps.select(column, row) for column in columns]
            weight += [Const(-each.value) if isinstance(each, Const) else -each for each in weight[1:]]
            is_steady = [isinstance(each, Const) or (n < parts and not len(row)) for n, each in enumerate(weight)]
            weights.append([register(m, each, f"weight{lane}", 1 - is_steady[n]) for n, each in enumerate(weight)])
        pipe.stage(**operands)
        return pipe, ready, weights

    def _column(self, lane: int) -> list[int | None]:
        """A lane's tap on each row. In decimation the newest sample, which comes last, takes tap 0."""
        params = self.params
        count = params.multiplied if params.pairs_taps else len(params.ideal_taps) // params.filters
        phases = range(params.phases)[:: -1 if params.decimation > 1 else 1]
        indices = (
            phase + params.phases * (lane * params.fold + turn) for phase in phases for turn in range(params.fold)
        )
        return [index if index < count else None for index in indices]

    def _products(self, pipe: Pipeline, weights: list[list[Value]]) -> dict[str, list[Value]]:
        """The terms of each part of the output. A complex weight is its two parts, and the second negated."""
        terms: dict[str, list[Value]] = {part: [] for part in self._parts}
        for index, (real, *imaginary) in enumerate(weights):
            number, lane = divmod(index, self._lanes)
            i, q = pipe[f"i_of_{lane}"], pipe[f"q_of_{lane}"] if self.params.samples == "complex" else None
            terms[f"i{number}"].append(multiply(i, real))
            if q is not None:
                terms[f"q{number}"].append(multiply(q, real))
            if imaginary:
                terms[f"q{number}"].append(multiply(i, imaginary[0]))
                if q is not None:
                    terms[f"i{number}"].append(multiply(q, imaginary[1]))
        return terms
