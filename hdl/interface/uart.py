"""A serial port with eight data bits, no parity and one stop bit, at `divisor` clocks a bit."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import stream


def receive(m: Module, line: Value, divisor: int) -> tuple[Signal, Signal]:
    """The last byte, and a pulse when one has come with its stop bit."""
    settling, level = Signal(init=1), Signal(init=1, name="rx_level")
    timer, bits, byte, arrived = Signal(range(divisor)), Signal(range(11)), Signal(8, name="rx_byte"), Signal()
    m.d.sync += [settling.eq(line), level.eq(settling), arrived.eq(0), timer.eq(timer - 1)]
    with m.If(bits == 0):
        m.d.sync += timer.eq(divisor // 2 - 1)  # to the middle of the start bit
        with m.If(~level):
            m.d.sync += bits.eq(10)
    with m.Elif(timer == 0):
        m.d.sync += [timer.eq(divisor - 1), bits.eq(bits - 1)]
        with m.If(bits == 1):
            m.d.sync += arrived.eq(level)
        with m.Elif((bits == 10) & level):
            m.d.sync += bits.eq(0)  # a glitch
        with m.Else():
            m.d.sync += byte.eq(Cat(byte[1:], level))
    return byte, arrived


def transmit(m: Module, line: Signal, divisor: int) -> stream.Interface:
    """The stream of bytes that go out on `line`."""
    source = stream.Signature(8).create(path=("tx",))
    timer, bits, shifter = Signal(range(divisor)), Signal(range(11)), Signal(9, init=-1 % 512, name="tx_shifter")
    m.d.comb += [line.eq(shifter[0]), source.ready.eq(bits == 0)]
    m.d.sync += timer.eq(timer - 1)
    with m.If(source.ready):
        with m.If(source.valid):
            m.d.sync += [shifter.eq(source.payload << 1), bits.eq(10), timer.eq(divisor - 1)]
    with m.Elif(timer == 0):
        m.d.sync += [shifter.eq(Cat(shifter[1:], 1)), bits.eq(bits - 1), timer.eq(divisor - 1)]
    return source
