"""A reloadable matrix, shared out among lanes that each multiply by some of its rows."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib.memory import Memory

from fxmodem.fixed import FixedArray, Format
from fxmodem.hdl.core.memory import lookup, packed_pairs, wrapping_increment
from fxmodem.hdl.core.pipeline import Pipeline, register
from fxmodem.hdl.core.reload import Writes
from fxmodem.hdl.core.value import ComplexValue, FixedValue


class Matrix:
    """Each lane has a RAM of `fold` rows, in two banks. Writes go to the `idle` one.

    `m` must be a module that never stalls. Reads stall with `advance`.
    """

    def __init__(
        self, m: Module, name: str, initial: FixedArray, fold: int, writes: Writes, idle: Value, advance: Value
    ) -> None:
        self._m, self._name, self._advance, self._format = m, name, advance, initial.format
        self._columns, width = initial.shape[1], initial.format.width
        self._words = packed_pairs(FixedArray(initial.codes.reshape(-1, 2), initial.format, True))
        self._size = fold * self._columns
        place, self._lane = Signal(range(self._size)), Signal(range(len(self._words) // self._size + 2))
        real = Signal(width, name=f"{name}_real", reset_less=True)
        self._stores, self._word, self._at = writes.enable & writes.index[0], Cat(real, writes.data[:width]), place
        self._idle = idle
        with m.If(writes.enable):
            m.d.sync += real.eq(writes.data)
        with m.If(self._stores):
            m.d.sync += place.eq(wrapping_increment(place, self._size))
            with m.If(place == self._size - 1):
                m.d.sync += self._lane.eq(self._lane + 1)
            with m.If(writes.index[1:] == len(self._words) - 1):
                m.d.sync += [place.eq(0), self._lane.eq(0)]

    def address(self, datapath: Module, rows: list[int], phase: Value, column: Value, bank: Value) -> Value:
        """Of the entry in `column` of a lane's row `rows[phase]`."""
        start = lookup(datapath, [row * self._columns for row in rows], phase, f"{self._name}_row")
        return Cat((start + column)[: len(self._at)], bank)

    def read(self, lane: int, address: Value) -> ComplexValue:
        """The entry, a clock later."""
        m, width = self._m, self._format.width
        words = self._words[lane * self._size :][: self._size]
        ram = Memory(shape=2 * width, depth=2 << len(self._at), init=words, attrs={"no_rw_check": 1})
        m.submodules[f"{self._name}{lane}"] = ram
        writer, reader = ram.write_port(), ram.read_port()
        m.d.comb += [writer.en.eq(self._stores & (self._lane == lane)), writer.data.eq(self._word)]
        m.d.comb += [writer.addr.eq(Cat(self._at, self._idle)), reader.addr.eq(address), reader.en.eq(self._advance)]
        return ComplexValue(*(FixedValue.of(reader.data[start:][:width], self._format) for start in (0, width)))


PRODUCT_CLOCKS = 3


def product(m: Module, entry: ComplexValue, symbol: ComplexValue, target: Format) -> ComplexValue:
    """Rounded and wrapped, `PRODUCT_CLOCKS` after the `entry` left its RAM. The `symbol` comes a clock after that."""
    pipe = Pipeline(m, Signal(0), entry=register(m, entry, "entry"))
    pipe.stage(by_i=pipe["entry"] * symbol.real, by_q=pipe["entry"] * symbol.imag)
    by_i, by_q = pipe["by_i"], pipe["by_q"]
    pipe.stage(term=ComplexValue(by_i.real - by_q.imag, by_i.imag + by_q.real).cast(target, overflow="wrap"))
    return pipe["term"]  # type: ignore[no-any-return]
