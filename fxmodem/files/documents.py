"""What design files and studies share: TOML, a version, files named from their own folder, and --set."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fxmodem.files.text import read_text
from fxmodem.models.errors import InputError

_MOST_CHARACTERS = 1 << 20


def _locate_files(table: dict[str, Any], folder: Path) -> None:
    for name, value in table.items():
        values = value if isinstance(value, list) else [value]
        if name.endswith("_file"):
            located = [str(folder / each) if isinstance(each, str) and each else each for each in values]
            table[name] = located if isinstance(value, list) else located[0]
        else:
            for inner in (each for each in values if isinstance(each, dict)):
                _locate_files(inner, folder)


def read_document(path: Path) -> dict[str, Any]:
    """Keys that end in `_file` get the document's folder in front."""
    text = read_text(path, _MOST_CHARACTERS)
    try:
        _locate_files(document := tomllib.loads(text), path.parent)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, and decimals a point."
        ) from None
    return document


def check_version(document: Mapping[str, Any], known: int) -> None:
    if (version := document.get("version", known)) != known:
        raise InputError(f"version is {version!r}, and this fxmodem reads version {known}. Upgrade fxmodem.")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`key=value` strings as a dictionary. A value is TOML, or else a plain string."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {assignment}: write key=value, as in --set params.block_length=192")
        try:
            parsed = tomllib.loads(f"value = {text}")
        except (ValueError, RecursionError):
            parsed = {}
        overrides[key] = parsed["value"] if list(parsed) == ["value"] else text
    return overrides


def set_values(document: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """`document`, changed at the dotted keys of `values`."""
    for key, value in values.items():
        *sections, last = key.split(".")
        table = document
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"{key} cannot be set, because {section} is not a table.")
        table[last] = value
    return document


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """The values of `table`, with those of the tables inside it under dotted keys."""
    flat = {}
    for key, value in table.items():
        flat |= {f"{key}.{name}": each for name, each in value.items()} if isinstance(value, dict) else {key: value}
    return flat
