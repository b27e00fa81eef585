"""The work on each sample as it arrives: folding, its angle, and the sums that start a block."""

from typing import TypeVar

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from fxmodem.fixed.phase.params import MOMENT_PAIRS, PhaseParams
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.stream import complex_layout, complex_of, layout_of
from fxmodem.hdl.core.value import ComplexValue, FixedValue, shape_of
from fxmodem.hdl.microrotation import CordicCore
from fxmodem.hdl.phase.schedule import FOLD_LATENCY, SQUARE_LATENCY, Schedule, statistics_latency

_Number = TypeVar("_Number", FixedValue, ComplexValue)


def record_layout(params: PhaseParams) -> data.StructLayout:
    """What the iterations need of a sample."""
    return data.StructLayout({"term": complex_layout(params.formats["term"]), "angle": params.formats["angle"].width})


class Front(wiring.Component):
    """Takes `beat` when `taken`, with `first` and `last` marking the ends of a block.

    It gives a `record` a sample, `schedule.polar` clocks later. `done` marks a block's `present` and
    its starting `total` (or the supplied `start`), one clock before `schedule.tick`.
    """

    def __init__(self, params: PhaseParams, schedule: Schedule) -> None:
        self._params, self._schedule = params, schedule
        members = {"beat": In(layout_of(params.input_port)), "taken": In(1), "first": In(1), "last": In(1)}
        members |= {"done": Out(1), "present": Out(1)}
        if params.start == "supplied":
            members |= {"start": Out(shape_of(params.formats["phase"]))}
        else:
            members |= {"total": Out(complex_layout(params.total))}
        if params.iterations:
            members |= {"record": Out(record_layout(params)), "record_valid": Out(1)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m, params, formats = Module(), self._params, self._params.formats
        pipe = Pipeline(m, self.taken, first=self.first, last=self.last)
        sample = complex_of(self.beat.sample, formats["input"])
        pipe.stage(i=abs(sample.real), q=abs(sample.imag), odd=sample.real.raw[-1] ^ sample.imag.raw[-1])
        i, q = (wire(m, pipe[name].cast(params.folded).raw, f"limited_{name}") for name in "iq")
        pipe.stage(
            folded=ComplexValue(*(FixedValue(Mux(pipe["odd"], *pair), params.folded) for pair in ((q, i), (i, q))))
        )
        folded, folded_valid = pipe["folded"], pipe.valid

        x, y = folded.real, folded.imag
        pipe.stage(xx=x * x, yy=y * y, xy=(x * y).scaled(1))
        pipe.stage(square=ComplexValue(pipe["xx"] - pipe["yy"], pipe["xy"]), power=pipe["xx"] + pipe["yy"])
        rounded = {name: self._cast(m, pipe[name], "square") for name in ("square", "power") if "square" in formats}
        pipe.stage(coarse_power=pipe["power"].cast(params.presence.power, "floor"), **rounded)
        if params.iterations:
            self._add_records(m, folded, folded_valid, pipe["square"] if params.method == "j2" else None)

        present = self._presence(m, _branch(m, pipe, "coarse_power"))
        done = statistics_latency(params)
        m.d.comb += self.present.eq(register(m, present[0], "present", done - pipe.depth - present[1]))
        m.d.comb += self.done.eq(register(m, self.taken & self.last, "done", done, reset=True))
        if params.start == "supplied":
            start = Signal.like(self.start, name="block_start", reset_less=True)
            with m.If(self.taken & self.first):
                m.d.sync += start.eq(self.beat.start)
            # The next block's start may replace it on clock 1, so it is read at once.
            m.d.comb += self.start.eq(register(m, start, "start", done))
        else:
            total = self._starting_total(m, pipe)
            m.d.comb += [self.total.i.eq(total.real.raw), self.total.q.eq(total.imag.raw)]
        return m

    def _cast(self, m: Module, value: _Number, signal: str) -> _Number:
        target = self._params.formats[signal]
        return wire(m, value.round(target.fraction), f"rounded_{signal}").cast(target)

    def _block_sum(self, m: Module, pipe: Pipeline, name: str) -> FixedValue:
        """The sum of a value over a block, complete on the clock after the block's last."""
        value = pipe[name]
        total = FixedValue.signal(value.format.summed(self._params.block_length), f"sum_{name}", reset_less=True)
        first = pipe["first"]
        with m.If(pipe.valid):
            m.d.sync += total.raw.eq(Mux(first, 0, total.raw) + value.raw)
        return total

    def _add_records(self, m: Module, folded: ComplexValue, valid: Value, square: ComplexValue | None) -> None:
        params, plan = self._params, self._params.polar
        m.submodules.polar = core = CordicCore(plan, 0, iterative=False)
        inner = folded.cast(plan.inner, "floor", "wrap")
        m.d.comb += [core.i_valid.eq(valid), core.i.x.eq(inner.real.raw), core.i.y.eq(inner.imag.raw)]
        angle = FixedValue(core.o.z, plan.angle).cast(params.formats["angle"], "floor")
        wait = self._schedule.polar - FOLD_LATENCY
        term = register(m, self._cast(m, square or folded, "term"), "term", wait - (SQUARE_LATENCY if square else 0))
        late = wait - core.latency
        m.d.comb += self.record.eq(Cat(term.real.raw, term.imag.raw, register(m, angle.raw, "angle", late)))
        m.d.comb += self.record_valid.eq(register(m, core.o_valid, "record_valid", late, reset=True))

    def _presence(self, m: Module, pipe: Pipeline) -> tuple[Value, int]:
        """Whether the block's kurtosis is below that of noise, and the clocks that takes."""
        _, level_format, limit = self._params.presence
        level = self._block_sum(m, pipe, "coarse_power").cast(level_format, "floor")
        pipe.stage(power_squared=pipe["coarse_power"] * pipe["coarse_power"])
        fourth = register(m, self._block_sum(m, pipe, "power_squared"), "spread")
        bound = register(m, register(m, level * level, "level_squared") * FixedValue.constant(limit), "bound")
        return fourth < bound, 3

    def _starting_total(self, m: Module, pipe: Pipeline) -> ComplexValue:
        real, imag = pipe["square"].real, pipe["square"].imag
        pipe.stage(plus=real + imag, minus=real - imag)
        c8 = {"c": pipe["power"] * pipe["power"]} if self._params.start == "c8" else {}
        pipe.stage(a=pipe["plus"] * pipe["minus"], b=(pipe["square"].real * pipe["square"].imag).scaled(1), **c8)
        series = "abc" if c8 else "ab"
        pipe.stage(**{name: self._cast(m, pipe[name], "fourth") for name in series})
        if not c8:
            return ComplexValue(self._block_sum(m, pipe, "a"), self._block_sum(m, pipe, "b"))
        pipe.stage(**{u + v: pipe[u] * pipe[v] for u, v in MOMENT_PAIRS})
        sums = {name: self._block_sum(m, pipe, name) for name in [*series, *map("".join, MOMENT_PAIRS)]}
        return self._regression(m, sums)

    def _regression(self, m: Module, sums: dict[str, FixedValue]) -> ComplexValue:
        """C8's sum, eight clocks after the block's sums."""
        params, formats = self._params, self._params.formats
        pairs, share = [u + v for u, v in MOMENT_PAIRS], FixedValue.constant(params.block_share)
        targets = {name: formats["moment" if name in pairs else "mean"] for name in sums}
        pipe = Pipeline(m, self.done)
        pipe.stage(
            **{name: total.scaled(-params.block_shift).round(targets[name].fraction) for name, total in sums.items()}
        )
        pipe.stage(**{name: pipe[name].cast(target) for name, target in targets.items()})
        pipe.stage(
            **{pair: pipe[pair] * share for pair in pairs},
            **{f"means_{pair}": pipe[pair[0]] * pipe[pair[1]] for pair in pairs},
        )
        pipe.stage(**{pair: pipe[pair] - pipe[f"means_{pair}"] for pair in pairs})
        pipe.stage(**{pair: pipe[pair].round(formats["covariance"].fraction) for pair in pairs})
        pipe.stage(**{pair: pipe[pair].cast(formats["covariance"]) for pair in pairs})
        aa, ab, bb, ac, bc = (pipe[pair] for pair in pairs)
        pipe.stage(left=ComplexValue(bb * ac, aa * bc), right=ComplexValue(ab * bc, ab * ac))
        pipe.stage(regression=pipe["left"] - pipe["right"])
        regression: ComplexValue = pipe["regression"]
        return regression


def _branch(m: Module, pipe: Pipeline, name: str) -> Pipeline:
    return Pipeline(m, pipe.valid, first=pipe["first"], **{name: pipe[name]})
