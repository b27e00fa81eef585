import base64

import pytest

from fxmodem import load_design
from fxmodem.report import plots


@pytest.mark.parametrize(
    ("block", "words"),
    [("predistorter", ["ACPR", "AM/AM", "EVM"]), ("thp", ["peak-to-average", "arrives"]), ("dfe", ["input", "wrong"])],
)
def test_a_block_draws_its_own_signals(block, words):
    drawn = plots.pictures(load_design(block))
    assert [word in caption for word, (_, caption) in zip(words, drawn, strict=True)] == [True] * len(words)
    assert all(b"<svg" in base64.b64decode(image.partition(",")[2]) for image, _ in drawn)
