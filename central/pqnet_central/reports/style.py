"""A utility's settings for its reports: their language, and its name and logo."""

import base64
import io
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from pqnet_central.reports.document import Document, Style
from pqnet_central.reports.text import one_line
from pqnet_central.reports.translation import ENGLISH, languages
from pqnet_schema.errors import InputError

# Every issued report keeps a copy, so it is cut down to what 14 mm of height need in print.
_LOGO_PIXELS = (480, 120)
_SVG_TO_PNG = (
    b"#set page(width: auto, height: auto, margin: 0pt, fill: none)\n"
    b'#image(bytes(sys.inputs.svg), format: "svg", height: 1in)'
)


def report_style(language: str | None = None, environment: Mapping[str, str] = os.environ) -> Style:
    """From `PQNET_REPORT_LANGUAGE` and the `PQNET_UTILITY_*` variables. A given `language` wins."""
    given = language or environment.get("PQNET_REPORT_LANGUAGE", "").strip() or ENGLISH
    code = given.lower().replace("-", "_").partition("_")[0]  # tr, tr-TR or tr_TR.UTF-8
    if code not in languages():
        setting = "the language" if language else "PQNET_REPORT_LANGUAGE"
        raise InputError(f"{setting} is {given!r}; choose from {', '.join(languages())}")
    path = environment.get("PQNET_UTILITY_LOGO", "").strip()
    try:
        logo = _logo(Path(path).expanduser().read_bytes()) if path else ""
    except OSError as error:
        raise InputError(f"PQNET_UTILITY_LOGO: cannot read {path}: {error.strerror}") from None
    return Style(code, one_line(environment.get("PQNET_UTILITY_NAME", "")).strip(), logo)


def styled(document: Document, style: Style | None = None) -> Document:
    """The document in this style; by default in that of the settings."""
    return replace(document, style=style or report_style())


@lru_cache(maxsize=1)
def _logo(content: bytes) -> str:
    """As a small PNG in base 64. An SVG is drawn too, so that no script or link in it reaches a reader."""
    import typst
    from PIL import Image, ImageOps

    try:
        if b"<svg" in content[:4096] and not content.startswith((b"\x89PNG", b"\xff\xd8")):
            svg = {"svg": content.decode("utf-8-sig")}
            content = typst.compile(_SVG_TO_PNG, sys_inputs=svg, format="png", ppi=_LOGO_PIXELS[1])
        with Image.open(io.BytesIO(content), formats=("PNG", "JPEG")) as opened:
            picture = ImageOps.exif_transpose(opened).convert("RGBA")
    except (OSError, ValueError, RuntimeError, Image.DecompressionBombError):
        raise InputError("PQNET_UTILITY_LOGO must name a PNG, JPEG or SVG file") from None
    picture.thumbnail(_LOGO_PIXELS)
    small = io.BytesIO()
    picture.quantize(256).save(small, "PNG", optimize=True)
    return base64.b64encode(small.getvalue()).decode()
