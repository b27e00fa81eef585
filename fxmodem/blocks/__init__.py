"""What a block of your own is built from. Its RTL's parts are in `fxmodem.hdl.core`."""

from fxmodem.blocks.contract import Block, Stateless
from fxmodem.fixed.core.params import Knob, Params, Signal, Table
from fxmodem.fixed.core.port import LAST, Field, Port
from fxmodem.models.arrays import Beats
from fxmodem.sim.montecarlo import Metric, Trial

__all__ = [
    "LAST",
    "Beats",
    "Block",
    "Field",
    "Knob",
    "Metric",
    "Params",
    "Port",
    "Signal",
    "Stateless",
    "Table",
    "Trial",
]
