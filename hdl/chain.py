"""RTL of blocks in series."""

import math
from collections.abc import Mapping
from itertools import accumulate

from amaranth.hdl import Cat, Const, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out

from fxmodem.fixed.chain import ChainParams, Joint, of_stage
from fxmodem.fixed.core.params import Params
from fxmodem.fixed.core.port import Port
from fxmodem.hdl.core.pipeline import Pipeline
from fxmodem.hdl.core.reload import ReloadGate
from fxmodem.hdl.core.stream import StreamComponent, complex_of, count_overflows, drive_output, group_ends, layout_of
from fxmodem.hdl.core.value import ComplexValue, FixedValue

_JOINT_CLOCKS = 3


def _given(beat: Value, joint: Joint) -> FixedValue | ComplexValue:
    field = joint.source
    return (complex_of if field.kind == "complex" else FixedValue)(beat[field.name], field.format)


def _taken(value: FixedValue | ComplexValue, joint: Joint) -> Value:
    return Cat(part.raw for part in value.cast(joint.target.format, overflow=joint.overflow).parts)


class _Converter(wiring.Component):
    """Rounds and limits the fields of one stage for the next. The top bit of each payload is `last`."""

    def __init__(self, given: Port, wanted: Port, joints: list[Joint], counter: Signal | None) -> None:
        self._layout, self._joints, self._counter = layout_of(Port(*given.data_fields)), joints, counter
        width = layout_of(Port(*wanted.data_fields)).size
        super().__init__({"i": In(stream.Signature(self._layout.size + 1)), "o": Out(stream.Signature(width + 1))})

    def elaborate(self, platform: object) -> Module:
        m, beat, last = Module(), self._layout(self.i.payload[:-1]), self.i.payload[-1]
        if all(joint.is_exact for joint in self._joints):
            payload = Cat(*(_taken(_given(beat, joint), joint) for joint in self._joints), last)
            m.d.comb += [self.o.payload.eq(payload), self.o.valid.eq(self.i.valid), self.i.ready.eq(self.o.ready)]
            return m
        datapath, named = Module(), {f"field{n}": joint for n, joint in enumerate(self._joints)}
        pipe = Pipeline(datapath, self.i.valid, last=last)
        pipe.stage(**{n: _given(beat, j).round(j.target.format.fraction, "half_even") for n, j in named.items()})
        clipped = [(n, j.target.format) for n, j in named.items() if j.overflow != "wrap"]
        flags = [part.overflows(format) for name, format in clipped for part in pipe[name].parts]
        count_overflows(datapath, self._counter, pipe.valid, flags)
        pipe.stage(payload=Cat(*(_taken(pipe[name], joint) for name, joint in named.items()), pipe["last"]))
        m.d.comb += self.i.ready.eq(drive_output(m, self.o, datapath, pipe.valid, pipe["payload"]))
        return m


class Chain(StreamComponent):
    """The `stages` in series, at the rate of the slowest. Tables are reloaded while the chain is empty."""

    def __init__(self, params: ChainParams, stages: Mapping[str, StreamComponent]) -> None:
        self.params, self._stages = params, stages
        rates = [stage.samples_per_clock / params.shares[name] for name, stage in stages.items()]
        joints = sum(not all(joint.is_exact for joint in each) for each in params.joints.values())
        super().__init__(params, sum(stage.latency for stage in stages.values()) + _JOINT_CLOCKS * joints, min(rates))
        # Past the first stage, beats come at that stage's pace, or in the bursts of one that gives several.
        is_bursty = any(stage.group[1] > 1 for stage in list(params.stages.values())[:-1])
        gathers = any(stage.first_need > 1 for stage in params.stages.values())
        self.queues = gathers and (min(rates) < rates[0] or is_bursty)

    def elaborate(self, platform: object) -> Module:
        m, params = Module(), self.params
        valid, ready, may_take = Signal(), Signal(), self._reload(m) if params.tables else Const(1)
        m.d.comb += [valid.eq(self.i.valid & may_take), self.i.ready.eq(ready & may_take)]
        payload, given = Cat(self.i.payload, Const(0, int(not params.is_framed))), params.input_port
        for name, stage in self._stages.items():
            own, counters = params.stages[name], of_stage(name, self.counters)
            if name in params.joints:
                joint = _Converter(given, own.input_port, params.joints[name], counters.pop("input", None))
                m.submodules[f"into_{name}"] = joint
                m.d.comb += [joint.i.valid.eq(valid), joint.i.payload.eq(payload), ready.eq(joint.i.ready)]
                valid, ready, payload = joint.o.valid, joint.o.ready, joint.o.payload
            m.submodules[f"stage_{name}"] = stage
            stage.counters, stage.controls = counters, of_stage(name, self.controls)
            m.d.comb += stage.i.payload.eq(payload)
            if params.is_framed and not own.input_port.is_framed:
                has_room, last = self._marks(m, name, stage, own, payload[-1])
            else:
                has_room, last = Const(1), Const(0, int(not params.is_framed))
            m.d.comb += [stage.i.valid.eq(valid & has_room), ready.eq(stage.i.ready & has_room)]
            valid, ready, payload, given = stage.o.valid, stage.o.ready, Cat(stage.o.payload, last), own.output_port
        m.d.comb += [self.o.valid.eq(valid), self.o.payload.eq(payload), ready.eq(self.o.ready)]
        return m

    def _marks(self, m: Module, name: str, stage: StreamComponent, own: Params, last: Value) -> tuple[Value, Value]:
        """Carry `last` round a stage without frames. Returns whether there is room, and the output's `last`."""
        in_flight = math.ceil((stage.latency * stage.samples_per_clock + own.lag) / own.group[0])
        m.submodules[f"marks_{name}"] = marks = SyncFIFO(width=1, depth=in_flight + 4)
        ends_group, ends_frame = group_ends(m, stage.i.valid & stage.i.ready, last, own.group[0])
        m.d.comb += [
            marks.w_en.eq(ends_group),
            marks.w_data.eq(ends_frame),
            marks.r_en.eq(stage.o.valid & stage.o.ready),
        ]
        return marks.w_rdy, marks.r_data

    def _reload(self, m: Module) -> Value:
        """Hand each word to the stage whose tables it belongs to. Returns whether the chain may take a beat."""
        stages = [(stage, self.params.stages[name]) for name, stage in self._stages.items()]
        clocks = max(stage.latency + (1 + 2 * own.lag) / stage.samples_per_clock for stage, own in stages)
        is_busy = Cat(each.valid for stage, _ in stages for each in (stage.i, stage.o)).any()
        gate = ReloadGate(m, self, self.params, is_busy, math.ceil(clocks) + _JOINT_CLOCKS)
        sizes = [(stage, sum(table.initial.codes.size for table in own.tables)) for stage, own in stages if own.tables]
        ends = list(accumulate(size for _, size in sizes))
        word, turn = Signal(range(ends[-1])), Signal(range(len(ends)))
        for place, ((stage, _), end) in enumerate(zip(sizes, ends, strict=True)):
            m.d.comb += stage.reload.payload.eq(self.reload.payload)
            with m.If(gate.loading & (turn == place)):
                m.d.comb += [stage.reload.valid.eq(self.reload.valid), self.reload.ready.eq(stage.reload.ready)]
                with m.If(self.reload.valid & stage.reload.ready):
                    m.d.sync += word.eq(word + 1)
                    with m.If(word == end - 1):
                        m.d.sync += [turn.eq(0), word.eq(0)] if end == ends[-1] else turn.eq(turn + 1)
                        m.d.comb += gate.done.eq(end == ends[-1])
        return gate.may_take
