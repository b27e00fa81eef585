"""A block behind the ports that it is exported with."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Module, Mux, Shape
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fxmodem.fixed.core.params import RELOAD_BITS, Params
from fxmodem.hdl.core.stream import StreamComponent
from fxmodem.hdl.core.value import resize
from fxmodem.hdl.interface.register_map import Register
from fxmodem.hdl.interface.registers import PORTS, RegisterPort


def _stream_ports(params: Params) -> dict[str, wiring.Member]:
    inputs, outputs = params.input_port, params.output_port
    streams = [("s_axis", 8 * inputs.data_size, inputs.is_framed), ("m_axis", 8 * outputs.data_size, outputs.is_framed)]
    members: dict[str, wiring.Member] = {}
    for name, width, is_framed in streams + ([("s_axis_reload", RELOAD_BITS, False)] if params.tables else []):
        onward, back = (Out, In) if name == "m_axis" else (In, Out)
        members |= {f"{name}_tdata": onward(width), f"{name}_tvalid": onward(1), f"{name}_tready": back(1)}
        members |= {f"{name}_tlast": onward(1)} if is_framed else {}
    return members


class AxiStreamTop(wiring.Component):
    """`block` behind AXI4-Stream: each number starts on a byte and is extended to whole bytes."""

    def __init__(self, block: StreamComponent, params: Params, registers: Sequence[Register] = ()) -> None:
        self._block, self._params, self._registers = block, params, registers
        super().__init__(_stream_ports(params) | (PORTS if registers else {}))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.block = block = self._block
        params = self._params
        taken = Cat(self.s_axis_tdata, self.s_axis_tlast if params.input_port.is_framed else Cat())
        given = Cat(self.m_axis_tdata, self.m_axis_tlast if params.output_port.is_framed else Cat())
        inputs = (taken.bit_select(8 * x.offset, x.field.format.width) for x in params.input_port.lanes)
        outputs = []
        for lane in self._params.output_port.lanes:
            field = block.o.payload[lane.field.name]
            outputs.append(
                resize(field["iq"[lane.part]] if lane.field.kind == "complex" else field, Shape(8 * lane.size))
            )
        m.d.comb += [
            block.i.payload.eq(Cat(inputs)),
            block.i.valid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(block.i.ready),
            given.eq(Cat(outputs)),
            self.m_axis_tvalid.eq(block.o.valid),
            block.o.ready.eq(self.m_axis_tready),
        ]
        port = RegisterPort(m, self, block, params, self._registers) if self._registers else None
        if params.tables:
            word, valid, ready = self.s_axis_reload_tdata, self.s_axis_reload_tvalid, block.reload.ready
            if port:
                word, valid, ready = Mux(port.is_busy, port.word, word), port.is_busy | valid, ready & ~port.is_busy
            m.d.comb += [
                block.reload.payload.eq(word),
                block.reload.valid.eq(valid),
                self.s_axis_reload_tready.eq(ready),
            ]
        return m
