"""RTL of the signal predistorter."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from fxmodem.fixed import FixedArray
from fxmodem.fixed.nonlinear.predistorter import PredistorterParams
from fxmodem.hdl.core.memory import packed_pairs
from fxmodem.hdl.core.pipeline import Pipeline, hold, register
from fxmodem.hdl.core.reload import Writes, load_tables
from fxmodem.hdl.core.stream import StreamComponent, complex_of, drive_output
from fxmodem.hdl.core.value import ComplexValue, FixedValue, shape_of


class Predistorter(StreamComponent):
    """Predistorts a sample a clock.

    A reloadable table has two banks. Words go into the idle one, and the banks change places after the
    last, so that each sample meets one whole set.
    """

    def __init__(self, params: PredistorterParams) -> None:
        self.params = params
        # Four stages to the address, two for the RAM, two to multiply, the taps' sum, and two to round.
        super().__init__(params, latency=4 + 2 + 2 * params.interpolate + 2 + 1 + 2 + 1)

    def elaborate(self, platform: object) -> Module:
        m, datapath, params, formats = Module(), Module(), self.params, self.params.formats
        bank, advance, in_flight = Signal(params.reloadable * 1, reset_less=True), Signal(), []
        pipe = Pipeline(datapath, self.i.valid, bank=bank)

        def stage(**values: object) -> None:
            pipe.stage(**values)
            in_flight.append(pipe.valid & (pipe["bank"] != bank))

        stage(x=complex_of(self.i.payload.sample, formats["input"]))
        stage(i=pipe["x"].real * pipe["x"].real, q=pipe["x"].imag * pipe["x"].imag)
        stage(power=(pipe["i"] + pipe["q"]).raw.as_unsigned())
        bits, scaled = params.address_bits + params.position_bits, pipe["power"].shift_right(params.power_shift)
        stage(place=Mux(scaled[bits:].any(), (1 << bits) - 1, scaled[:bits]))
        address = Cat(pipe["place"][params.position_bits :], pipe["bank"])

        writes: dict[str, Writes] = {}
        if params.reloadable:
            # The idle bank is still in use while samples from before the last change are on their way to it.
            writes, done = load_tables(m, self, params.tables, ~Cat(in_flight).any())
            with m.If(done):
                m.d.sync += bank.eq(~bank)
        idle = register(m, ~bank, "idle_bank")
        words = {
            name: self._table(m, name, table, address, advance, writes.get(name), idle)
            for name, table in params.entries.items()
        }
        pipe.stage()
        pipe.stage(**words)
        if params.interpolate:
            self._interpolate(pipe)
        self._multiply(pipe)

        totals = self._sum_taps(datapath, pipe)
        tail = Pipeline(datapath, register(datapath, pipe.valid, "summed", reset=True))
        tail.stage(y=totals.round(formats["output"].fraction))
        limited = self.limit(datapath, "output", tail.valid, tail["y"], formats["output"])
        tail.stage(y=Cat(limited.real.raw, limited.imag.raw))
        m.d.comb += [advance.eq(drive_output(m, self.o, datapath, tail.valid, tail["y"])), self.i.ready.eq(advance)]
        return m

    def _table(
        self,
        m: Module,
        name: str,
        table: FixedArray,
        address: Value,
        advance: Value,
        writes: Writes | None,
        idle: Value,
    ) -> ComplexValue:
        width = table.format.width
        ram = Memory(shape=2 * width, depth=1 << len(address), init=packed_pairs(table), attrs={"no_rw_check": 1})
        m.submodules[name] = ram
        reader = ram.read_port()
        m.d.comb += [reader.addr.eq(address), reader.en.eq(advance)]
        if writes:
            writer, real = ram.write_port(), hold(m, writes.enable, writes.data[:width], f"{name}_real")
            m.d.comb += [
                writer.en.eq(writes.enable & writes.index[0]),
                writer.addr.eq(Cat(writes.index[1:], idle)),
                writer.data.eq(Cat(real, writes.data[:width])),
            ]
        return ComplexValue(*(FixedValue.of(reader.data[start:][:width], table.format) for start in (0, width)))

    def _interpolate(self, pipe: Pipeline) -> None:
        params, gain = self.params, self.params.formats["gain"]
        position, taps = (
            FixedValue(pipe["place"][: params.position_bits], params.formats["position"]),
            range(params.taps),
        )
        pipe.stage(**{f"rise{tap}": pipe[f"slope{tap}"] * position for tap in taps})
        sums = {f"gain{tap}": pipe[f"gain{tap}"] + pipe[f"rise{tap}"] for tap in taps}
        pipe.stage(**{name: value.cast(gain + gain, overflow="wrap") for name, value in sums.items()})

    def _multiply(self, pipe: Pipeline) -> None:
        x, taps = pipe["x"], range(self.params.taps)
        gains = [pipe[f"gain{tap}"] for tap in taps]
        pipe.stage(
            **{f"by_i{tap}": gains[tap] * x.real for tap in taps}, **{f"by_q{tap}": gains[tap] * x.imag for tap in taps}
        )
        parts = [(pipe[f"by_i{tap}"], pipe[f"by_q{tap}"]) for tap in taps]
        pipe.stage(**{f"term{tap}": ComplexValue(a.real - b.imag, a.imag + b.real) for tap, (a, b) in enumerate(parts)})

    def _sum_taps(self, m: Module, pipe: Pipeline) -> ComplexValue:
        """A transposed filter. What it holds is reset, as it starts from rest."""
        total, sums = self.params.total, [Const(0), Const(0)]
        terms, valid = [pipe[f"term{tap}"] for tap in range(self.params.taps)], pipe.valid
        for tap, term in reversed(list(enumerate(terms))):
            later, sums = sums, [Signal(shape_of(total), name=f"sum{tap}_{part}", reset_less=not tap) for part in "iq"]
            with m.If(valid):
                m.d.sync += [sums[0].eq(later[0] + term.real.raw), sums[1].eq(later[1] + term.imag.raw)]
        return ComplexValue(FixedValue(sums[0], total), FixedValue(sums[1], total))
