"""Turns the settings that name a user's files into the numbers that those hold."""

from pathlib import Path
from typing import Any

import numpy as np

from fxmodem.files.recording import open_recording
from fxmodem.files.table import Table
from fxmodem.files.terminals import read_terminals
from fxmodem.fixed.multibeam import BeamPrecoderParams
from fxmodem.fixed.multibeam.channel import MOST_NAME
from fxmodem.models.arrays import Complexes
from fxmodem.models.errors import InputError

MOST_SAMPLES, MOST_CURVE_ROWS = 1 << 22, 4096
_CURVE_COLUMNS = (
    ("pin_db", "pin", "input_db", "in_db", "input", "pin_(db)", "pin_(dbm)", "pin_dbm"),
    ("pout_db", "pout", "output_db", "out_db", "output", "pout_(db)", "pout_(dbm)", "pout_dbm"),
    ("phase_deg", "phase", "degrees"),
)


def _path(settings: dict[str, Any], name: str) -> Path:
    if not isinstance(given := settings.pop(name, None), str) or not given:
        raise InputError(f"params.{name} must be the name of a file")
    return Path(given)


def _replace(settings: dict[str, Any], source: str, found: dict[str, Any]) -> dict[str, Any]:
    for name, value in found.items():
        if settings.get(name, value) != value:
            raise InputError(f"params.{name} follows from params.{source}. Remove one of them.")
    return settings | found


def _curve(path: Path) -> list[list[float]]:
    table = Table(path)
    header = table.header([name for names in _CURVE_COLUMNS for name in names])
    columns = list(range(table.width))
    if header:
        places = [[place for place, name in enumerate(header) if name in names] for names in _CURVE_COLUMNS]
        columns = [each[0] for each in places if each] if list(map(len, places)) in ([1, 1, 1], [1, 1, 0]) else []
    if len(columns) not in (2, 3) or (header and len(columns) < min(len(header), 3)):
        raise InputError(f"{path}: give the columns pin_db, pout_db and, if there is one, phase_deg")
    rows: list[list[float]] = []
    for line, numbers in table.rows(columns, len(header) if header else table.width):
        if len(rows) == MOST_CURVE_ROWS:
            raise InputError(f"{path}: has more rows than the limit of {MOST_CURVE_ROWS}")
        if np.imag(numbers).any() or not np.isfinite(numbers).all():
            raise InputError(f"{path}, line {line}: the values must be finite and real. Mend or remove the row.")
        rows.append([*np.real(numbers).tolist(), 0.0][:3])
    return rows


def with_curve(given: dict[str, Any]) -> dict[str, Any]:
    """`curve_file` as the values of a table."""
    if "curve_file" not in given:
        return given
    settings = dict(given)
    rows = _curve(_path(settings, "curve_file"))
    return _replace(settings, "curve_file", {"amplifier": "table", "amplifier_values": rows})


def with_terminals(given: dict[str, Any]) -> dict[str, Any]:
    """`terminals_file` as places and names."""
    if "terminals_file" not in given:
        return given
    settings = dict(given)
    satellite = BeamPrecoderParams.checked_alone({name: given[name] for name in given.keys() & {"satellite_deg"}})
    layout = read_terminals(_path(settings, "terminals_file"), satellite["satellite_deg"])
    names = {"names": [name[:MOST_NAME] for name in layout.names]} if layout.names else {}
    places = {"terminals": np.hstack([layout.centres, layout.terminals]).tolist()}
    return _replace(names | settings, "terminals_file", places)


def _samples(path: Path) -> Complexes:
    pieces, count = [np.zeros(0, np.complex128)], 0
    for piece in open_recording(path):
        pieces.append(piece["sample"])
        if (count := count + len(pieces[-1])) > MOST_SAMPLES:
            raise InputError(f"{path}: has more samples than the limit of {MOST_SAMPLES:,} for a fit. Cut it shorter.")
    return np.concatenate(pieces)


def with_measurement(given: dict[str, Any], taps: int, order: int) -> dict[str, Any]:
    """`input_file` and `output_file` as a model of the amplifier, its inverse, and the signal's level and band."""
    from fxmodem.models.nonlinear.predistorter import Measured

    settings = dict(given)
    sent, received = _path(settings, "input_file"), _path(settings, "output_file")
    samples = _samples(sent), _samples(received)
    try:
        measured = Measured.of(*samples, taps, order)
    except InputError as error:
        raise InputError(f"{sent} and {received}: {error}") from None
    # Rounded, so that the design is the same wherever it is fitted.
    models = {"amplifier_values": measured.amplifier, "inverse_values": measured.inverse}
    found = {name: model.coefficients.view(np.float64).round(7).tolist() for name, model in models.items()}
    signal = {
        "backoff_db": round(min(measured.backoff_db, 40), 2),
        "bandwidth": round(max(measured.bandwidth, 1e-3), 3),
    }
    return _replace(signal | settings, "input_file", {"amplifier": "polynomial", **found})
