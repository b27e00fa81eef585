"""Tables in logic, and delay lines and buffers in RAM."""

from collections.abc import Sequence

from amaranth.hdl import Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from fxmodem.fixed import FixedArray
from fxmodem.hdl.core.pipeline import register, wire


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


def multiplex(m: Module, options: Sequence[Value], select: Value, name: str) -> Value:
    """`options[select]`. Bits of `select` on which the choice does not depend take no logic."""

    def same(a: Value, b: Value) -> bool:
        return a is b or (isinstance(a, Const) and isinstance(b, Const) and a.value == b.value)

    row = list(options)
    for bit in range((len(row) - 1).bit_length()):
        made: dict[tuple[int, int], Value] = {}
        pairs = list(zip(row[::2], [*row[1::2], row[-1]], strict=False))
        for a, b in pairs:
            if (id(a), id(b)) not in made:
                made[id(a), id(b)] = a if same(a, b) else wire(m, Mux(select[bit], b, a), name)
        row = [made[id(a), id(b)] for a, b in pairs]
    return row[0]


def simple_ram(m: Module, name: str, word: Value, write_at: Value, read_at: Value, enable: Value | int = 1) -> Value:
    """Write `word`, and give what was at `read_at` a clock ago. That is undefined if it was being written."""
    m.submodules[name] = ram = Module()
    # Saying that such a word is not used spares a bypass around block RAM.
    ram.submodules.storage = storage = Memory(
        shape=len(word), depth=1 << len(write_at), init=[], attrs={"no_rw_check": 1}
    )
    writer, reader = storage.write_port(), storage.read_port()
    ram.d.comb += [writer.en.eq(enable), writer.addr.eq(write_at), writer.data.eq(word), reader.addr.eq(read_at)]
    return reader.data


def packed_pairs(table: FixedArray) -> list[int]:
    """The words of a memory of complex numbers, with Q above I."""
    codes = table.codes & (1 << table.format.width) - 1
    return list(map(int, codes[:, 1] << table.format.width | codes[:, 0]))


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
