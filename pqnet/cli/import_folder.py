"""`pqnet import FOLDER`: its progress, and the table that it ends with."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import typer
from sqlalchemy import Engine

from pqnet.cli.common import err, out, print_json, progress
from pqnet.cli.listing import print_listing
from pqnet_central.reports.text import counted
from pqnet_central.services.folder_import import import_folder, watch_folder
from pqnet_central.services.folder_results import STATUSES, FileOutcome, FolderResult
from pqnet_schema.text import printable

_MOST_NAMED = 20


def run_folder(
    engine: Engine, paths: Sequence[Path], point: str | None, *, watch: bool, as_json: bool, **options: Any
) -> None:
    """Without `watch`, the exit status is 2 if a file was set aside."""
    result = FolderResult()
    with progress() as bar:
        task = bar.add_task("Importing", total=None)
        options["progress"] = lambda done, total: bar.update(
            task, completed=done, total=total, visible=done < total
        )
        if watch:
            with suppress(KeyboardInterrupt, SystemExit):
                _follow(watch_folder(engine, paths, point, **options), result)
        else:
            result = import_folder(engine, paths, point, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_result(result)
    if result.counts["set aside"] and not watch:
        raise typer.Exit(2)


def _follow(passes: Iterator[FolderResult], result: FolderResult) -> None:
    """A line for each file whose outcome is new."""
    for number, found in enumerate(passes):
        told = set(result.files)
        result.update(found)
        for each in found.files:
            if each not in told and each.status not in ("seen before", "ignored"):
                to = f" to {', '.join(each.points)}" if each.status == "imported" else ""
                line = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} {each.file}: {each.status}{to}. {_why(each)}"
                err.print(printable(line), soft_wrap=True)
        if not number:
            err.print("Watching for more files. Ctrl-C ends it.")


def _why(outcome: FileOutcome) -> str:
    return " ".join([outcome.reason, *outcome.warnings]).strip()


def _print_result(result: FolderResult) -> None:
    """What needs attention comes last, where it is seen. Files seen before are only counted."""
    points = {each.point: each for each in result.points}

    def row(each: FileOutcome) -> Sequence[object]:
        judged = [points[point] for point in each.points if point in points and each.status == "imported"]
        verdict = judged[0].verdict if len(judged) == 1 else None
        named = ", ".join(each.points) if len(each.points) < 4 else counted(len(each.points), "point")
        counts = each.import_id, each.records, each.events
        return each.file, named or None, each.status, *counts, verdict, _why(each)

    shown = [each for each in result.files if each.status != "seen before" or each.reason]
    if shown:
        shown.sort(key=lambda each: (STATUSES.index(each.status), bool(each.warnings)))
        titles = ("file", "point", "outcome", "import", "records", "events", "verdict", "why")
        print_listing(titles, map(row, shown))
    out.print(result.summary, style="bold")
    for each in result.points:
        if each.verdict is None:
            out.print(printable(f"{each.point}: {each.reason}"), style="yellow")
    if missing := result.without_files:
        more = f" and {len(missing) - _MOST_NAMED:,} more" * (len(missing) > _MOST_NAMED)
        out.print(printable(f"No file here is for: {', '.join(missing[:_MOST_NAMED])}{more}."))
    if reports := [path for each in result.points for path in each.reports]:
        out.print(f"{counted(len(reports), 'report file')} in {reports[0].parent}", soft_wrap=True)
