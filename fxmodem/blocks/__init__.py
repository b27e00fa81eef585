"""The catalogue of blocks."""

from typing import Any

from fxmodem.blocks.adc import AdcBlock
from fxmodem.blocks.contract import Block
from fxmodem.blocks.cordic import CordicBlock
from fxmodem.blocks.detection import BcjrBlock, DetectorBlock
from fxmodem.blocks.fir import FirBlock
from fxmodem.blocks.maxstar import MaxstarBlock
from fxmodem.blocks.phase import PhaseBlock

CATALOGUE: dict[str, Block[Any]] = {
    block.name: block
    for block in (AdcBlock(), BcjrBlock(), CordicBlock(), DetectorBlock(), FirBlock(), MaxstarBlock(), PhaseBlock())
}
