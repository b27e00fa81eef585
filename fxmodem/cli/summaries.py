"""Each command's result as text for a person."""

import shlex
from collections.abc import Iterable, Sequence
from typing import Any

Result = dict[str, Any]


def _table(rows: Iterable[Sequence[object]], indent: str = "  ") -> str:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)


def blocks(catalogue: list[Result]) -> str:
    sections = []
    for block in catalogue:
        metric = block["metric"]
        settings = [(each["name"], str(each["default"]).lower(), each["meaning"]) for each in block["settings"]]
        formats = [(each["name"], each["default"], each["meaning"]) for each in block["formats"]]
        sections.append(
            f"{block['name']}: {block['summary']}\n"
            f"  Metric: {metric['name']}, with a default budget of {metric['budget']:g} {metric['unit']}\n"
            f"  [params]\n{_table(settings, '    ')}\n  [formats]\n{_table(formats, '    ')}"
        )
    return "\n\n".join(sections)


def explore(result: Result) -> str:
    metric, cost, uniform = result["metric"], result["cost"], result["uniform"]
    chosen = {**result["formats"], **result["knobs"]}
    other = {**uniform["formats"], **uniform["knobs"]} if uniform else {}
    rows = [("", "chosen" if result["ok"] else "best", "uniform" if uniform else "")]
    rows += [(name, value, other.get(name, "")) for name, value in chosen.items()]
    saving = (
        f", {1 - cost['chosen'] / cost['uniform']:.0%} below the uniform design's {cost['uniform']:.0f}"
        if uniform
        else ""
    )
    loss, (low, high) = f"{metric['loss']:.3g} {metric['unit']}", metric["ci95"]
    lines = [
        _table(rows),
        *(
            f"{each['name']}: float {each['float']:.4g}, fixed {each['fixed']:.4g} {each['unit']}"
            for each in (metric, metric["restated"])
            if each
        ),
        f"Loss: {loss} (95% interval {low:.3g} to {high:.3g}), budget {metric['budget']:g}",
        f"Cost: {cost['chosen']:.0f} {cost['unit']}{saving}",
    ]
    return "\n".join(lines + ([f"Design: {result['design']}"] if result["design"] else []))


def verilog(result: Result) -> str:
    module = f"Verilog: {result['files'][0]} (module {result['top']}, latency {result['latency']} clocks)"
    return f"{module}\nTestbench: {result['handover']['testbench']}"


def cosim(result: Result) -> str:
    beats = f"{result['input_beats']} beats in, {result['beats']} compared"
    beats += f", {result['toggle_coverage']:.1%} of toggles" if result["toggle_coverage"] else ""
    return f"Co-simulation: {result['mismatches']} mismatches under {result['simulator']} ({beats})"


def _used(result: Result) -> str:
    return f"{result['luts']} LUTs, {result['ffs']} flip-flops, {result['dsps']} DSPs, {result['brams']} block RAMs"


def board(result: Result) -> str:
    lines = [f"{result['board']}: {_used(result)}; {result['fmax_mhz']:g} MHz (it runs at {result['clock_mhz']})"]
    lines += [f"Bitstream: {result['bitstream']} (design {result['hash']})"] * bool(result["bitstream"])
    return "\n".join(lines + ["The board is programmed."] * result["programmed"])


def new(result: Result) -> str:
    return "\n".join([*result["files"], f"Next: fxmodem build {shlex.quote(result['design'])}"])


def synth(result: Result) -> str:
    clock = (
        "not routed" if result["fmax_mhz"] is None else f"{result['fmax_mhz']:g} MHz (target {result['clock_mhz']:g})"
    )
    return f"{result['part']}: {_used(result)}; {clock}; samples a clock: {result['samples_per_clock']:.3g}"


def build(result: Result) -> str:
    steps = [
        summary(result[summary.__name__]) for summary in (explore, verilog, cosim, synth) if result[summary.__name__]
    ]
    return "\n".join([*steps, f"Report: {result['report']}", "PASS" if result["ok"] else "FAIL"])


def run(result: Result) -> str:
    counts = ", ".join(f"{name} {count}" for name, count in result["saturations_by_signal"].items() if count)
    saturations = f"{result['saturations']} saturations" + (f" ({counts})" if counts else "")
    return f"{result['samples']} samples gave {result['rows']} rows in {result['files'][-1]}; {saturations}"


def sweep(result: Result) -> str:
    def name(row: Result) -> str:
        return ", ".join([row["model"], *(f"{key} = {value}" for key, value in row["settings"].items())])

    axis, metric = result["axis"], result["metric"]
    rows: list[Sequence[object]] = [("", axis, "frames", metric, "95% interval")]
    rows += [
        (name(p), p[axis], p["frames"], f"{p[metric]:.4g}", "{:.3g} to {:.3g}".format(*p[f"{metric}_ci95"]))
        for p in result["points"]
    ]
    losses = [
        f"Loss of {name(each)}: "
        + (
            "not known, as it and float do not cross the same level"
            if each["loss_db"] is None
            else "{:.3f} dB at {:g} (95% interval {:.3f} to {:.3f})".format(each["loss_db"], each["at"], *each["ci95"])
        )
        for each in result["losses"]
    ]
    return "\n".join([_table(rows), *losses, f"Report: {result['report']}"])


def reproduce(results: list[Result]) -> str:
    sections = []
    for result in results:
        rows = [("", "published", "measured")]
        rows += [
            (name, result["published"].get(name, ""), f"{value:.6g}") for name, value in result["measured"].items()
        ]
        verdict = "holds" if result["ok"] else f"DOES NOT HOLD: {result['message']}"
        sections.append(f"{result['id']}: {verdict}\n  {result['claim']}\n{_table(rows, '    ')}")
    return "\n\n".join(sections)


def doctor(result: Result) -> str:
    rows = [(tool["name"], tool["version"] or "missing", tool["remedy"] or "") for tool in result["tools"]]
    return f"fxmodem {result['fxmodem']}, cache in {result['cache']}\n{_table(rows)}"
