"""The phase estimator: its parts put on the timetable, between two streams."""

import operator
from collections.abc import Callable
from functools import reduce

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream
from amaranth.lib.fifo import SyncFIFOBuffered

from fxmodem.fixed.phase import PhaseParams
from fxmodem.hdl import cordic
from fxmodem.hdl.core.memory import RingBuffer, delay_line, wrapping_increment
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.stream import StreamComponent, drive_output, layout_of
from fxmodem.hdl.core.value import FixedValue, shape_of
from fxmodem.hdl.phase.front import Front
from fxmodem.hdl.phase.iteration import Iteration
from fxmodem.hdl.phase.schedule import READ_LEAD, plan_schedule
from fxmodem.hdl.phase.solver import Solver, request_layout

_FIFO_LATENCY = 2


class Phase(StreamComponent):
    """Estimates the carrier phase of each block of `sample`s, at one sample a clock.

    The input is stalled only after the output has been. A block is admitted when there is room for
    its result, so the inside needs no back-pressure. A block that ends out of step with those still
    inside waits for up to `block_length` − 1 clocks beyond `latency`.
    """

    def __init__(self, params: PhaseParams) -> None:
        self.params = params
        self._schedule = plan_schedule(params)
        latency = self._schedule.result + _FIFO_LATENCY
        # The longest stay of a block: the wait for its tick, the iterations, and its de-rotation.
        self._longest_stay = latency + params.block_length * (1 + params.derotate) + 2
        self._capacity = self._longest_stay // params.block_length + 2
        if params.derotate:
            latency += 1 + cordic.datapath_latency(params.rotator) + 1
        super().__init__(params, latency)

    def elaborate(self, platform: object) -> Module:
        m, params, schedule = Module(), self.params, self._schedule
        m.submodules.front = front = Front(params, schedule)
        m.submodules.solver = solver = Solver(params, schedule)
        m.submodules.results = results = SyncFIFOBuffered(width=len(solver.phase) + 1, depth=self._capacity)

        taken = wire(m, self.i.valid & self.i.ready, "taken")
        first, last = _block_ends(m, taken, params.block_length)
        m.d.comb += [
            front.beat.eq(self.i.payload),
            front.taken.eq(taken),
            front.first.eq(first),
            front.last.eq(last),
        ]

        blocks_inside = Signal(range(self._capacity + 1))
        m.d.sync += blocks_inside.eq(blocks_inside + (taken & last) - (results.r_en & results.r_rdy))
        admitting = register(m, blocks_inside < self._capacity, "admitting", reset=True)
        at = self._timetable(m, running=blocks_inside.any())

        requests = self._add_iterations(m, front, solver, at)
        m.d.comb += solver.request.eq(reduce(operator.or_, (Mux(r.valid, r.as_value(), 0) for r in requests)))
        m.d.comb += [
            results.w_en.eq(solver.valid & at(schedule.result)),
            results.w_data.eq(Cat(solver.phase, solver.present)),
        ]
        if params.derotate:
            m.d.comb += self.i.ready.eq(admitting & self._add_derotation(m, taken, results.r_stream))
        else:
            m.d.comb += [self.i.ready.eq(admitting), results.r_en.eq(self.o.ready)]
            m.d.comb += [self.o.valid.eq(results.r_rdy), self.o.payload.eq(results.r_data)]
        return m

    def _timetable(self, m: Module, running: Value) -> Callable[[int], Value]:
        """A function from a clock of the schedule to a pulse on that clock of every period.

        The count rests while the estimator is empty, so a block that finds it so never waits.
        """
        period = self._schedule.period
        count = Signal(range(period))
        m.d.sync += count.eq(Mux(running, wrapping_increment(count, period), 0))
        return lambda clock: register(m, count == (clock - 2) % period, f"at_{clock}", reset=True)

    def _add_iterations(self, m: Module, front: Front, solver: Solver, at: Callable[[int], Value]) -> list[data.View]:
        """Returns the solver's requests, of which one at most is valid on any clock."""
        params, schedule = self.params, self._schedule
        supplied = params.start == "supplied"
        start = front.start if supplied else front.total.as_value()
        tick = at(schedule.tick)
        waiting = Signal()
        held_start = Signal(len(start), reset_less=True)
        held_present = Signal(reset_less=True)
        m.d.sync += waiting.eq(front.done | (waiting & ~tick))
        with m.If(front.done):
            m.d.sync += [held_start.eq(start), held_present.eq(front.present)]
        begun = Pipeline(m, wire(m, waiting & tick, "begin"), start=held_start, present=held_present)
        requests = []
        if not supplied:
            requests.append(Signal(request_layout(params), name="start_request"))
            m.d.comb += requests[0].eq(Cat(held_start, 1, held_present, begun.valid))
        if not params.iterations:
            return requests

        m.submodules.buffer = buffer = RingBuffer(len(front.record.as_value()), schedule.buffer_depth)
        m.d.comb += [buffer.w_en.eq(front.record_valid), buffer.w_data.eq(front.record)]
        for _ in range(schedule.first_turn - READ_LEAD - schedule.tick):
            begun.stage()
        read_turn, begins = at(schedule.first_turn - READ_LEAD), begun.valid
        with m.If(read_turn):
            m.d.sync += buffer.r_en.eq(begins)
        for _ in range(READ_LEAD):
            begun.stage()

        # One wide memory delays the records for all the later iterations, which packs block RAM best.
        iterations = [Iteration(params) for _ in range(params.iterations)]
        m.d.comb += iterations[0].record.eq(buffer.r_data)
        if len(iterations) > 1:
            delayed = delay_line(m, Cat(each.record for each in iterations[:-1]), schedule.hop, "delay")
            m.d.comb += Cat(each.record for each in iterations[1:]).eq(delayed)
        solved = self._threshold(m, solver.phase, "threshold"), solver.present, solver.valid
        for index, iteration in enumerate(iterations):
            m.submodules[f"iteration{index + 1}"] = iteration
            source = solved
            if supplied and index == 0:
                source = (
                    self._threshold(m, begun["start"], "supplied_threshold"),
                    begun["present"],
                    begun.valid,
                )
            m.d.comb += Cat(iteration.threshold, iteration.present, iteration.live).eq(Cat(source))
            m.d.comb += iteration.turn.eq(at(schedule.first_turn + index * schedule.hop))
        return requests + [each.request for each in iterations]

    def _threshold(self, m: Module, phase: Value, name: str) -> Value:
        rounded = FixedValue.of(phase, self.params.formats["phase"]).cast(self.params.threshold, overflow="wrap")
        return wire(m, rounded.raw, name)

    def _add_derotation(self, m: Module, taken: Value, results: stream.Interface) -> Value:
        """Keep the samples until their block's phase is known. Returns whether there is room for one."""
        params, sample = self.params, self.i.payload.sample.as_value()
        m.submodules.samples = samples = SyncFIFOBuffered(width=len(sample), depth=self._longest_stay + 2)
        m.d.comb += [samples.w_en.eq(taken), samples.w_data.eq(sample)]

        datapath = Module()
        beat = Signal(layout_of(params.rotator.input_port), reset_less=True)
        phase = Signal(shape_of(params.formats["phase"]))
        datapath.d.comb += phase.eq(results.payload[:-1])
        datapath.d.sync += [beat.sample.eq(samples.r_data), beat.angle.eq(-phase)]
        valid = register(datapath, results.valid, "beat_valid", reset=True)
        pipe, _ = cordic.add_datapath(
            datapath, params.rotator, valid, beat, register(datapath, results.payload, "result")
        )
        advance = drive_output(m, self.o, datapath, pipe.valid, Cat(pipe["payload"], pipe["tag"]))

        m.d.comb += samples.r_en.eq(advance & results.valid)
        _, last = _block_ends(m, samples.r_en, params.block_length)
        m.d.comb += results.ready.eq(advance & last)
        return samples.w_rdy


def _block_ends(m: Module, step: Value, length: int) -> tuple[Value, Value]:
    """Whether the next `step` is the first of a block, and whether it is the last."""
    position = Signal(range(length))
    first = Signal(init=1)
    last = Signal()
    with m.If(step):
        m.d.sync += [position.eq(Mux(last, 0, position + 1)), first.eq(last), last.eq(position == length - 2)]
    return first, last
