"""The settings that say which channel a multibeam precoder is for, and how it is designed."""

from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

import numpy as np
import pydantic

from fxmodem.fixed.core.kinds import FileName, Numbers, Rows, SquareQam
from fxmodem.fixed.core.params import Params
from fxmodem.models import channel
from fxmodem.models.arrays import Complexes
from fxmodem.models.constellation import constellation
from fxmodem.models.errors import InputError
from fxmodem.models.multibeam.design import Precoding, Scheme, checked_channel, design
from fxmodem.models.multibeam.geometry import MOST_BEAMS, Layout
from fxmodem.models.multibeam.scenarios import scenario

MOST_NAME = 40
_MARGIN = 3.7  # standard deviations from a point to its boundary: an error rate of about 1e-4


def _read_names(given: Any) -> Any:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or len(given) > MOST_BEAMS:
        raise ValueError(f"it must be a list of up to {MOST_BEAMS} names")
    if not all(isinstance(name, str) and name.isprintable() and len(name) <= MOST_NAME for name in given):
        raise ValueError(f"each name must be printable text of up to {MOST_NAME} characters")
    return tuple(given)


class BeamChannelParams(Params):
    constellation: SquareQam = pydantic.Field("16qam", description="square QAM")
    scenario: Literal["s1", "s2", "s3", "s4"] = pydantic.Field("s1", description="a published layout")
    terminals_file: FileName = pydantic.Field(None, description="in its place: a table of beams and terminals")
    terminals: Rows = pydantic.Field(
        None, description="or rows of a beam's latitude and longitude, and then its terminal's"
    )
    names: Annotated[tuple[str, ...] | None, pydantic.BeforeValidator(_read_names)] = pydantic.Field(
        None, description="of the terminals, for messages"
    )
    satellite_deg: float = pydantic.Field(19.2, ge=-180, le=360, description="the satellite's longitude, east")
    half_width_deg: float = pydantic.Field(0.2, ge=0.01, le=10, description="from a beam's axis to half its power")
    channel: Rows = pydantic.Field(None, description="or the matrix itself, with a row a terminal")
    scheme: Scheme = pydantic.Field("joham", description="the design")
    shares_db: Rows = pydantic.Field(None, description="the terminals' relative SNRs, for sanguinetti")
    ebn0_db: float | None = pydantic.Field(
        None, ge=-10, le=150, description="as sent; by default, that for a bit error rate near 1e-4"
    )

    @cached_property
    def matrix(self) -> Complexes:
        """The channel."""
        if (self.scenario != "s1") + bool(self.terminals) + bool(self.channel) > 1:
            raise InputError("give only one of params.scenario, params.terminals and params.channel")
        place = self.satellite_deg, self.half_width_deg
        return _channel(self.channel, self.terminals or self.scenario, place, self.names or ())

    @property
    def beams(self) -> int:
        return len(self.matrix)

    @property
    def axis_bits(self) -> int:
        return constellation(self.constellation).bits // 2

    def _design(self, scheme: Scheme, n0: float) -> Precoding:
        return _design(self.matrix.tobytes(), self.beams, scheme, 1 << self.axis_bits, n0, self.shares_db)

    @cached_property
    def n0(self) -> float:
        if self.ebn0_db is not None:
            return channel.noise_variance(self.ebn0_db, 2 * self.axis_bits)
        forcing: dict[Scheme, Scheme] = {"mmse": "zf", "joham_mmse": "joham"}
        gain = self._design(forcing.get(self.scheme, self.scheme), 0).gains.max()
        return float(2 / (_MARGIN * 2**self.axis_bits * gain) ** 2)

    @cached_property
    def precoding(self) -> Precoding:
        return self._design(self.scheme, self.n0)


@lru_cache(maxsize=16)
def _channel(
    rows: Numbers | None, source: Numbers | str, place: tuple[float, float], names: tuple[str, ...]
) -> Complexes:
    if rows:
        matrix = np.array(rows)
        if len(names) not in (0, len(rows)):
            raise InputError(f"params.names must have a name for each of the {len(rows)} rows of params.channel")
        labels = [f"{number} ({name})" for number, name in enumerate(names, start=1)]
        return checked_channel(matrix.view(np.complex128) if len(rows[0]) == 2 * len(rows) else matrix, labels)
    if isinstance(source, str):
        places = np.hstack([scenario(source).centres, scenario(source).terminals])
    elif (places := np.array(source)).shape[1] != 4:
        raise InputError("each row of params.terminals must be a beam's latitude and longitude, and its terminal's")
    layout = Layout(places[:, :2], places[:, 2:], *place, names)
    return checked_channel(layout.channel(), layout.labels)


@lru_cache(maxsize=16)
def _design(entries: bytes, beams: int, scheme: Scheme, side: int, n0: float, shares: Numbers | None) -> Precoding:
    if shares and np.abs(shares).max() > 40:
        raise InputError("params.shares_db must lie within ±40")
    matrix = np.frombuffer(entries, np.complex128).reshape(beams, beams)
    return design(matrix, scheme, side, n0, shares_db=np.ravel(shares) if shares else None)
