import doctest
import re

import pytest

from fxmodem import load_design, load_study
from fxmodem.blocks.catalogue import CATALOGUE
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(here, page):
    text = page.read_text()
    assert doctest.testfile(str(page), module_relative=False).failed == 0
    for example in re.findall(r"```toml\n(.*?)```", text, re.S):
        (here / "example.toml").write_text(example)
        if "[grid]" in example:
            assert load_study("example.toml").points
        else:
            assert load_design("example.toml").block.name in example
    assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_blocks_page_names_every_setting_and_format(name):
    page, kind = (ROOT / "docs" / "blocks" / f"{name}.md").read_text(), CATALOGUE[name].params_type
    assert [key for key in (*kind.model_fields, *kind().formats) if f"`{key}`" not in page] == []
