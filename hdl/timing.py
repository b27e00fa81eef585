"""RTL of the timing estimator."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal

from fxmodem.fixed.timing import MARGIN_CODES, TimingParams
from fxmodem.hdl import cordic
from fxmodem.hdl.core.memory import wrapping_increment
from fxmodem.hdl.core.pipeline import Pipeline, register
from fxmodem.hdl.core.stream import StreamComponent, complex_of, drive_output, layout_of
from fxmodem.hdl.core.value import ComplexValue, FixedValue, add_or_subtract, multiply, shape_of


class Timing(StreamComponent):
    """Takes a sample a clock, and gives `offset` and `valid` for each block of them."""

    def __init__(self, params: TimingParams) -> None:
        self.params = params
        # Five stages to the power, the sums, two to the line, and the comparison.
        super().__init__(params, 5 + 1 + 2 + cordic.datapath_latency(params.cordic) + 2)

    def elaborate(self, platform: object) -> Module:
        m, datapath, params, formats = Module(), Module(), self.params, self.params.formats
        pipe = Pipeline(datapath, self.i.valid)
        pipe.stage(sample=complex_of(self.i.payload.sample, formats["input"]))
        pipe.stage(i=pipe["sample"].real * pipe["sample"].real, q=pipe["sample"].imag * pipe["sample"].imag)
        pipe.stage(power=pipe["i"] + pipe["q"])
        pipe.stage(power=pipe["power"].round(formats["power"].fraction))
        pipe.stage(power=pipe["power"].cast(formats["power"]).raw)

        # The tone is 1, j, −1, −j, so each power goes into one of the line's two parts.
        count, is_first, shape = Signal(range(params.group[0])), Signal(init=1), shape_of(params.mean)
        real, imag, total = (Signal(shape, name=name, reset_less=True) for name in ("real", "imag", "total"))
        is_last, power = count == params.group[0] - 1, pipe["power"]
        with datapath.If(pipe.valid):
            datapath.d.sync += [count.eq(wrapping_increment(count, params.group[0])), is_first.eq(is_last)]
            datapath.d.sync += total.eq(Mux(is_first, 0, total) + power)
            for part, is_its in ((real, ~count[0]), (imag, count[0])):
                datapath.d.sync += part.eq(
                    add_or_subtract(Mux(is_first, 0, part), Mux(is_its, power, 0), count[1], shape)
                )

        tail = Pipeline(datapath, register(datapath, pipe.valid & is_last, "complete", reset=True))
        whole = Signal(shape, reset_less=True)
        with datapath.If(tail.valid):
            datapath.d.sync += whole.eq(total)
        tail.stage(
            line=ComplexValue(FixedValue(real, params.mean), FixedValue(imag, params.mean)).round(
                formats["line"].fraction
            )
        )
        tail.stage(line=tail["line"].cast(formats["line"]))
        beat, magnitude = Signal(layout_of(params.cordic.input_port)), params.cordic.formats["output"]
        datapath.d.comb += complex_of(beat.sample, formats["line"]).eq(tail["line"])
        polar, _ = cordic.add_datapath(datapath, params.cordic, tail.valid, beat, tag=Signal(0))

        # The total stands still for a whole block, so these need not keep step with the CORDIC.
        product = multiply(whole, Const(params.threshold.codes.item()))
        share = register(datapath, FixedValue.of(product, params.mean * params.threshold.format), "share")
        least = register(
            datapath, register(datapath, share.cast(magnitude, "floor").raw, "limited") + MARGIN_CODES, "least"
        )
        result = polar["payload"]
        polar.stage(result=Cat(result[magnitude.width :], result[: magnitude.width] > least))
        m.d.comb += self.i.ready.eq(drive_output(m, self.o, datapath, polar.valid, polar["result"]))
        return m
