"""Reads a table of numbers from text, however a spreadsheet or a script laid it out."""

import cmath
import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from fxmodem.files.text import open_text
from fxmodem.models.errors import InputError

_MOST_LINE_CHARACTERS = 65_536
_MOST_TITLE_LINES = 100
_MOST_COMMENT_LINES = 100_000
_DELIMITERS = (";", "\t", ",", "|", " ")
_NOT_QUITE_A_NUMBER = re.compile(r"n/?a|null|none|#.*|[-+(]?\d*[.,]\d+\S*|\(\d+\)|\d+-", re.IGNORECASE)
_COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")  # but not a spreadsheet's #DIV/0! or ####


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # MATLAB and NumPy put spaces around the sign inside a complex number.
        return re.sub(r"(?<=[\d.])\s+([+-])\s+(?=[\d.]\S*[ij])", r"\1", line).split()
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _number(cell: str, delimiter: str) -> complex:
    """Raises ValueError if `cell` is not a real or complex number."""
    if "_" in cell:  # Python would read 1_0 as ten
        raise ValueError(cell)
    try:
        return float(cell)
    except ValueError:
        text = re.sub(r"\s*([+-])\s*", r"\1", cell.strip().lower().replace("−", "-")).replace("+-", "-")
        # `i` and `j` are column names, and a spreadsheet can write −5 as (5).
        if not re.search(r"\d", text) or re.fullmatch(r"\([^ij]*\)", text):
            raise
        # Between commas, only quotes can have kept a comma, and 1,234 might mean either.
        if delimiter != "," or not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
            text = text.replace(",", ".")
        return complex(re.sub(r"\*?[ij](\)?)$", r"j\1", text))


def _is_number(cell: str, delimiter: str) -> bool:
    try:
        _number(cell, delimiter)
    except ValueError:
        return False
    return True


def _delimiter_of_data(line: str, before: str) -> str | None:
    """The delimiter under which `line` is a row of data: mostly numbers, or led by one under a header as wide."""
    for delimiter in _DELIMITERS:
        if delimiter in line.strip() and (delimiter != " " or not _is_number(line, ",")):
            numbers, names = ([_is_number(cell, delimiter) for cell in _split(x, delimiter)] for x in (line, before))
            is_headed = numbers[:1] == [True] and names == [False] * len(numbers)
            if numbers and (all(numbers) or (delimiter != " " and (is_headed or 2 * sum(numbers) > len(numbers)))):
                return delimiter
    return "," if _is_number(line.strip('"'), ",") else None


def _is_damaged_row(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a cell is a number or stands for one. Passing over such a line would lose a sample."""
    plain = (unicodedata.normalize("NFKC", cell).strip(' \t"') for cell in cells)
    return any(_is_number(cell, delimiter) or _NOT_QUITE_A_NUMBER.fullmatch(cell) for cell in plain)


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", re.sub(r"[(\[]\s*deg\w*\s*[)\]]", " deg", cell.strip(' \t"').lower()).strip())


class Table:
    """Rows of real or complex numbers, under an optional title and header.

    Commas, semicolons, tabs, bars or spaces part the cells; beside anything but commas, a comma is
    a decimal point. Empty rows and comments are passed over. `header` is in lower case, or None.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        above: list[tuple[int, str]] = []
        for number, line in itertools.islice(self._lines(), _MOST_COMMENT_LINES):
            if not _COMMENT.match(line):
                if delimiter := _delimiter_of_data(line, above[-1][1] if above else ""):
                    break
                if sum(not _COMMENT.match(text) for _, text in above) >= _MOST_TITLE_LINES:
                    raise InputError(f"{path}: no row of numbers in its first {number} lines. Is it a text table?")
            above = [*above[-_MOST_TITLE_LINES:], (number, line)]
        else:
            raise InputError(f"{path}: holds no rows of numbers. Give one row a sample.")
        self._first_line, self._delimiter = number, delimiter
        self.width = len(_split(line, delimiter))
        self.headers = [[_column_name(cell) for cell in _split(text.lstrip("#%/ "), delimiter)] for _, text in above]
        self._above = above

    def header(self, known: Sequence[str]) -> list[str] | None:
        """The last line above the data that holds a `known` name, or None if the table has no header."""
        for index in reversed(range(len(self._above))):
            names, (number, text) = self.headers[index], self._above[index]
            is_comment = _COMMENT.match(text)
            if set(names) & set(known) and (len(names) >= self.width or not is_comment):
                return names
            if not is_comment and _is_damaged_row(_split(text, self._delimiter), self._delimiter):
                raise InputError(f"{self.path}, line {number}: {text[:60]!r} is neither a header nor a row of numbers.")
        plain = [names for names, (_, text) in zip(self.headers, self._above, strict=True) if not _COMMENT.match(text)]
        return plain[-1] if plain and len(plain[-1]) == self.width > 1 else None

    def _lines(self) -> Iterator[tuple[int, str]]:
        with open_text(self.path) as file:
            for number, line in enumerate(iter(lambda: file.readline(_MOST_LINE_CHARACTERS + 1), ""), start=1):
                if len(line) > _MOST_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.path}, line {number}: longer than the limit of {_MOST_LINE_CHARACTERS} characters. "
                        "Give one row a sample."
                    )
                if line.strip(' \t\n,;"\x1a\u00a0'):
                    yield number, line.strip(" \n\ufeff")

    def numbers(self, columns: Sequence[int], width: int, most_rows: int, unit: str = "") -> list[list[float]]:
        """All of `rows`, which must be finite and real. `unit` is what a row stands for, in the plural."""
        rows: list[list[float]] = []
        for line, values in self.rows(columns, width):
            if len(rows) == most_rows:
                raise InputError(f"{self.path}: has more rows than the limit of {most_rows} {unit}".rstrip())
            if not all(cmath.isfinite(value) and not value.imag for value in values):
                raise InputError(
                    f"{self.path}, line {line}: the values must be finite and real. Mend or remove the row."
                )
            rows.append([value.real for value in values])
        return rows

    def cells(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and its text."""
        for number, line in self._lines():
            if number >= self._first_line and not _COMMENT.match(line):
                yield number, _split(line, self._delimiter)

    def rows(self, columns: Sequence[int], width: int) -> Iterator[tuple[int, list[complex]]]:
        """Each row's line number and its numbers in `columns`. No row may have more than `width` cells."""
        for number, cells in self.cells():
            if not max(columns) < len(cells) <= width:
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} values where {width} are expected. "
                    + (
                        "Mend the row; with decimal commas, part the values by semicolons."
                        if len(cells) > width
                        else "Mend the row, or see whether the file is truncated."
                    )
                )
            try:
                yield number, [_number(cells[column], self._delimiter) for column in columns]
            except ValueError:
                cell = next(cells[column] for column in columns if not _is_number(cells[column], self._delimiter))
                raise InputError(
                    f"{self.path}, line {number}: {cell.strip()[:40]!r} is not a number. Mend or remove the row."
                ) from None
