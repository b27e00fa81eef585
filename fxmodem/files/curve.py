"""Reads an amplifier's measured curve."""

from pathlib import Path

from fxmodem.files.table import Table
from fxmodem.models.errors import InputError

MOST_ROWS = 4096
_CURVE_COLUMNS = (
    ("pin_db", "pin", "input_db", "in_db", "input", "pin_(db)", "pin_(dbm)", "pin_dbm"),
    ("pout_db", "pout", "output_db", "out_db", "output", "pout_(db)", "pout_(dbm)", "pout_dbm"),
    ("phase_deg", "phase", "degrees"),
)


def read_curve(path: Path) -> list[list[float]]:
    """Rows of dB in, dB out and degrees."""
    table = Table(path)
    header = table.header([name for names in _CURVE_COLUMNS for name in names])
    columns = list(range(table.width))
    if header:
        places = [[place for place, name in enumerate(header) if name in names] for names in _CURVE_COLUMNS]
        columns = [each[0] for each in places if each] if list(map(len, places)) in ([1, 1, 1], [1, 1, 0]) else []
    if len(columns) not in (2, 3) or (header and len(columns) < min(len(header), 3)):
        raise InputError(f"{path}: give the columns pin_db, pout_db and, if there is one, phase_deg")
    return [[*row, 0.0][:3] for row in table.numbers(columns, len(header) if header else table.width, MOST_ROWS)]
