"""Writing a document to files."""

from collections.abc import Sequence
from pathlib import Path

from pqnet_central.reports.document import Document
from pqnet_central.reports.html import to_html
from pqnet_central.reports.localised import localised
from pqnet_central.reports.pdf import to_pdf
from pqnet_central.reports.spreadsheets import to_csv, to_xlsx
from pqnet_central.reports.text import file_name_part
from pqnet_schema.errors import InputError
from pqnet_schema.files import whole_file
from pqnet_schema.periods import CalendarPeriod, Week

MEDIA_TYPES = {
    "html": "text/html",
    "pdf": "application/pdf",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "csv": "text/csv",
}
FORMATS = tuple(MEDIA_TYPES)


def render_files(document: Document, stem: str, formats: Sequence[str] = FORMATS) -> dict[str, bytes]:
    """File names and their content, in the document's language. CSV is one file a table."""
    document, files = localised(document), {}
    if "html" in formats:
        files[f"{stem}.html"] = to_html(document).encode()
    if "pdf" in formats:
        files[f"{stem}.pdf"] = to_pdf(document)
    if "xlsx" in formats:
        files[f"{stem}.xlsx"] = to_xlsx(document)
    if "csv" in formats:
        stamps = "; ".join(document.stamps)
        files |= {f"{stem}-{table.name}.csv": to_csv(table, stamps) for table in document.tables}
    return files


def chosen_formats(output: Path, formats: Sequence[str] | None) -> Sequence[str]:
    """The formats that `output` and `formats` ask for together; all of them if neither does."""
    asked = [each.strip().lower().lstrip(".") for group in formats or () for each in group.split(",")]
    for each in asked:
        if each not in FORMATS:
            raise InputError(f"{each!r} is not a report format; choose from {', '.join(FORMATS)}")
    named = _named_format(output)
    if named and set(asked) - {named}:
        raise InputError(f"{output} names one {named.upper()} file; give a folder to get other formats")
    return [named] if named else asked or FORMATS


def _named_format(output: Path) -> str | None:
    suffix = output.suffix.lower().lstrip(".")
    if output.is_dir():
        return None
    if suffix in ("doc", "docx", "xls", "ods", "odt", "txt", "json", "png", "svg", "md", "zip"):
        raise InputError(f"cannot write {output}: reports come as {', '.join(FORMATS)}")
    return "html" if suffix == "htm" else suffix if suffix in FORMATS else None


def write_document(
    document: Document, output: Path, stem: str, formats: Sequence[str] | None = None
) -> list[Path]:
    """Write `stem`.* into the folder `output`, or write the one file that `output` names.

    A named CSV file gets the first table. Everything is rendered before anything is written.
    """
    files = render_files(document, stem, chosen_formats(output, formats))
    if not _named_format(output):
        return [_write(output / name, content) for name, content in files.items()]
    if not files:
        raise InputError(f"cannot write {output}: this report has no table")
    return [_write(output, next(iter(files.values())))]


def _write(path: Path, content: bytes) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"cannot write into {path.parent}: it is not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with whole_file(path) as file:
        file.write(content)
    return path


def report_stem(point: str | None, week: Week | CalendarPeriod, revision: int | None = None) -> str:
    """The name that a report's files share."""
    whose = "network" if point is None else f"point-{file_name_part(point)}"
    label = week.label.replace(":", "")  # Windows allows no colon in a name
    return f"{whose}-{label}" + (f"-revision-{revision}" if revision and revision > 1 else "")
