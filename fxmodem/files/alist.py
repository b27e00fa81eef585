"""Parity-check matrices in MacKay's alist format."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from fxmodem.files.atomic import write_text
from fxmodem.files.text import read_text
from fxmodem.models.coding.ldpc import LdpcCode
from fxmodem.models.errors import InputError

_MOST_CHARACTERS = 64 << 20


def _numbers(path: Path) -> list[int]:
    numbers: list[int] = []
    for line, text in enumerate(read_text(path, _MOST_CHARACTERS).splitlines(), start=1):
        text = re.split(r"[#%]", text, maxsplit=1)[0].replace(",", " ")
        if stray := re.search(r"[^\s0-9]\S*|[0-9]{10}", text):
            raise InputError(f"line {line}: {stray[0][:20]!r} is not a count or an index. Is it an alist file?")
        numbers += map(int, text.split())
    return numbers


def _parse(numbers: list[int]) -> LdpcCode:
    columns, rows = [*numbers, 0, 0][:2]
    if not columns or not rows or len(numbers) < 4 + columns + rows:
        raise InputError("it ends before the degrees of all its columns and rows. Is it truncated?")
    degrees, lists = np.split(np.array(numbers[4:]), [columns + rows])
    # Zeros only pad the lists, and some tools leave them out.
    (of_columns, of_rows), entries = np.split(degrees, [columns]), lists[lists > 0] - 1
    if of_columns.sum() != of_rows.sum() or len(entries) != degrees.sum():
        raise InputError(
            f"its degrees promise {of_columns.sum()} entries by column and {of_rows.sum()} by row, and its lists hold "
            f"{len(entries)} in all. Is it truncated?"
        )
    by_column, by_row = np.split(entries, 2)
    first = np.stack([np.repeat(np.arange(columns), of_columns), by_column])
    second = np.stack([by_row, np.repeat(np.arange(rows), of_rows)])
    if not np.array_equal(first[:, np.lexsort(first)], second[:, np.lexsort(second)]):
        raise InputError("its lists by column and by row are not the same matrix. Write it again.")
    return LdpcCode.of_edges(max(columns, rows), *(first if rows > columns else first[::-1]))


def read_alist(path: str | os.PathLike[str]) -> LdpcCode:
    """The longer side of the matrix is taken for the bits, as tools differ in which comes first."""
    try:
        return _parse(_numbers(Path(path)))
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def write_alist(path: str | os.PathLike[str], code: LdpcCode) -> None:
    """The bits come first, and short lists are padded with zeros."""
    counts = np.bincount(code.columns, minlength=code.length), np.diff(code.starts)
    lists = code.rows[np.argsort(code.columns, kind="stable")], code.columns.astype(np.int64)
    lines: list[Any] = [[code.length, code.checks], [each.max() for each in counts], *counts]
    for degrees, entries in zip(counts, lists, strict=True):
        padded = np.zeros((len(degrees), degrees.max()), np.int64)
        padded[np.arange(degrees.max()) < degrees[:, None]] = entries + 1
        lines += padded.tolist()
    write_text(Path(path), "".join(f"{' '.join(map(str, line))}\n" for line in lines))
