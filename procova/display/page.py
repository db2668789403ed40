"""A report as one self-contained HTML page. Import this module only when one is needed."""

import base64
import io
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from procova.display.layout import Block
from procova.display.markup import block_html
from procova.workers import ignoring_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWING = threading.Lock()  # matplotlib has one set of settings for all threads


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: str = ""  # "lead", "alert" or "code"


@dataclass(frozen=True)
class Picture:
    draw: Callable[[], "Figure"]
    caption: str


@dataclass(frozen=True)
class Box:
    title: str
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class Flow:
    """One box, from which a column of boxes leads down for each arm."""

    start: Box
    columns: Sequence[Sequence[Box]]


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[Block | Paragraph | Picture | Flow]


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup

    templates = Environment(
        loader=PackageLoader("procova.display"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html").render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        kind=lambda item: type(item).__name__,
        table=lambda block: Markup(block_html(block)),  # which escapes every cell itself
        source=_data_url,
    )


def _data_url(picture: Picture) -> str:
    """Text stays text in the SVG, so the browser finds a font for any script."""
    import matplotlib.pyplot as plt

    image = io.BytesIO()
    with _DRAWING, plt.ioff(), plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "procova"}):
        figure = picture.draw()
        try:
            with ignoring_warnings(message="Glyph .* missing|.* does not support .* natively"):
                figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        finally:
            plt.close(figure)
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
