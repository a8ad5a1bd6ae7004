"""A document as bytes and back, with nothing drawn yet.

The bytes are JSON, compressed with xz. A plot is kept as the name of its function and its arguments, and a
table column by column, so that values which are both plotted and listed take their room once. Stores hold
these bytes for years: the classes and functions named here may gain optional fields, but lose none.
"""

import json
import lzma
from collections.abc import Callable, Mapping
from dataclasses import fields
from datetime import datetime, tzinfo
from functools import partial
from typing import Any, get_args

import numpy as np

from pqnet_central.analysis.dip_curves import ToleranceCurve
from pqnet_central.analysis.dips import Disturbance
from pqnet_central.reports.document import Block, Cell, Column, Document, Figure, Section, Style, Table, Tile
from pqnet_central.reports.figures.bars import spectrum_plot
from pqnet_central.reports.figures.timelines import PlottedSeries, TimeAxis, time_plot
from pqnet_central.reports.figures.tolerance import tolerance_plot
from pqnet_schema.zones import time_zone

_PARTS = (Document, Section, *get_args(Block), Cell, Column, Tile, PlottedSeries, TimeAxis, ToleranceCurve)
_CLASSES: dict[str, Any] = {each.__name__: each for each in (*_PARTS, Style, Disturbance)}
_PLOTS: dict[str, Callable[..., str]] = {
    "time_plot": time_plot,
    "spectrum_plot": spectrum_plot,
    "tolerance_plot": tolerance_plot,
}
_PLOT_NAMES = {function: name for name, function in _PLOTS.items()}
_EFFORT = 2  # of xz; its window of 2 MB holds a whole report


def freeze(document: Document) -> bytes:
    return lzma.compress(json.dumps(_plain(document), separators=(",", ":")).encode(), preset=_EFFORT)


def thaw(data: bytes) -> Document:
    document: Document = json.loads(lzma.decompress(data), object_hook=_rebuilt)
    return document


def _plain(value: Any) -> Any:
    """Every JSON object has one key, which says what it stands for."""
    match value:
        case None | str() | int() | float():
            return value
        case list() | tuple():
            return [_plain(each) for each in value]
        case np.ndarray():
            return {"array": [value.dtype.name, value.tolist()]}
        case np.generic():
            return value.item()
        case datetime():
            return {"time": value.isoformat()}
        case tzinfo():
            return {"zone": str(value)}
        case Mapping():
            return {"mapping": _plain(list(value.items()))}
        case Disturbance():
            own = dict(value)
        case _:
            own = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Table):
        own["rows"] = list(zip(*value.rows, strict=True))
    pairs = [[name, _plain(each)] for name, each in own.items() if name != "draw"]
    if isinstance(value, Figure):
        pairs.append(["draw", _plain_drawing(value)])
    return {_CLASSES[type(value).__name__].__name__: pairs}


def _plain_drawing(figure: Figure) -> Any:
    draw = figure.draw
    if isinstance(draw, partial) and draw.func in _PLOT_NAMES:
        return {"plot": [_PLOT_NAMES[draw.func], _plain(draw.args), _plain(draw.keywords)]}
    return {"svg": figure.svg}


def _rebuilt(tagged: dict[str, Any]) -> Any:
    [(kind, content)] = tagged.items()
    match kind:
        case "array":
            return np.array(content[1], dtype=content[0])
        case "time":
            return datetime.fromisoformat(content)
        case "zone":
            return time_zone(content)
        case "mapping":
            return dict(content)
        case "plot":
            return partial(_PLOTS[content[0]], *content[1], **content[2])
        case "svg":
            return partial(str, content)
    own = dict(content)
    if kind == "Table":
        own["rows"] = list(zip(*own["rows"], strict=True))
    return _CLASSES[kind](**own)
