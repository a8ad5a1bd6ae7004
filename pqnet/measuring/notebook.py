"""Shows a measurement in a notebook."""

from collections.abc import Sequence
from html import escape

from pqnet.measuring.sections import Sections, SentenceList, TextRows, heading, sections
from pqnet_edge.meter.measurement import Measurement


def measurement_html(measurement: Measurement) -> str:
    return as_html(heading(measurement), sections(measurement))


def as_html(lines: Sequence[str], parts: Sections) -> str:
    """The first of `lines` is the title. The classes keep a notebook from reading `$` as mathematics."""
    title, *rest = map(escape, lines)
    body = "".join(_table(part) if isinstance(part, TextRows) else _list(part) for part in parts)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{title}</h4><p>{"<br>".join(rest)}</p>{body}</div>'
    )


def _list(part: SentenceList) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in part.sentences)
    return f"<p><strong>{escape(part.title)}</strong></p><ul>{items}</ul>" if items else ""


def _table(table: TextRows) -> str:
    if not table.rows:
        return ""
    sides = ["right" if each.startswith(">") else "left" for each in table.headings]

    def row(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + "".join(
                f'<{tag} style="text-align:{side};white-space:pre;padding:.2em .6em">{escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=False)
            )
            + "</tr>"
        )

    shown = table.rows[: table.most]
    head = row("th", [each.removeprefix(">") for each in table.headings])
    body = "".join(row("td", cells) for cells in shown)
    more = len(table.rows) - len(shown)
    note = f"<p>… and {more} more; <code>to_dict()</code> lists all.</p>" if more else ""
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>{note}"
