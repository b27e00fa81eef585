"""Tables in logic, and delay lines and buffers in RAM."""

from amaranth.hdl import Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fxmodem.hdl.core.pipeline import register


def lookup(m: Module, table: list[int], address: Value, name: str) -> Value:
    """`table[address]` in logic, as narrow as its entries allow. Past the end it is 0."""
    shape = Shape.cast(range(min(*table, 0), max(*table, 1) + 1))
    if not len(address):
        return Const(table[0], shape)
    entry = Signal(shape, name=name)
    with m.Switch(address):
        for value in sorted(set(table) - {0}):
            with m.Case(*(index for index, each in enumerate(table) if each == value)):
                m.d.comb += entry.eq(value)
    return entry


def wrapping_increment(counter: Signal, period: int) -> Value:
    return counter + 1 if period == 1 << len(counter) else Mux(counter == period - 1, 0, counter + 1)


class RingBuffer(wiring.Component):
    """A FIFO without flags, for users whose schedule rules out overrun and underrun.

    `r_data` follows `r_en` by two clocks. The read address starts `lead` words ahead.
    """

    def __init__(self, width: int, depth: int, lead: int = 0) -> None:
        self._width, self._depth, self._lead = width, depth, lead
        super().__init__({"w_en": In(1), "w_data": In(width), "r_en": In(1), "r_data": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # No word is used on the clock it is written; saying so spares a bypass around block RAM.
        m.submodules.storage = storage = Memory(shape=self._width, depth=self._depth, init=[], attrs={"no_rw_check": 1})
        writer, reader = storage.write_port(), storage.read_port()
        write_address = Signal(range(self._depth))
        read_address = Signal(range(self._depth), init=self._lead)
        m.d.comb += [writer.en.eq(self.w_en), writer.addr.eq(write_address), writer.data.eq(self.w_data)]
        m.d.comb += [reader.addr.eq(read_address), self.r_data.eq(register(m, reader.data, "word"))]
        for enable, address in ((self.w_en, write_address), (self.r_en, read_address)):
            with m.If(enable):
                m.d.sync += address.eq(wrapping_increment(address, self._depth))
        return m


def delay_line(m: Module, value: Value, clocks: int, name: str) -> Value:
    """`value`, `clocks` ≥ 3 later. What comes out before that is undefined."""
    m.submodules[name] = ring = RingBuffer(len(value), clocks - 1, lead=1)
    m.d.comb += [ring.w_en.eq(1), ring.r_en.eq(1), ring.w_data.eq(value)]
    return ring.r_data
