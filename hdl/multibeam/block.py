"""The multibeam precoder: the reordering, the feed-forward matrix, and the change of banks."""

from itertools import pairwise

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from fxmodem.fixed.multibeam.params import BeamPrecoderParams
from fxmodem.hdl.core.memory import simple_ram, wrapping_increment
from fxmodem.hdl.core.pipeline import Pipeline, register, wire
from fxmodem.hdl.core.reload import Writes, load_tables
from fxmodem.hdl.core.stream import StreamComponent, drive_output
from fxmodem.hdl.core.value import ComplexValue, FixedValue
from fxmodem.hdl.multibeam import feedback
from fxmodem.hdl.multibeam.feedback import Token
from fxmodem.hdl.multibeam.matrix import PRODUCT_CLOCKS, Matrix, product

_REORDER_CLOCKS = 4


class BeamPrecoder(StreamComponent):
    """Takes a symbol every `fold` clocks, and gives each vector's beams on consecutive clocks.

    A vector is precoded with the tables that were whole before its last symbol was taken.
    """

    def __init__(self, params: BeamPrecoderParams) -> None:
        self.params, fold = params, params.fold
        last_symbol = _REORDER_CLOCKS + (params.beams - 1) * fold + feedback.latency(params)
        # Its turns, the address and the RAM, the product and the sum, the queue out, and two to round.
        super().__init__(params, last_symbol + fold + 2 + PRODUCT_CLOCKS + 1 + 1 + 2 + 1, 1 / fold)

    def elaborate(self, platform: object) -> Module:
        m, datapath, params = Module(), Module(), self.params
        advance, bank, draining = Signal(), Signal(reset_less=True), Signal(range(self.latency + 1))
        # The bank that was just given up is in use until the vectors that met it are through.
        writes, done = load_tables(m, self, params.tables, draining == 0)
        with m.If(done):
            m.d.sync += [bank.eq(~bank), draining.eq(self.latency)]
        with m.Elif(advance & (draining != 0)):
            m.d.sync += draining.eq(draining - 1)
        idle = register(m, ~bank, "idle_bank")
        back, forward = (
            Matrix(m, table.name, table.initial, params.fold, writes[table.name], idle, advance)
            for table in params.tables[1:]
        )

        phase = Signal(range(params.fold), init=-_REORDER_CLOCKS % params.fold)
        datapath.d.sync += phase.eq(wrapping_increment(phase, params.fold))
        is_due = wire(m, phase == -_REORDER_CLOCKS % params.fold, "is_due")
        symbol = self._reorder(m, datapath, is_due, bank, writes["order"], idle, advance)
        precoded = feedback.add_feedback(datapath, params, back, phase, symbol)
        pipe = self._feed_forward(datapath, forward, phase, precoded)
        pipe.stage(beam=pipe["beam"].round(params.formats["output"].fraction))
        limited = self.limit(datapath, "output", pipe.valid, pipe["beam"], params.formats["output"])
        pipe.stage(beam=Cat(limited.real.raw, limited.imag.raw))
        m.d.comb += advance.eq(drive_output(m, self.o, datapath, pipe.valid, pipe["beam"]))
        m.d.comb += self.i.ready.eq(advance & is_due)
        return m

    def _reorder(
        self, m: Module, datapath: Module, is_due: Value, bank: Value, writes: Writes, idle: Value, advance: Value
    ) -> Token:
        """Collects a vector in one half of a RAM, while the last is read in order from the other."""
        beams, grid, takes = self.params.beams, self.params.grid, self.i.valid & is_due
        arrived, place, half = Signal(range(beams)), Signal(range(beams)), Signal()
        reading, vector_bank = Signal(), Signal(reset_less=True)
        pipe = Pipeline(datapath, reading & register(datapath, is_due, "was_due"), place=place, bank=vector_bank)
        with datapath.If(pipe.valid):
            datapath.d.sync += [place.eq(wrapping_increment(place, beams)), reading.eq(place != beams - 1)]
        with datapath.If(takes):
            datapath.d.sync += arrived.eq(wrapping_increment(arrived, beams))
            with datapath.If(arrived == beams - 1):
                datapath.d.sync += [half.eq(~half), reading.eq(1), vector_bank.eq(bank)]

        order = self.params.tables[0].initial.codes.tolist()
        m.submodules.order = ram = Memory(shape=len(place), depth=2 << len(place), init=order, attrs={"no_rw_check": 1})
        writer, reader = ram.write_port(), ram.read_port()
        m.d.comb += [writer.en.eq(writes.enable), writer.addr.eq(Cat(writes.index[: len(place)], idle))]
        m.d.comb += [writer.data.eq(writes.data), reader.addr.eq(Cat(place, vector_bank)), reader.en.eq(advance)]
        pipe.stage(half=~half)
        # A clock late, so that the next vector but one cannot overwrite a symbol before it is read.
        word, at, stores = (
            register(datapath, value, name, reset=name == "stores")
            for name, value in (("word", self.i.payload.as_value()), ("at", Cat(arrived, half)), ("stores", takes))
        )
        stored = simple_ram(datapath, "symbols", word, at, Cat(reader.data, pipe["half"]), stores)
        pipe.stage(exists=reader.data < beams)
        parts = (Mux(pipe["exists"], stored.word_select(k, grid.width), 0) for k in range(2))
        pipe.stage(symbol=ComplexValue(*(FixedValue.of(part, grid) for part in parts)))
        return Token(pipe.valid, pipe["place"], pipe["bank"], pipe["symbol"])

    def _feed_forward(self, m: Module, matrix: Matrix, phase: Value, precoded: Token) -> Pipeline:
        """Each lane sums `fold` beams in turn. After a vector's last symbol, all sums move into a queue out."""
        params, fold, total = self.params, self.params.fold, self.params.total
        valid, place, bank = Signal(), Signal.like(precoded.place), Signal(reset_less=True)
        symbol = ComplexValue.signal(precoded.value.format, "symbol", reset_less=True)
        with m.If(phase == 0):
            m.d.sync += [valid.eq(precoded.valid), place.eq(precoded.place), bank.eq(precoded.bank)]
            m.d.sync += symbol.eq(precoded.value)
        pipe = Pipeline(m, valid, symbol=symbol)
        rows = [(moment - 1) % fold for moment in range(fold)]
        address = matrix.address(m, rows, phase, place, bank)
        pipe.stage(address=address, first=place == 0, last=(place == params.beams - 1) & (phase == 0))
        entries = [matrix.read(lane, pipe["address"]) for lane in range(params.lanes(fold)[1])]
        pipe.stage()
        pipe.stage()
        terms = [product(m, entry, pipe["symbol"], params.formats["product"]) for entry in entries]
        for _ in range(PRODUCT_CLOCKS - 1):
            pipe.stage()

        sums, moves, is_first = [], pipe.valid, pipe["first"]
        for term in terms:
            queue = [ComplexValue.signal(total, "sum", reset_less=True) for _ in range(fold)]
            kept = (FixedValue(Mux(is_first, 0, part.raw), total) for part in (queue[0].real, queue[0].imag))
            summed = (ComplexValue(*kept) + term).cast(total, overflow="wrap")
            with m.If(moves):
                m.d.sync += [stage.eq(value) for stage, value in zip(queue, [*queue[1:], summed], strict=True)]
            sums += queue

        is_whole, waiting = register(m, moves & pipe["last"], "is_whole", reset=True), Signal(params.beams)
        out = [ComplexValue.signal(total, "beam", reset_less=True) for _ in range(params.beams)]
        m.d.sync += [stage.eq(later) for stage, later in pairwise(out)]
        m.d.sync += waiting.eq(waiting[1:])
        with m.If(is_whole):
            m.d.sync += [*(stage.eq(each) for stage, each in zip(out, sums, strict=False)), waiting.eq(Const(-1))]
        return Pipeline(m, waiting[0], beam=out[0])
