"""The comment at the top of exported Verilog, which says all that its user needs."""

from collections.abc import Iterable, Sequence

from fxmodem.fixed.core.params import Params
from fxmodem.fixed.core.port import Lane, Port
from fxmodem.hdl.core.stream import StreamComponent
from fxmodem.hdl.interface.register_map import Register


def _lane_unit(lane: Lane) -> str:
    return {"angle": "turns", "flag": "1 or 0", "llr": "ln P(0)/P(1)"}.get(lane.field.kind, "")


def _describe_port(name: str, port: Port) -> list[str]:
    rows = (f"  {x.wires:<14} {x.name:<12} {x.field.format!s:<8} {_lane_unit(x)}" for x in port.lanes)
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


def _describe_registers(registers: Sequence[Register]) -> list[str]:
    rows = [f"  0x{x.address:03x}  {x.access:<12} {x.name:<32} {x.meaning}" for x in registers]
    return (
        ["", "s_axil is AXI4-Lite, on the same clock. Write whole words. Counters wrap round.", *rows] if rows else []
    )


def describe(block: StreamComponent, params: Params, registers: Sequence[Register]) -> list[str]:
    beats_in, beats_out = params.group
    start = f", from the last of the first {params.first_need - params.lag} beats" * (
        params.first_need - params.lag > 1
    )
    return [
        "One clock, clk, rising edge. rst is synchronous and active high.",
        f"Latency: {block.latency} clocks{start}{', and more while beats queue for a stage' * block.queues}.",
        f"Rate: {block.samples_per_clock:.4g} input beats a clock; {beats_out} out for {beats_in} in.",
        "",
        "sW/F is signed and uW/F unsigned, with W bits of which F are fractional. Input padding is",
        "ignored; output padding extends the sign.",
        *_describe_port("s_axis", params.input_port),
        *_describe_port("m_axis", params.output_port),
        *_describe_frames(params),
        *_describe_registers(registers),
    ]


def commented(lines: Iterable[str]) -> str:
    # Escaping keeps a line break or a control character from ending a comment.
    return "".join(f"// {line.encode('unicode_escape').decode()}".rstrip() + "\n" for line in lines)
