"""The fonts of a PDF, and the labels of plots that need more than DejaVu Sans."""

import logging
import os
import re
from functools import cache
from html import unescape
from pathlib import Path
from typing import Any

import typst

from pqnet_schema.errors import InputError

_LABEL = re.compile(r"<text\b([^>]*)>([^<]+)</text>")
_NUMBER = r"-?[\d.]+(?:e-?\d+)?"
_log = logging.getLogger(__name__)


def _dejavu_folder() -> Path:
    import matplotlib

    return Path(matplotlib.get_data_path(), "fonts", "ttf")


@cache
def _letters_of(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _beyond_dejavu(text: str) -> set[str]:
    known = _letters_of(str(_dejavu_folder() / "DejaVuSans.ttf"))
    return {each for each in set(text) if ord(each) not in known and each.isprintable()}


@cache
def _fonts(more: bool, folder: str) -> typst.Fonts:
    if folder and not Path(folder).is_dir():
        raise InputError(f"PQNET_FONT_DIR is {folder}, which is no folder")
    folders = [_dejavu_folder(), *([Path(folder)] if folder else [])]
    return typst.Fonts(include_system_fonts=more, font_paths=folders)


def fonts_for(text: str) -> typst.Fonts:
    """DejaVu comes with matplotlib. Other fonts take time to list, so only if `text` needs them."""
    if not (wanted := _beyond_dejavu(text)):
        return _fonts(False, "")
    fonts = _fonts(True, os.environ.get("PQNET_FONT_DIR", "").strip())
    # Matplotlib's "Last Resort" font has a box for every letter.
    paths = {font.path for font in fonts.fonts() if font.path and "LastResort" not in font.path}
    for path in sorted(paths):
        if not (wanted := {each for each in wanted if ord(each) not in _letters_of(path)}):
            return fonts
    _log.warning(
        "no installed font has %s, so the PDF shows boxes there; install the Noto fonts "
        "(Debian: fonts-noto-core and fonts-noto-cjk), or name a folder of fonts in PQNET_FONT_DIR",
        " ".join(sorted(wanted)[:5]),
    )
    return fonts


def lifted_labels(svg: str) -> tuple[str, list[dict[str, Any]]]:
    """The SVG without its labels in other fonts, and those labels, with lengths in parts of its width.

    Typst shapes the text of an SVG as if it were all in one script, which garbles Devanagari, Tamil and their
    kin. Its own text is shaped properly, so these labels are set on top of the picture.
    """
    box = re.search(rf'viewBox="0 0 ({_NUMBER}) ', svg)
    labels: list[dict[str, Any]] = []

    def lift(found: re.Match[str]) -> str:
        attributes, text = found[1], unescape(found[2])

        def given(pattern: str, default: str) -> str:
            return value[1] if (value := re.search(pattern, attributes)) else default

        place = re.search(rf'(?: x="|translate\()({_NUMBER})(?:" y="| )({_NUMBER})', attributes)
        if not (box and place and _beyond_dejavu(text)):
            return found[0]
        width = float(box[1])
        labels.append(
            {
                "text": text,
                "x": float(place[1]) / width,
                "y": float(place[2]) / width,
                "size": float(given(rf"({_NUMBER})px", "7")) / width,
                "angle": float(given(rf"rotate\(({_NUMBER})", "0")),
                "anchor": {"middle": 0.5, "end": 1}.get(given(r"text-anchor: (\w+)", ""), 0),
                "colour": given(r"fill: (#[0-9a-f]{6})", "#000000"),
                "bold": bool(re.search(r"\b700\b[ ;]|bold", attributes.partition('" ')[0])),
            }
        )
        return ""

    return _LABEL.sub(lift, svg), labels
