"""The manual's pages, and the code blocks in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language=None):
    """Each block's language and text, in order."""
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))
    return [block for block in found if language in (None, block[0])]


def command_lines(text):
    """Those that run one of our programs."""
    return re.findall(r"(?m)^(?:sudo )?(amplease(?:-bms|-lms)? .*)", text)
