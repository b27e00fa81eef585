"""Design files: a block, its settings and formats, a loss budget and a target."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tomli_w
from pydantic import AfterValidator, Field

from fxmodem import __version__
from fxmodem.blocks import CATALOGUE
from fxmodem.blocks.contract import Block
from fxmodem.coding import Coding
from fxmodem.files.atomic import MARK
from fxmodem.files.documents import check_version, read_document, set_values
from fxmodem.fixed.core.params import Params, Settings
from fxmodem.hdl.toolchain.cache import digest
from fxmodem.hdl.toolchain.keywords import KEYWORDS
from fxmodem.hdl.toolchain.parts import PARTS, Part
from fxmodem.models.errors import InputError, choose, suggest
from fxmodem.sim.montecarlo import Metric

if TYPE_CHECKING:
    from fxmodem.hdl.toolchain.verilog import Verilog

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_CODED_BUDGET, _FRAME_ERROR_RATE = 0.1, 0.01


def _module_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,79}", name) or name in KEYWORDS:
        raise ValueError("it must be a Verilog name: a letter, then up to 79 letters, digits or _, and no keyword")
    return name


class _Budget(Settings):
    loss: float | None = Field(None, ge=0)
    fer: float = Field(_FRAME_ERROR_RATE, ge=1e-4, le=0.5)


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
    code: dict[str, Any] | None = None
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
    coding: Coding | None = None
    """With one, the budget is a coded loss at the `frame_error_rate`."""
    frame_error_rate: float = _FRAME_ERROR_RATE

    def pinned(self, formats: Mapping[str, str], knobs: Mapping[str, Any]) -> "Design":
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

    @property
    def metric(self) -> Metric:
        """What the budget is a loss in."""
        if not self.coding:
            return self.block.metric
        return Metric(f"SNR for a frame error rate of {self.frame_error_rate:g}", "dB", lambda needed: needed)

    def document(self, is_pinned: bool = True) -> dict[str, Any]:
        """Every setting and format spelled out, so that it does not depend on defaults; or only those given."""
        params = self.params
        settings = params.model_dump() | {knob.name: knob.value for knob in params.knobs}
        formats = params.formats if is_pinned else params.pinned_formats
        code = self.coding and self.coding.settings.model_dump(exclude_none=True)
        return {
            "version": FORMAT_VERSION,
            "block": self.block.name,
            "name": self.name,
            "seed": self.seed,
            "params": {
                name: value
                for name, value in settings.items()
                if value is not None and (is_pinned or name in params.model_fields_set)
            },
            "formats": {name: str(chosen) for name, chosen in formats.items()},
            **({"code": code} if code else {}),
            "budget": {"loss": self.budget, **({"fer": self.frame_error_rate} if code else {})},
            "target": {"part": self.part.name, "clock_mhz": self.clock_mhz},
        }

    def to_toml(self) -> str:
        return tomli_w.dumps(self.document())


def read_design(source: str | os.PathLike[str]) -> dict[str, Any]:
    if isinstance(source, str) and source.lower() in CATALOGUE:
        return {"block": source}
    if not (path := Path(source)).exists() and not path.suffix:
        raise InputError(f"{source!s}: is neither a design file nor a block. {suggest(str(source), CATALOGUE)}")
    return read_document(path)


def _default_name(block: Block[Any], params: Params) -> str:
    """Designs that differ from the default get a suffix, so that their modules can share a project."""
    settings = sorted(params.model_dump(exclude_defaults=True).items())
    formats = sorted((name, str(chosen)) for name, chosen in params.pinned_formats.items())
    return f"fxmodem_{block.name}" + (f"_{digest(settings, formats)[:8]}" if settings or formats else "")


def _coding(table: dict[str, Any] | None, budget: _Budget, block: Block[Any], params: Params) -> Coding | None:
    if table is None:
        if "fer" in budget.model_fields_set:
            raise InputError('budget.fer needs a code. Add a table [code] with, say, name = "short-1/2".')
        return None
    if "alist_file" in table:
        raise InputError("code.alist_file is for studies, as a design stands alone. Give code.name, or degrees.")
    (coding := Coding.of(table)).check_link(block.link(params))
    return coding


def check_design(document: dict[str, Any]) -> Design:
    check_version(document, FORMAT_VERSION)
    top = _Document.checked(document)
    budget, target = _Budget.checked(top.budget, "budget."), _Target.checked(top.target, "target.")
    block = CATALOGUE[top.block]
    if "formats" in top.params:
        raise InputError("params.formats is not a setting. Put formats under [formats].")
    params = block.params_type(top.formats, **block.defaults_for(PARTS[target.part]) | block.prepare(top.params))
    coding = _coding(top.code, budget, block, params)
    loss = (_CODED_BUDGET if coding else block.default_budget) if budget.loss is None else budget.loss
    name = top.name or _default_name(block, params)
    return Design(block, params, name, top.seed, loss, PARTS[target.part], target.clock_mhz, coding, budget.fer)


def design_of(text: str) -> Design:
    """The inverse of `Design.to_toml`."""
    return check_design(tomllib.loads(text))


def load_design(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Design:
    """The design in a TOML file, or the default design of the named block.

    `overrides` replace values by their dotted keys.

    >>> load_design("phase", {"params.block_length": 192}).params.block_length
    192
    """
    document = read_design(source)
    try:
        return check_design(set_values(document, overrides or {}))
    except InputError as error:
        raise InputError(f"{source!s}: {error}") from None
