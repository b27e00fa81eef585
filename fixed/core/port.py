"""The fields of a stream: their real units, their codes, and their place in the bytes of a beat."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fxmodem.fixed.core.array import FixedArray, quantize
from fxmodem.fixed.core.format import Format
from fxmodem.models.arrays import Beats, Codes

FLAG = Format(False, 1, 0)


@dataclass(frozen=True)
class Field:
    """One quantity in a beat. An angle is in radians as a float and in turns as a code."""

    name: str
    format: Format
    kind: Literal["real", "complex", "angle", "flag", "llr"] = "real"

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of its numbers, lowest in the beat first."""
        return (f"{self.name}.i", f"{self.name}.q") if self.kind == "complex" else (self.name,)

    def encode(self, values: NDArray[Any]) -> FixedArray:
        if self.kind == "flag":
            return FixedArray(np.asarray(values, bool).astype(np.int64), self.format)
        if self.kind == "angle":
            return quantize(np.asarray(values) / math.tau, self.format, "half_even", "wrap")
        dtype = np.complex128 if self.kind == "complex" else np.float64
        return quantize(np.asarray(values, dtype), self.format, "half_even")

    def decode(self, codes: Codes) -> NDArray[Any]:
        if self.kind == "flag":
            return codes.astype(bool)
        values = FixedArray(codes, self.format, self.kind == "complex").to_float()
        return values * math.tau if self.kind == "angle" else values


LAST = Field("last", FLAG, "flag")
"""As the final field of a port, it marks the end of a frame and is carried by `tlast`."""


@dataclass(frozen=True)
class Lane:
    """Where one number lies in `tdata`: from byte `offset`, extended to `size` whole bytes."""

    field: Field
    part: int
    offset: int
    size: int

    @property
    def name(self) -> str:
        return self.field.parts[self.part]

    @property
    def wires(self) -> str:
        """What holds the number itself, as Verilog writes it."""
        if self.field == LAST:
            return "tlast"
        return f"tdata[{8 * self.offset + self.field.format.width - 1}:{8 * self.offset}]"

    def of(self, beats: Beats) -> Codes:
        """This number in each of `beats`, as a view."""
        codes = beats[self.field.name]
        return codes[:, self.part] if self.field.kind == "complex" else codes


class Port:
    """The fields of a beat, lowest in `tdata` first.

    >>> port = Port(Field("sample", Format.parse("s10/9"), "complex"))
    >>> bytes(port.pack({"sample": np.array([[1, -2]])})).hex(" ")
    '01 00 fe ff'
    """

    def __init__(self, *fields: Field) -> None:
        self.fields = fields
        self.is_framed = fields[-1] == LAST
        self.data_fields = fields[:-1] if self.is_framed else fields
        self.lanes: list[Lane] = []
        self.size = 0
        for field in fields:
            for part in range(len(field.parts)):
                self.lanes.append(Lane(field, part, self.size, math.ceil(field.format.width / 8)))
                self.size += self.lanes[-1].size
        self.data_size = self.size - self.is_framed

    def __iter__(self) -> Iterator[Field]:
        return iter(self.fields)

    def encode(self, values: Beats, overflows: Counter[str] | None = None) -> Beats:
        """Real units to codes. Clipped values are counted in `overflows`, under `input`."""
        codes: Beats = {}
        for field in self:
            encoded = field.encode(values[field.name])
            codes[field.name] = encoded.codes
            if overflows is not None and field.kind != "angle":
                overflows["input"] += encoded.overflows
        return codes

    def decode(self, codes: Beats) -> Beats:
        """Codes to real units."""
        return {field.name: field.decode(codes[field.name]) for field in self}

    def zeros(self, count: int) -> Beats:
        """`count` beats whose codes are all zero."""
        return {f.name: np.zeros((count, 2) if f.kind == "complex" else count, np.int64) for f in self}

    def pack(self, codes: Beats) -> NDArray[np.uint8]:
        """The bytes of `tdata`, one row a beat, least significant first; then one for any `tlast`."""
        packed = np.empty((beat_count(codes), self.size), np.uint8)
        for lane in self.lanes:
            octets = np.ascontiguousarray(lane.of(codes), "<i8").view(np.uint8).reshape(-1, 8)
            packed[:, lane.offset : lane.offset + lane.size] = octets[:, : lane.size]
        return packed

    def unpack(self, packed: NDArray[np.uint8]) -> Beats:
        """The inverse of `pack`. Padding is read as part of the number, so wrong padding shows."""
        codes = self.zeros(len(packed))
        for lane in self.lanes:
            octets = np.zeros((len(packed), 8), np.uint8)
            octets[:, 8 - lane.size :] = packed[:, lane.offset : lane.offset + lane.size]
            words = octets.view("<i8" if lane.field.format.signed else "<u8")[:, 0]
            lane.of(codes)[:] = words >> 64 - 8 * lane.size
        return codes


def beat_count(beats: Beats) -> int:
    return len(next(iter(beats.values())))
