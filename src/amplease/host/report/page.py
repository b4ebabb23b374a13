"""One look for every report: headline figures, plots, tables and notes, in one offline file."""

import html
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from amplease.base.files import write_text
from amplease.base.text import printable

INK, MUTED, RULE = "#1c2430", "#66707f", "#e3e7ed"
BLUE, GREEN, AMBER, RED, PURPLE, TEAL = (
    "#2563b8",
    "#1f8a58",
    "#c27b12",
    "#cf3a3a",
    "#7a52b8",
    "#1593a3",
)
SERIES = (BLUE, AMBER, GREEN, PURPLE, TEAL, RED)

_HERE = Path(__file__).parent
_AXIS = {"gridcolor": RULE, "zerolinecolor": RULE, "linecolor": RULE, "automargin": True}
_LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "colorway": SERIES,
    "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
    "paper_bgcolor": "rgba(0,0,0,0)",
    "plot_bgcolor": "rgba(0,0,0,0)",
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    "hoverlabel": {"align": "left"},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}


@dataclass(frozen=True)
class Badge:
    """A coloured word in a table. `tone` is good, warn, bad or quiet."""

    text: str
    tone: str


@dataclass(frozen=True)
class Figures:
    """Headline values, by their labels."""

    values: dict[str, str]


@dataclass(frozen=True)
class Plot:
    """Traces and layout as plotly.js takes them. Pass users' text through `label`."""

    title: str
    traces: Sequence[dict[str, Any]]
    layout: dict[str, Any] = field(default_factory=dict)
    caption: str = ""
    height: int = 360

    def to_json(self) -> str:
        layout = {"template": {"layout": _LAYOUT}, "height": self.height, **self.layout}
        text = json.dumps(_plain({"data": self.traces, "layout": layout}), separators=(",", ":"))
        return text.replace("<", "\\u003c")


@dataclass(frozen=True)
class Table:
    """On a phone, a row of more than two cells becomes a card."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | Badge]]
    caption: str = ""


@dataclass(frozen=True)
class Note:
    text: str
    tone: str = "quiet"


@dataclass(frozen=True)
class Listing:
    """Lines of text to copy."""

    title: str
    lines: Sequence[str]
    caption: str = ""


Block = Figures | Plot | Table | Note | Listing


def label(text: str) -> str:
    """Plotly reads some HTML in its labels, so text must be escaped to stay text."""
    return html.escape(printable(text), quote=False).replace("%{", "%\u2060{")


def plotly_script() -> Path:
    """Found without importing plotly, which is slow and not needed to draw."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name="plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def write_report(path: Path, title: str, lead: str, blocks: Sequence[Block]) -> None:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE), autoescape=True, trim_blocks=True
    )
    templates.filters["printable"] = printable
    page = templates.get_template("page.html").render(
        title=title,
        lead=lead,
        blocks=[(type(block).__name__, block) for block in blocks],
        style=(_HERE / "style.css").read_text(encoding="utf-8"),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )
    write_text(path, page)


def _plain(value: Any) -> Any:
    """Lists for arrays, null for what is not finite, and no more digits than a plot can show."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return float(f"{value:.8g}") if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
