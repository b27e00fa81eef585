"""Runs exported Verilog at millions of beats a second, behind the interface of a model."""

import ctypes
import weakref
from pathlib import Path

import numpy as np

from fxmodem.fixed.core.due import Due
from fxmodem.fixed.core.params import Params
from fxmodem.hdl.toolchain.tools import ToolError
from fxmodem.hdl.toolchain.verilog import Verilog
from fxmodem.models.arrays import Beats
from fxmodem.sim.verilator import load_library


def patience(verilog: Verilog, params: Params) -> int:
    """After so many clocks without a beat on either side, a block counts as hung."""
    return round(2 * (verilog.latency + (params.group[0] + 2 * params.lag) / verilog.samples_per_clock)) + 100


class RtlModel:
    """`verilog`, compiled by Verilator. It takes and gives codes, as the bit-true model does."""

    def __init__(self, verilog: Verilog, params: Params) -> None:
        self._params, self._patience = params, patience(verilog, params)
        self.clocks = 0
        sizes = f"-DIN_BYTES={params.input_port.data_size} -DOUT_BYTES={params.output_port.data_size}"
        sizes += f" -DFRAMED={params.input_port.is_framed:d} -DRELOADS={bool(params.tables):d}"
        sizes += f" -DREGISTERS={bool(verilog.registers):d}"
        library = load_library(verilog.logic, verilog.top, Path(__file__).with_suffix(".cpp"), "-CFLAGS", sizes)
        pointer, count = ctypes.c_void_p, ctypes.c_int64
        library.harness_open.restype = pointer
        library.harness_close.argtypes = [pointer]
        library.harness_stream.argtypes = [pointer, pointer, count, pointer, count, count]
        library.harness_stream.restype = count
        library.harness_reset.argtypes = [pointer]
        self._library, self._handle = library, library.harness_open()
        weakref.finalize(self, library.harness_close, self._handle)
        self.reset()

    def reset(self) -> None:
        """Pulse `rst` and start a new stream."""
        self._library.harness_reset(self._handle)
        self._due = Due(self._params)

    def process(self, beats: Beats) -> Beats:
        params = self._params
        sent, due = params.input_port.pack(beats), self._due.after(beats)
        received = np.empty((due, params.output_port.size), np.uint8)
        clocks = self._library.harness_stream(
            self._handle, sent.ctypes.data, len(sent), received.ctypes.data, due, self._patience
        )
        if clocks < 0:
            raise ToolError(f"the RTL hung: no beat moved for {self._patience} clocks")
        self.clocks += clocks
        return params.output_port.unpack(received)
