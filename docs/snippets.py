"""Run the Python blocks of a page of the manual, and write what they print into the page.

    python docs/snippets.py docs/plain.md [PAGE ...]

The blocks of a page run in order, in one namespace and in an empty folder. A block that prints is
followed by a ``text`` block with its output. tests/test_snippets.py checks every page in this way.
"""

from __future__ import annotations

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

BLOCK = re.compile(
    r"^```python\n(?P<code>(?:.*\n)*?)```\n(?:\n```text\n(?P<output>(?:.*\n)*?)```\n)?", re.M
)


def outputs(page: Path) -> list[str]:
    """Run the page's Python blocks, and return what each of them prints."""
    text = page.read_text("utf-8")
    namespace: dict[str, Any] = {"__name__": "__main__"}
    printed = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in BLOCK.finditer(text):
            padding = "\n" * text.count("\n", 0, block.start("code"))  # for true line numbers
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(padding + block["code"], str(page), "exec"), namespace)
            printed.append(stream.getvalue())
    plt.close("all")
    return printed


def refresh(page: Path) -> None:
    """Replace the output that follows each Python block by what the block prints now."""
    printed = iter(outputs(page))

    def with_output(block: re.Match[str]) -> str:
        code, output = f"```python\n{block['code']}```\n", next(printed)
        return f"{code}\n```text\n{output}```\n" if output else code

    page.write_text(BLOCK.sub(with_output, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
