"""The settings that name an amplifier."""

from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np
import pydantic

from fxmodem.fixed.core.kinds import FileName, Numbers, Rows
from fxmodem.fixed.core.params import Params
from fxmodem.models.errors import InputError

if TYPE_CHECKING:
    from fxmodem.models.nonlinear.amplifiers import Memoryless

Curve = Literal["generalised_saleh", "saleh", "rapp", "dvbs2_ka", "dvbs2_ku", "table", "linear"]

_SHAPES = {"generalised_saleh": (2, 5), "saleh": (1, 4), "rapp": (1, 3)}


@lru_cache(maxsize=16)
def curve_of(name: str, values: Numbers | None) -> "Memoryless":
    from fxmodem.models.nonlinear import amplifiers

    if name == "table":
        if values is None:
            raise InputError("params.amplifier is table, so give params.curve_file or params.amplifier_values")
        return amplifiers.Tabled(values)
    if values is not None and np.shape(values) != _SHAPES.get(name):
        rows, columns = _SHAPES.get(name, (0, 0))
        takes = f"{rows} × {columns} numbers" if rows else "none"
        raise InputError(f"params.amplifier_values does not suit the amplifier {name}, which takes {takes}")
    if name == "generalised_saleh":
        return amplifiers.GeneralisedSaleh(*values or ())
    if name in ("saleh", "rapp"):
        return (amplifiers.Saleh if name == "saleh" else amplifiers.Rapp)(*values[0] if values else ())
    return amplifiers.Linear() if name == "linear" else amplifiers.Tabled.dvbs2(name)


class AmplifierParams(Params):
    amplifier_values: Rows = pydantic.Field(None, description="the model's parameters, or the rows of a table")
    curve_file: FileName = pydantic.Field(None, description="a table of dB in, dB out and degrees, for the amplifier")
