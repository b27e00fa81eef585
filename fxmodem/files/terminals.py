"""Reads a table of beam centres and their terminals."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fxmodem.files.table import Table
from fxmodem.models.errors import InputError
from fxmodem.models.multibeam.geometry import MOST_BEAMS, Layout

_OWNERS = (("beam", "centre", "center", "beam_centre", "beam_center"), ("terminal", "user", "receiver", "rx"))
_AXES = (("lat", "latitude"), ("lon", "long", "lng", "longitude"))
_COLUMNS = [
    [
        f"{first}_{second}{unit}"
        for owner in owners
        for axis in axes
        for first, second in ((owner, axis), (axis, owner))
        for unit in ("", "_deg")
    ]
    for owners in _OWNERS
    for axes in _AXES
]
_NAMES = ("name", "terminal_name", "terminal", "id", "site", "label")
_WANTED = ", ".join(names[0] for names in _COLUMNS)


def _places(path: Path, header: Sequence[str] | None, width: int) -> list[int]:
    if header is None:
        if width != len(_COLUMNS):
            raise InputError(f"{path}: has {width} columns and no header. Add a first line that names {_WANTED}.")
        return list(range(width))
    found = [[place for place, name in enumerate(header) if name in names] for names in _COLUMNS]
    for names, places in zip(_COLUMNS, found, strict=True):
        if len(places) != 1:
            raise InputError(f"{path}: has {len(places)} columns for {names[0]}. Give one each for {_WANTED}.")
    return [places[0] for places in found]


def read_terminals(path: str | Path, satellite_deg: float = 19.2, half_width_deg: float = 0.2) -> Layout:
    """A row a beam: `beam_lat`, `beam_lon`, `terminal_lat` and `terminal_lon` in degrees, and perhaps a `name`."""
    table = Table(Path(path))
    header = table.header([name for names in _COLUMNS for name in names])
    columns, width = _places(table.path, header, table.width), len(header) if header else table.width
    label = next((header.index(name) for name in _NAMES if name in header), None) if header else None
    places = np.array(table.numbers(columns, width, MOST_BEAMS, "beams"))
    given = (cells[label] if label is not None and label < len(cells) else "" for _, cells in table.cells())
    names = ["".join(filter(str.isprintable, re.sub(r"\s+", " ", name).strip(' "'))) for name in given]
    try:
        return Layout(places[:, :2], places[:, 2:], satellite_deg, half_width_deg, tuple(names) if any(names) else ())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
