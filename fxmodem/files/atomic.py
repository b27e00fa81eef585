"""Writes files so that they appear whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fxmodem.models.errors import InputError

Folder = str | os.PathLike[str]

MARK = "Written by fxmodem"
"""Stands at the top of each file that a later run may replace."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a regular file. Choose another output.")
    target = path.resolve()  # write through a link, not over it
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            yield file
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another output.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def check_replaceable(path: Path, mark: str) -> None:
    """Refuse a file whose first lines lack `mark`: someone else wrote it."""
    if path.is_file():
        with path.open("rb") as file:
            if mark.encode() not in file.read(1024):
                raise InputError(
                    f"{path}: exists, and fxmodem did not write it. Move it, or choose another folder with -o."
                )


def write_text(path: Path, text: str, mark: str = "") -> None:
    """Write `text`, over an existing file only if that holds `mark`."""
    check_replaceable(path, mark)
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def output_folder(folder: Folder, *files: str) -> Path:
    """Refuse now, not after minutes of work, what could not be written."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a folder ({error.strerror}). Choose another with -o.") from None
    for name in files:
        check_replaceable(path / name, MARK)
    return path
