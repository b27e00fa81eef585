"""Reads the taps of a filter or a channel."""

import itertools
from pathlib import Path

from fxmodem.files.recording import kind_of, open_recording
from fxmodem.files.samples import IN_PHASE, QUADRATURE, WHOLE
from fxmodem.files.table import Table
from fxmodem.fixed.core.kinds import MOST_TAPS
from fxmodem.models.errors import InputError


def _single_row(path: Path) -> list[complex] | None:
    """As MATLAB writes a row vector."""
    table = Table(path)
    if len(list(itertools.islice(table.cells(), 2))) > 1 or table.header([*IN_PHASE, *QUADRATURE, *WHOLE]):
        return None
    return next(table.rows(range(table.width), table.width))[1]


def _down_a_column(path: Path, kind: str) -> list[complex]:
    taps: list[complex] = []
    for piece in open_recording(path, kind):
        taps += piece["sample"].tolist()
        if len(taps) > MOST_TAPS:
            raise InputError(f"{path}: has more taps than the limit of {MOST_TAPS}")
    return taps


def read_taps(path: Path) -> list[complex]:
    """A vector of any kind that holds a recording, or text with a tap a line or all on one."""
    kind = kind_of(path) or "csv"
    row = _single_row(path) if kind == "csv" else None
    taps = row or _down_a_column(path, kind)
    is_real_pair = row is not None and len(row) == 2 and not any(tap.imag for tap in row)
    if is_real_pair or (len(taps) == 1 and taps[0].imag):
        raise InputError(f"{path}: might be two real taps or one complex one. Give them in the design itself.")
    return taps
