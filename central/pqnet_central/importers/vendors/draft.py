"""A mapping file for the user to edit: what pqnet reads from a file, and the columns that it leaves."""

import json
from collections.abc import Iterator, Sequence

from pqnet_central.importers.column_keys import POWERS, Interpretation
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.vendors.headings import bracketed_unit
from pqnet_central.importers.vendors.layout import VendorLayout
from pqnet_schema.records import QUANTITIES

_EXAMPLE = '{ is = "u_rms_1", unit = "V" }'
Described = tuple[list[str], VendorLayout | None]  # a header, and its layout if it has a time column


def draft_mapping(tables: Sequence[Described], settled: dict[str, str], options: ImportOptions) -> str:
    """`settled` has the units that the numbers showed, by heading."""
    lines = [
        "# Edit this, and give it to `pqnet import --mapping`. A line that begins with # does nothing.",
        "# The names after `is` are the record CSV's: u_rms_1, pst_2, u_thd_3, u_h5_1, frequency, ...",
        *_settings(*tables[0], options),
        "",
        "[columns]",
    ]
    entries: dict[str, str] = {}
    for header, layout in tables:
        for index, heading in enumerate(header):
            if not heading or (layout and index in (*layout.times, *layout.flags)):
                continue
            if layout and index in layout.values:
                found = layout.values[index]
                entry = f"{_quoted(heading)} = {_target(heading, found, settled)}"
                known = found.unit or found.exact or heading in settled or layout.preset.watts
                if found.meaning.quantity in POWERS and not known:
                    unit = QUANTITIES[found.meaning.quantity].unit
                    target = _target(heading, found, {heading: f"k{unit}"})
                    entry = f"# {_quoted(heading)} = {target}  # UNIT NOT KNOWN: {unit} or k{unit}"
            else:
                why = layout.left.get(index) if layout else None
                entry = f"# {_quoted(heading)} = {_EXAMPLE}  # {f'left out: {why}' if why else 'NOT KNOWN'}"
            entries.setdefault(heading.strip("'").casefold(), entry)
    return "\n".join([*lines, *entries.values(), ""])


def _settings(header: list[str], layout: VendorLayout | None, options: ImportOptions) -> Iterator[str]:
    if layout is None:
        yield f"time = {_quoted(header[0])}  # a guess; add `date` if the date has its own column"
    else:
        for key, index in zip(("time", "date"), reversed(layout.times), strict=False):
            yield f"{key} = {_quoted(header[index])}"
    convention = layout and layout.convention
    stamps = options.stamps or (convention.stamps if convention and not convention.guessed else None)
    yield f'stamps = "{stamps}"' if stamps else '# stamps = "end"  # or "start": which end a time marks'
    for key in ("interval", "date_order", "decimal"):
        if value := getattr(options, key):
            yield f"{key} = {json.dumps(value)}"
    flags = {header[index]: mark for index, mark in layout.flags.items()} if layout else {}
    flag = next((name for name, mark in flags.items() if mark is None), None)
    yield f"flag = {_quoted(flag)}" if flag else '# flag = "Status"'
    if marks := ", ".join(f'{_quoted(name)} = "{mark}"' for name, mark in flags.items() if mark):
        yield f"marks = {{ {marks} }}"


def _target(heading: str, found: Interpretation, settled: dict[str, str]) -> str:
    meaning = found.meaning
    unit = found.unit or settled.get(heading, "")
    if found.exact or (found.unit and heading in settled):
        unit = settled.get(heading, QUANTITIES[meaning.quantity].unit)
    parts = {"is": meaning.column, "unit": unit * (unit != bracketed_unit(heading)), "wiring": meaning.wiring}
    return "{ " + ", ".join(f"{key} = {_quoted(value)}" for key, value in parts.items() if value) + " }"


def _quoted(text: str) -> str:
    """JSON's escapes are TOML's too."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
