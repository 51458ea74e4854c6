"""Turns a drawing into an image inside the page, in the report's style."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from cdrframework.report.markup import Markup, element

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Text stays text, for the browser's fonts, and is never read as mathematics.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.parse_math": False, "font.size": 9.5}
NOISY, MITIGATED = "tab:red", "tab:blue"
_LONGEST_LABEL = 16


def figure(draw: Callable[["Axes"], object], caption: str, width: float = 4.8, height: float = 3.1) -> Markup:
    """The size is in inches. By default two fit side by side, and one on a phone."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figsize=(width, height), layout="constrained")
        draw(canvas.subplots())
        canvas.savefig(picture := io.BytesIO(), format="svg", dpi=200, metadata=dict.fromkeys(("Creator", "Date")))
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return element("figure", element("img", attributes={"src": source, "alt": caption}), element("figcaption", caption))


def with_bars(ax: "Axes", places: Any, values: Any, half_widths: Any, colour: str, label: str) -> None:
    size = 4 if len(places) <= 20 else 2.5
    ax.errorbar(places, values, half_widths, fmt="o", markersize=size, capsize=0.6 * size, color=colour, label=label)


def legend(ax: "Axes") -> None:
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        handletextpad=0.4,
        columnspacing=0.8,
        handlelength=1.2,
    )


def as_label(name: str, longest: int = _LONGEST_LABEL) -> str:
    """SVG cannot hold every character."""
    label = "".join(letter if letter.isprintable() else " " for letter in name)
    return label if len(label) <= longest else label[: longest - 1] + "…"
