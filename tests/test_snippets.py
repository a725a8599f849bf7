"""Every Python block of the manual runs as it stands, and prints what its page shows."""

import re
from pathlib import Path

import pytest

from docs.snippets import BLOCK, outputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def agree(printed, shown):
    """The words must be the same. A fit is a local minimum, so its figures may differ a little."""
    words = [NUMBER.sub("#", text).split() for text in (printed, shown)]
    ours, theirs = ([float(x) for x in NUMBER.findall(text)] for text in (printed, shown))
    return words[0] == words[1] and ours == pytest.approx(theirs, rel=0.2)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.stem
)
def test_a_page_runs_and_shows_its_output(page):
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    for block, printed in zip(blocks, outputs(page), strict=True):
        assert agree(printed, block["output"] or ""), f"the block prints:\n{printed}"


def test_stale_output_is_noticed():
    assert agree("error 0.101\n", "error  0.1")
    assert not agree("error 0.2", "error 0.1")
    assert not agree("bound 0.1", "error 0.1")
    assert not agree("error 0.1", "")
