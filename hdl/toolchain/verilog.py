"""Exports a block as one Verilog-2005 file with AXI4-Stream ports."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from amaranth.hdl import Cat, Module, Shape
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fxmodem.fixed.core.params import RELOAD_BITS, Params
from fxmodem.fixed.core.port import Lane, Port
from fxmodem.hdl.core.stream import StreamComponent
from fxmodem.hdl.core.value import resize
from fxmodem.hdl.toolchain import tools
from fxmodem.hdl.toolchain.cache import cached
from fxmodem.hdl.toolchain.rtlil import to_rtlil

# One flat module without dead logic. Processes become plain assignments, which start without X in
# every simulator, and registers get the enables and resets that synthesis tools look for.
_SCRIPT = (
    "read_rtlil design.il; hierarchy -top top; proc -norom; flatten -noscopeinfo; memory_collect; "
    "opt -keepdc -purge; wreduce -keepdc; opt_clean -purge; clean_zerowidth; "
    "attrmap -remove src -remove hdlname -remove unused_bits -remove full_case; "
    "attrmap -modattr -remove src -remove generator -remove top; write_verilog design.v"
)
# Yosys spells out a sign extension bit by bit, which is hard to read and slow to simulate.
_REPEATED_BIT = re.compile(r"(?<=[{,] )(\w+(?:\[\d+\])?)(?:, \1(?=,| \}))+")


@dataclass(frozen=True)
class Verilog:
    """The text of an exported block, with what a test bench needs to know of it."""

    top: str
    text: str
    latency: int
    samples_per_clock: float

    @property
    def logic(self) -> str:
        """The text without its comment lines, which do not change what the tools make of it."""
        return re.sub(r"^//.*\n", "", self.text, flags=re.M)


def ports_of(params: Params) -> dict[str, wiring.Member]:
    """The exported ports but `clk` and `rst`, in order."""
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

    def __init__(self, block: StreamComponent, params: Params) -> None:
        self._block, self._params = block, params
        super().__init__(ports_of(params))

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
        if params.tables:
            m.d.comb += [
                block.reload.payload.eq(self.s_axis_reload_tdata),
                block.reload.valid.eq(self.s_axis_reload_tvalid),
                self.s_axis_reload_tready.eq(block.reload.ready),
            ]
        return m


def lane_unit(lane: Lane) -> str:
    return {"angle": "turns", "flag": "1 or 0", "llr": "ln P(0)/P(1)"}.get(lane.field.kind, "")


def _describe_port(name: str, port: Port) -> list[str]:
    rows = (f"  {x.wires:<14} {x.name:<12} {x.field.format!s:<8} {lane_unit(x)}" for x in port.lanes)
    return [f"{name}_tdata[{8 * port.data_size - 1}:0]", *rows]


def _describe_frames(params: Params) -> list[str]:
    lines = []
    if params.lag:
        lines += [
            "",
            f"An output waits for {params.lag} more input beats, and the latency counts from the last of them.",
            "tlast ends a frame and brings out the rest; tie it low for an endless stream.",
        ]
    if params.tables:
        lines += [
            "",
            f"s_axis_reload takes these words {'between frames' if params.input_port.is_framed else 'at any time'},"
            " each number in the low bits and I before Q.",
            "rst leaves them as they are. Tie s_axis_reload_tvalid low if it is not used.",
            *(f"  {x.initial.codes.size:>5} x {x.initial.format!s:<8} {x.name}" for x in params.tables),
        ]
    return lines


def _header(block: StreamComponent, params: Params, preamble: Sequence[str], appendix: Sequence[str]) -> str:
    beats_in, beats_out = params.group
    lines = [
        *preamble,
        "",
        "One clock, clk, rising edge. rst is synchronous and active high.",
        f"Latency: {block.latency} clocks"
        + (f", from the last of a group of {beats_in} beats." if beats_in > 1 else "."),
        f"Rate: {block.samples_per_clock:.4g} input beats a clock; {beats_out} out for {beats_in} in.",
        "",
        "sW/F is signed and uW/F unsigned, with W bits of which F are fractional. Input padding is",
        "ignored; output padding extends the sign.",
        *_describe_port("s_axis", params.input_port),
        *_describe_port("m_axis", params.output_port),
        *_describe_frames(params),
        "",
        *appendix,
    ]
    # Escaping keeps a line break or a control character from ending a comment.
    return "".join(f"// {line.encode('unicode_escape').decode()}".rstrip() + "\n" for line in lines)


def export(
    block: StreamComponent,
    params: Params,
    top: str,
    preamble: Sequence[str] = (),
    appendix: Sequence[str] = (),
) -> Verilog:
    """`block` as the one module `top`. The text is repeatable.

    `preamble` and `appendix` are the first and last lines of the header comment.
    """
    netlist = to_rtlil(AxiStreamTop(block, params))

    def make(folder: Path) -> None:
        (folder / "design.il").write_text(netlist)
        tools.run("yosys", [*tools.YOSYS.command(), "-q", "-p", _SCRIPT], folder)
        (folder / "design.il").unlink()

    written = (cached("verilog", (netlist, _SCRIPT, tools.version(tools.YOSYS)), make) / "design.v").read_text()
    body = _plain_names(written[written.index(";", written.index("\nmodule ")) :])
    body = re.sub(r"^ *\(\* init = .*\n", "", body, flags=re.M)  # the declarations hold these values too
    body = _REPEATED_BIT.sub(lambda run: f"{{{run[0].count(',') + 1}{{{run[1]}}}}}", body)
    text = f"{_header(block, params, preamble, appendix)}\nmodule {top}(clk, rst, {', '.join(ports_of(params))}){body}"
    return Verilog(top, text, block.latency, block.samples_per_clock)


def _plain_names(text: str) -> str:
    """Escaped names such as `\\block.front.x$12` are legal, but trouble constraint files and some tools."""
    taken = set(re.findall(r"(?<!\S)\w+", text))
    names: dict[str, str] = {}

    def rename(match: re.Match[str]) -> str:
        if match[1] not in names:
            # The double underscore also keeps the name from being a keyword.
            path = re.split(r"[.$]+", match[1].removeprefix("block.").strip("$"))
            name = re.sub(r"\W", "_", "__".join(path if len(path) > 1 else ["block", *path]))
            while name in taken:
                name += "_"
            taken.add(name)
            names[match[1]] = name
        return names[match[1]]

    return re.sub(r"\\(\S+) ", rename, text)


def top_module(text: str, preferred: str) -> str:
    """The module of `text` that no other instantiates; among several, `preferred` or else the first."""
    code = re.sub(r"//[^\n]*|/\*.*?\*/", " ", text, flags=re.S)
    words = Counter(re.findall(r"\w+", code))
    tops = [name for name in re.findall(r"\bmodule\s+([A-Za-z_]\w*)", code) if words[name] == 1]
    return tops[0] if tops and preferred not in tops else preferred
