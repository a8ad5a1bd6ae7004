"""The manual's pages, and the code in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
NOTEBOOK = ROOT / "docs/tutorials/notebook.md"
REFERENCE = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page):
    """(language, file name or "", text) of each fenced block."""
    return re.findall(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
