"""The streams of a block, and the back-pressure around a datapath that has none."""

from amaranth.hdl import EnableInserter, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fxmodem.fixed import Format
from fxmodem.fixed.core.params import RELOAD_BITS, Params
from fxmodem.fixed.core.port import Port
from fxmodem.hdl.core.value import ComplexValue, FixedValue, shape_of


def complex_layout(format: Format) -> data.StructLayout:
    return data.StructLayout({"i": shape_of(format), "q": shape_of(format)})


def complex_of(view: data.View, format: Format) -> ComplexValue:
    """A view of `complex_layout` as a value to compute with, or to assign to."""
    return ComplexValue(FixedValue(view.i, format), FixedValue(view.q, format))


def layout_of(port: Port) -> data.StructLayout:
    """The fields of a beat without padding."""
    return data.StructLayout(
        {f.name: complex_layout(f.format) if f.kind == "complex" else shape_of(f.format) for f in port}
    )


class StreamComponent(wiring.Component):
    """The RTL of a block: the streams `i` and `o`, with the fields of the parameters' ports.

    A block with tables also has the stream `reload`.

    `latency` is the clocks from taking the last input beat that the first output needs to offering
    that. `samples_per_clock` is the input rate sustained while the output is taken.
    """

    def __init__(self, params: Params, latency: int, samples_per_clock: float = 1.0) -> None:
        self.latency = latency
        self.samples_per_clock = samples_per_clock
        super().__init__(
            {
                "i": In(stream.Signature(layout_of(params.input_port))),
                "o": Out(stream.Signature(layout_of(params.output_port))),
                **({"reload": In(stream.Signature(RELOAD_BITS))} if params.tables else {}),
            }
        )


def paced(m: Module, offered: Value, clocks: int) -> Value:
    """High when a beat may be taken, which is then not for `clocks` more. One is taken whenever it is `offered`."""
    is_free, waited = Signal(init=1), Signal(range(clocks - 1))
    with m.If(is_free):
        m.d.sync += [is_free.eq(~offered), waited.eq(0)]
    with m.Else():
        m.d.sync += [is_free.eq(waited == clocks - 2), waited.eq(waited + 1)]
    return is_free


def drive_output(m: Module, output: stream.Interface, datapath: Module, valid: Value, payload: Value) -> Value:
    """Add `datapath` to `m` and offer its results on `output`, one clock later.

    Returns the signal that is high on the clocks when the datapath moves. It comes straight from
    a register, so no path runs from the output's `ready` to the datapath or the input.
    """
    advance = Signal(init=1)
    m.submodules.datapath = EnableInserter(advance)(datapath)
    spare, offered = (Signal(len(Value.cast(payload)), name=name, reset_less=True) for name in ("spare", "offered"))
    m.d.comb += output.payload.eq(offered)
    with m.If(advance):
        m.d.sync += spare.eq(payload)
    with m.If(output.ready | ~output.valid):
        m.d.sync += [output.valid.eq(valid | ~advance), advance.eq(1)]
        with m.If(advance):
            m.d.sync += offered.eq(payload)
        with m.Else():
            m.d.sync += offered.eq(spare)
    with m.Elif(valid):
        m.d.sync += advance.eq(0)
    return advance
