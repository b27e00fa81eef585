"""Design files: a block, its settings and formats, a loss budget and a target."""

import logging
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tomli_w
from pydantic import AfterValidator, Field

from fxmodem import __version__
from fxmodem.blocks import CATALOGUE
from fxmodem.blocks.contract import Block
from fxmodem.files.atomic import MARK
from fxmodem.files.text import read_text
from fxmodem.fixed.core.params import Params, Settings
from fxmodem.hdl.toolchain.cache import digest
from fxmodem.hdl.toolchain.keywords import KEYWORDS
from fxmodem.hdl.toolchain.parts import PARTS, Part
from fxmodem.models.errors import InputError, choose, suggest

if TYPE_CHECKING:
    from fxmodem.hdl.toolchain.verilog import Verilog

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MOST_CHARACTERS = 1 << 20


def _module_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,79}", name) or name in KEYWORDS:
        raise ValueError("it must be a Verilog name: a letter, then up to 79 letters, digits or _, and no keyword")
    return name


class _Budget(Settings):
    loss: float | None = Field(None, ge=0)


class _Target(Settings):
    part: Annotated[str, AfterValidator(lambda name: choose("part", name.lower(), PARTS))] = "ecp5-85f"
    clock_mhz: float = Field(100.0, ge=1, le=2000)


class _Document(Settings):
    version: int = FORMAT_VERSION
    block: Annotated[str, AfterValidator(lambda name: choose("block", name.lower(), CATALOGUE))]
    name: Annotated[str, AfterValidator(_module_name)] | None = None
    seed: int = Field(1, ge=0, lt=1 << 63)
    params: dict[str, Any] = Field(default_factory=dict)
    formats: dict[str, Any] = Field(default_factory=dict)
    budget: dict[str, Any] = Field(default_factory=dict)
    target: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Design:
    """A checked design; `load_design` makes one. `name` is its Verilog module."""

    block: Block[Any]
    params: Params
    name: str
    seed: int
    budget: float
    part: Part
    clock_mhz: float

    def pinned(self, formats: Mapping[str, str], knobs: Mapping[str, int]) -> "Design":
        """This design with the result of a search filled in."""
        return replace(self, params=self.params.replace(formats, **knobs))

    def export(self) -> "Verilog":
        """The design as Verilog, whose header holds the design."""
        from fxmodem.hdl.toolchain.verilog import export

        log.info("Generating Verilog")
        preamble = [f"{self.name}: {self.block.summary}.", f"{MARK} {__version__}. Do not edit."]
        appendix = [
            "The design, from which `fxmodem verilog` writes this file again:",
            "",
            *self.to_toml().splitlines(),
        ]
        return export(self.block.rtl(self.params), self.params, self.name, preamble, appendix)

    def to_toml(self) -> str:
        """Every setting and format spelled out, so that the text does not depend on defaults."""
        settings = self.params.model_dump() | {knob.name: knob.value for knob in self.params.knobs}
        return tomli_w.dumps(
            {
                "version": FORMAT_VERSION,
                "block": self.block.name,
                "name": self.name,
                "seed": self.seed,
                "params": {name: value for name, value in settings.items() if value is not None},
                "formats": {name: str(chosen) for name, chosen in self.params.formats.items()},
                "budget": {"loss": self.budget},
                "target": {"part": self.part.name, "clock_mhz": self.clock_mhz},
            }
        )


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


def _read_document(source: str | os.PathLike[str]) -> dict[str, Any]:
    if isinstance(source, str) and source.lower() in CATALOGUE:
        return {"block": source}
    path = Path(source)
    if not path.exists() and not path.suffix:
        raise InputError(f"{source!s}: is neither a design file nor a block. {suggest(str(source), CATALOGUE)}")
    text = read_text(path, _MOST_CHARACTERS)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, and decimals a point."
        ) from None
    # A design names its files from its own folder.
    for name, value in settings.items() if isinstance(settings := document.get("params"), dict) else ():
        if name.endswith("_file") and isinstance(value, str) and value:
            document["params"][name] = str(path.parent / value)
    return document


def _default_name(block: Block[Any], params: Params) -> str:
    """Designs that differ from the default get a suffix, so that their modules can share a project."""
    settings = sorted(params.model_dump(exclude_defaults=True).items())
    formats = sorted((name, str(chosen)) for name, chosen in params.pinned_formats.items())
    return f"fxmodem_{block.name}" + (f"_{digest(settings, formats)[:8]}" if settings or formats else "")


def _check(document: dict[str, Any]) -> Design:
    version = document.get("version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"version is {version!r}, and this fxmodem reads version {FORMAT_VERSION}. Upgrade fxmodem.")
    top = _Document.checked(document)
    budget, target = _Budget.checked(top.budget, "budget."), _Target.checked(top.target, "target.")
    block = CATALOGUE[top.block]
    if "formats" in top.params:
        raise InputError("params.formats is not a setting. Put formats under [formats].")
    params = block.params_type(top.formats, **block.defaults_for(PARTS[target.part]) | block.prepare(top.params))
    loss = block.default_budget if budget.loss is None else budget.loss
    name = top.name or _default_name(block, params)
    return Design(block, params, name, top.seed, loss, PARTS[target.part], target.clock_mhz)


def load_design(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Design:
    """The design in a TOML file, or the default design of the named block.

    `overrides` replace values by their dotted keys.

    >>> load_design("phase", {"params.block_length": 192}).params.block_length
    192
    """
    document = _read_document(source)
    try:
        for key, value in (overrides or {}).items():
            *sections, last = key.split(".")
            table = document
            for section in sections:
                table = table.setdefault(section, {})
                if not isinstance(table, dict):
                    raise InputError(f"{key} cannot be set, because {section} is not a table.")
            table[last] = value
        return _check(document)
    except InputError as error:
        raise InputError(f"{source!s}: {error}") from None
