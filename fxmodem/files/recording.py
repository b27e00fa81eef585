"""Reads recordings a piece at a time. Integer samples are scaled so that full scale is 1."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxmodem.files.table import Table
from fxmodem.files.text import open_binary
from fxmodem.models.arrays import Beats
from fxmodem.models.errors import InputError, choose

CHUNK = 1 << 16

SUFFIXES = {
    "sigmf": (".sigmf-meta", ".sigmf-data"),
    "npy": (".npy",),
    "csv": (".csv", ".tsv", ".txt"),
    "complex64": (".c64", ".cf32", ".fc32", ".cfile", ".complex64"),
    "int16": (".ci16", ".cs16", ".sc16", ".i16", ".s16", ".int16"),
}
_IN_PHASE = ("i", "re", "real", "in_phase", "inphase")
_QUADRATURE = ("q", "im", "imag", "imaginary", "quadrature")
_WHOLE = ("sample", "samples", "iq", "value", "z")


@dataclass(frozen=True)
class Recording:
    """`read` starts a pass over the file: pieces with `sample`, and those other columns that it has."""

    path: Path
    read: Callable[[], Iterator[Beats]]
    sample_rate: float | None = None

    def __iter__(self) -> Iterator[Beats]:
        start = 0
        for piece in self.read():
            for name, values in piece.items():
                if not (finite := np.isfinite(values)).all():
                    index = int(finite.argmin())
                    raise InputError(
                        f"{self.path}: the {name} at index {start + index} is {values[index]}. "
                        "Remove it, or check the sample type."
                    )
            start += len(piece["sample"])
            yield piece


def open_recording(path: Path, kind: str | None = None, columns: Sequence[str] = ("sample",)) -> Recording:
    """`kind` is a key of `SUFFIXES`, by default from the file's name.

    The first of `columns` is one more name for the samples; the others are read if present.
    """
    if kind is None:
        kind = next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)
    if kind is None:
        open_binary(path).close()
        if path.suffix == ".sigmf":
            raise InputError(f"{path}: SigMF archives are not read. Unpack it with tar and give the .sigmf-meta file.")
        raise InputError(f"{path}: its name does not tell its type. Give --input-format {'|'.join(SUFFIXES)}.")
    if choose("input format", kind, SUFFIXES) == "sigmf":
        from fxmodem.files.sigmf import read_layout

        data, dtype, is_complex, spans, rate = read_layout(path)
        return Recording(data, lambda: _read_spans(data, dtype, is_complex, spans), rate)
    if kind == "npy":
        return _open_npy(path, columns)
    if kind == "csv":
        return _open_csv(path, columns)
    dtype = np.dtype("<f4" if kind == "complex64" else "<i2")
    with open_binary(path) as file:
        count, spare = divmod(file.seek(0, 2), 2 * dtype.itemsize)
    if spare:
        raise InputError(f"{path}: ends {spare} bytes into a sample. It is truncated, or it is not {kind}.")
    return Recording(path, lambda: _read_spans(path, dtype, True, [(0, count)]))


def _to_unit_scale(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "iu":
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is reported later, by index
            return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64, order="C")
    half = 2.0 ** (8 * values.dtype.itemsize - 1)
    return np.ascontiguousarray(values / half - (values.dtype.kind == "u"), np.float64)


def _read_spans(
    path: Path, dtype: np.dtype[Any], is_complex: bool, spans: Sequence[tuple[int, int]]
) -> Iterator[Beats]:
    """`spans` are (byte offset, samples)."""
    with open_binary(path) as file:
        for offset, count in spans:
            file.seek(offset)
            for first in range(0, count, CHUNK):
                values = _to_unit_scale(np.fromfile(file, dtype, min(CHUNK, count - first) * (1 + is_complex)))
                yield {"sample": values.view(np.complex128) if is_complex else values}


def _sample_columns(path: Path, names: Sequence[str], own_name: str) -> list[int]:
    """Where I and Q are, or the one column that holds both."""
    i, q, whole = (
        [k for k, name in enumerate(names) if name in group] for group in (_IN_PHASE, _QUADRATURE, (*_WHOLE, own_name))
    )
    if len(i) == len(q) == 1:
        return i + q
    if len(whole) == 1 and not q:
        return whole
    raise InputError(
        f"{path}: the samples are not clear from the columns {', '.join(names)[:200]}. "
        f"Name one column i and one q, or a single one {own_name}."
    )


def _join(path: Path, parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    if len(parts) == 1:
        return parts[0]
    if any(np.iscomplexobj(part) and part.imag.any() for part in parts):
        raise InputError(f"{path}: has two columns of complex numbers. Keep one, or give I and Q as real columns.")
    return np.stack([part.real for part in parts], axis=-1).view(np.complex128)[:, 0]


def _open_npy(path: Path, columns: Sequence[str]) -> Recording:
    def mapped() -> NDArray[Any]:
        return np.lib.format.open_memmap(path, "r")

    open_binary(path).close()
    try:
        array = mapped()
    except Exception as error:  # a damaged header can raise almost anything
        raise InputError(f"{path}: is truncated, or is not a .npy file of numbers ({error}). Save it again.") from None
    fields = list(array.dtype.names or ())
    if fields:
        names = [name.lower() for name in fields]
        sample = [fields[index] for index in _sample_columns(path, names, columns[0])]
        others = {name: fields[names.index(name)] for name in columns[1:] if name in names}
        dtypes = [array.dtype[name] for name in [*sample, *others.values()]]
    else:
        dtypes = [array.dtype]
    is_pairs = array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind in "iuf"
    is_vector = array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)
    if not (is_pairs or is_vector) or any(dtype.kind not in "iufc" for dtype in dtypes):
        raise InputError(
            f"{path}: holds {array.dtype} of shape {array.shape}. Save a vector, or two columns of I and Q."
        )
    length = len(array) if is_pairs else array.size

    def numbers(values: NDArray[Any]) -> NDArray[Any]:
        # NumPy's default integer is no converter's sample type, so it has no full scale.
        return _to_unit_scale(values) if values.itemsize < 8 or values.dtype.kind not in "iu" else values.astype(float)

    def read() -> Iterator[Beats]:
        for first in range(0, length, CHUNK):
            # Mapped anew each time, so that the pages already read leave this process.
            rows = (mapped() if is_pairs else mapped().reshape(-1))[first : first + CHUNK]
            parts = [rows[name] for name in sample] if fields else list(rows.T) if is_pairs else [rows]
            extras = {name: np.array(rows[field].real, float) for name, field in others.items()} if fields else {}
            yield {"sample": _join(path, [np.asarray(numbers(part)) for part in parts]), **extras}

    return Recording(path, read)


def _open_csv(path: Path, columns: Sequence[str]) -> Recording:
    table = Table(path)
    header = table.header([*_IN_PHASE, *_QUADRATURE, *_WHOLE, columns[0]])
    if header is None and table.width > 2:
        raise InputError(f"{path}: has {table.width} columns and no header. Add a first line that names i and q.")
    sample = list(range(table.width)) if header is None else _sample_columns(path, header, columns[0])
    others = {name: header.index(name) for name in columns[1:] if name in header} if header else {}

    def read() -> Iterator[Beats]:
        rows = table.rows([*sample, *others.values()], len(header) if header else table.width)
        while piece := list(itertools.islice(rows, CHUNK)):
            values = np.array([numbers for _, numbers in piece])
            if not (finite := np.isfinite(values).all(axis=1)).all():
                raise InputError(f"{path}, line {piece[finite.argmin()][0]}: NaN or infinity. Mend or remove the row.")
            extras = dict(zip(others, values.real.T[len(sample) :], strict=True))
            yield {"sample": _join(path, list(values.T[: len(sample)])), **extras}

    return Recording(path, read)
