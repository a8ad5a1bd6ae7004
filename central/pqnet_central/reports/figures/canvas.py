"""The look that all plots share, and their way to SVG.

Matplotlib is imported only when something is drawn, so that it does not hold up the API's start.
"""

from __future__ import annotations

import functools
import inspect
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ParamSpec

from pqnet_central.reports.text import one_line

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, SOFT, RULE, ACCENT = "#1c2530", "#566270", "#d9dee4", "#1f4e79"
GOOD, CAUTION, BAD = "#2e8b5f", "#d99a1b", "#b3261e"
FLAGGED, MISSING = "#f6d98f", "#d5dae0"
SERIES = ("#1f4e79", "#e08a3c", "#4aa5a0", "#8a63b8", "#7a8b3a", "#c46a8e")
WIDTH = 7.0  # inches: a PDF page's text width, so that type keeps its size there

_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 7,
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "svg.fonttype": "none",  # the viewer shapes the text, and finds fonts for other scripts
    "svg.hashsalt": "pqnet",
    "savefig.dpi": 200,
    "text.color": INK,
    "axes.edgecolor": SOFT,
    "axes.labelcolor": SOFT,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.8,
    "patch.linewidth": 0,
    "legend.frameon": False,
}
# Matplotlib's settings are global, and pages are drawn in several threads.
_DRAWING = threading.Lock()
_LEGEND_WORDS: ContextVar[Callable[[str], str]] = ContextVar("legend_words", default=str)
_STRAIGHT_PATH = re.compile(r'(?<=<path d=")[MLz\d\s.-]+(?=")')
_INDENT = re.compile(r">\n *<")
_PLACE = re.compile(r'( [xy]="-?\d+\.\d\d)\d+(?="[^<>]*>)')
_DECIMALS = 1  # of a point: a seventh of the width of a plotted line

Arguments = ParamSpec("Arguments")


@contextmanager
def _shared_style() -> Iterator[None]:
    """The reports' look, whatever the user's matplotlibrc says."""
    import matplotlib

    with _DRAWING, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def legends_in(language: Callable[[str], str]) -> Iterator[None]:
    """Legends drawn in this block get their words through `language`."""
    token = _LEGEND_WORDS.set(language)
    try:
        yield
    finally:
        _LEGEND_WORDS.reset(token)


def as_svg(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    """Draw in the shared style, and return SVG text."""

    @functools.wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> str:
        text = io.StringIO()
        with _shared_style():
            draw(*args, **kwargs).savefig(text, format="svg", metadata={"Date": None, "Creator": None})
        svg = _PLACE.sub(r"\1", _INDENT.sub("><", text.getvalue()))
        return _STRAIGHT_PATH.sub(_short_path, svg[svg.index("<svg") :])

    return drawn


def _short_path(path: re.Match[str]) -> str:
    """Matplotlib writes six decimals of every corner, which would be most of a report's size."""
    parts, x, y = [], "", ""
    for command, to_x, to_y in re.findall(r"([MLz])(?: (\S+) (\S+))?", path[0]):
        if command == "z":
            parts.append(command)
            continue
        before_x, before_y, x, y = x, y, _short_number(to_x), _short_number(to_y)
        if command == "L" and x == before_x:
            parts.append(f"V{y}")
        elif command == "L" and y == before_y:
            parts.append(f"H{x}")
        else:
            parts.append(f"{command}{x} {y}")
    return "".join(parts)


@functools.lru_cache(maxsize=4096)
def _short_number(text: str) -> str:
    """As a PDF writes it, so that an issued report keeps the numbers of both once."""
    return f"{round(float(text), _DECIMALS):.10g}"


def matplotlib_figure(draw: Callable[[], str]) -> Figure:
    """The plot itself in place of its SVG. `draw` is an `as_svg` function with its arguments bound."""
    assert isinstance(draw, functools.partial)
    with _shared_style():
        figure: Figure = inspect.unwrap(draw.func)(*draw.args, **draw.keywords)
        figure.draw_without_rendering()  # ticks are made late, and must get the style too
    return figure


def new_plot(
    height: float, *, left: float = 0.6, bottom: float = 0.26, top: float = 0.26, right: float = 0.08
) -> tuple[Figure, Axes]:
    """Margins are in inches, and fixed: fitting them would double the time that a plot takes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, height))
    box = (left / WIDTH, bottom / height, 1 - (left + right) / WIDTH, 1 - (bottom + top) / height)
    return figure, figure.add_axes(box)


def swatch(colour: str) -> Artist:
    """A legend's sample of a filled area."""
    from matplotlib.patches import Patch

    return Patch(color=colour)


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]], columns: int | None = None) -> None:
    if not entries:
        return
    figure.legend(
        [handle for handle, _ in entries],
        [_LEGEND_WORDS.get()(one_line(label)) for _, label in entries],
        loc="upper right",
        ncols=columns or len(entries),
        borderaxespad=0.1,
        handlelength=1.5,
        handletextpad=0.5,
        columnspacing=1.3,
    )
