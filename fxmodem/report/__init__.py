"""The report of a build: one HTML page that needs nothing beside it."""

from pathlib import Path
from typing import Any

import jinja2

from fxmodem import __version__
from fxmodem.design import Design
from fxmodem.files.atomic import MARK
from fxmodem.hdl.toolchain.cost import WEIGHTS
from fxmodem.report import plots


def render(design: Design, build: dict[str, Any]) -> str:
    """The page for `build`, the result of `fxmodem.build`, whose search chose `design`."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = lambda value, digits=3: (
        f"{value:,.{digits}g}" if abs(value) < 1000 else f"{value:,.0f}"
    )
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    figures = {"front": plots.front(build["explore"]), "sensitivity": plots.sensitivity(build["explore"])}
    figures |= {"curve": plots.curve(design), "difference": plots.difference(design)}
    own = plots.pictures(design)
    figures |= {f"picture{index}": image for index, (image, _) in enumerate(own)}
    captions = [caption for _, caption in own]
    return template.render(
        design=design, figures=figures, captions=captions, weights=WEIGHTS, mark=MARK, version=__version__, **build
    )
