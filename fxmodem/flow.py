"""The steps from a design to a report. Each returns what its command prints with `--json`.

A result's `ok` says whether its checks passed, and `message` why not.
"""

import itertools
import json
import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from fxmodem import __version__, handover
from fxmodem.design import Design
from fxmodem.files.atomic import MARK, Folder, copy_file, is_replaceable, output_folder, write_log, write_text
from fxmodem.files.text import read_text
from fxmodem.hdl.toolchain import cost, synthesis, tools
from fxmodem.hdl.toolchain.cache import scratch
from fxmodem.hdl.toolchain.verilog import Verilog, top_module
from fxmodem.models.errors import InputError, choose
from fxmodem.search.exploration import search
from fxmodem.sim.cosim import Cosimulation
from fxmodem.sim.simulators import Simulator

log = logging.getLogger(__name__)

Result = dict[str, Any]

RESULT_VERSION = 1

_MOST_VERILOG_CHARACTERS = 64 << 20
_MOST_BEATS = 1 << 22


def explore(design: Design, folder: Folder | None = None, scheduler: str | None = None) -> Result:
    """Search the word lengths, on a Dask `scheduler` if there is one.

    If the budget is met, `folder`/design.toml gets the design with all pinned.
    """
    path = None if folder is None else output_folder(folder, "design.toml") / "design.toml"
    result = search(design, scheduler)
    if path and result["ok"]:
        text = design.pinned(result["formats"], result["knobs"]).to_toml(path.parent)
        write_text(path, f"# {MARK} {__version__}. Delete a format or a knob to search it again.\n{text}")
    return {**result, "design": str(path) if path and result["ok"] else None}


def _verilog_files(design: Design) -> list[str]:
    return [f"{design.name}.v", *handover.file_names(design).values()]


def _write_verilog(design: Design, exported: Verilog, folder: Path) -> Result:
    log.info("Making the golden vectors")
    for name, text in {f"{exported.top}.v": exported.text, **handover.contents(design, exported)}.items():
        write_text(folder / name, text)
    return {
        "ok": True,
        "message": None,
        "top": exported.top,
        "files": [str(folder / f"{exported.top}.v")],
        "handover": {kind: str(folder / name) for kind, name in handover.file_names(design).items()},
        "latency": exported.latency,
        "samples_per_clock": exported.samples_per_clock,
        "registers": [asdict(register) for register in exported.registers],
    }


def verilog(design: Design, folder: Folder) -> Result:
    """Write `folder`/<name>.v, and what goes beside it. Formats that are not pinned take their defaults."""
    design.block.require_rtl()
    path = output_folder(folder, *_verilog_files(design))
    return _write_verilog(design, design.export(), path)


def _cosimulate(design: Design, exported: Verilog, simulator: Simulator, beats: int | None, folder: Path) -> Result:
    block, params = design.block, design.params
    bench = Cosimulation(
        exported,
        params,
        lambda: block.fixed_model(params),
        lambda rng: block.stimulus(params, rng).inputs,
        simulator,
        design.seed,
    )
    with scratch() as work:
        verdict = bench.run(beats, waveform=work / "failure.vcd")
        if verdict.waveform:
            names = (folder / f"{exported.top}{f'_{n}' if n else ''}.vcd" for n in itertools.count())
            copy_file(Path(verdict.waveform), waveform := next(filter(is_replaceable, names)))
            verdict.waveform, verdict.message = str(waveform), f"{verdict.message}\nWaveform: {waveform}"
    version = tools.version(tools.VERILATOR if simulator == "verilator" else tools.ICARUS)
    return {"ok": verdict.fault is None, **asdict(verdict), "version": version}


def cosim(
    design: Design,
    simulator: Simulator = "verilator",
    verilog_file: Folder | None = None,
    beats: int | None = None,
    folder: Folder = "build",
) -> Result:
    """Hold fresh Verilog, or that in `verilog_file`, to the bit-true model.

    `beats` is the length of each scenario. After a failure, `folder` gets a waveform.
    """
    choose("simulator", simulator, ("verilator", "icarus"))
    if beats is not None and not 1 <= beats <= _MOST_BEATS:
        raise InputError(f"--beats is {beats}; give 1 to {_MOST_BEATS}.")
    if verilog_file is None:
        exported = design.export()
    else:
        text = read_text(Path(verilog_file), _MOST_VERILOG_CHARACTERS)
        exported = replace(design.export(), top=top_module(text, design.name), text=text)
    return _cosimulate(design, exported, simulator, beats, Path(folder))


def _refuse_if_far_too_large(design: Design) -> None:
    design.block.check_fit(design.params, design.part)
    cost.refuse_if_far_too_large(design.block.rtl(design.params), design.part)


def _synthesise(design: Design, exported: Verilog, folder: Path) -> Result:
    done = synthesis.synthesise(exported, design.part, design.clock_mhz)
    for source in done.logs:
        write_log(source, folder / source.name)
    message = synthesis.excess(done.used, design.part)
    if done.fmax_mhz is not None and done.fmax_mhz < design.clock_mhz:
        message = f"it reaches {done.fmax_mhz:g} MHz, short of target.clock_mhz = {design.clock_mhz:g}"
    return {
        "ok": message is None,
        "message": message,
        "part": design.part.name,
        **asdict(done.used),
        "cost": cost.lut_equivalents(done.used),
        "fmax_mhz": done.fmax_mhz,
        "clock_mhz": design.clock_mhz,
        "samples_per_clock": exported.samples_per_clock,
        "versions": done.versions,
    }


def synth(design: Design, folder: Folder) -> Result:
    """Synthesise, and on ECP5 and iCE40 place and route. `folder` gets the Verilog and the tools' logs."""
    path = output_folder(folder, f"{design.name}.v", "yosys.log", "nextpnr.log")
    _refuse_if_far_too_large(design)
    exported = design.export()
    write_text(path / f"{design.name}.v", exported.text)
    return _synthesise(design, exported, path)


def build(design: Design, folder: Folder) -> Result:
    """`explore`, `verilog`, `cosim` and `synth`, then `folder`/report.html and build.json.

    If the budget is out of reach, the other three steps are None.
    """
    from fxmodem.report import render

    design.block.require_rtl()
    path = output_folder(folder, *_verilog_files(design), "yosys.log", "nextpnr.log", "report.html", "build.json")
    design.block.check_fit(design.params, design.part)
    for tool in (tools.YOSYS, tools.VERILATOR, tools.COMPILER, tools.MAKE, tools.PERL):
        tools.version(tool)
    steps: dict[str, Any] = {"explore": explore(design, path), "verilog": None, "cosim": None, "synth": None}
    chosen = design.pinned(steps["explore"]["formats"], steps["explore"]["knobs"])
    if steps["explore"]["ok"]:
        _refuse_if_far_too_large(chosen)
        exported = chosen.export()
        steps["verilog"] = _write_verilog(chosen, exported, path)
        steps["cosim"] = _cosimulate(chosen, exported, "verilator", None, path)
        steps["synth"] = _synthesise(chosen, exported, path)
    failures = [f"{name}: {step['message']}" for name, step in steps.items() if step and not step["ok"]]
    result = {
        "ok": not failures,
        "message": "\n".join(failures) or None,
        **steps,
        "report": str(path / "report.html"),
    }
    log.info("Writing the report")
    write_text(path / "report.html", render(chosen, result))
    stored = {"comment": f"{MARK} {__version__}", "version": RESULT_VERSION, **result}
    write_text(path / "build.json", json.dumps(stored, indent=2) + "\n")
    return result
