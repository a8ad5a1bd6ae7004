"""The services' results as a notebook shows them. The words, tables and plots are those of the reports."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from pqnet.interface.figures import for_notebook
from pqnet_central.analysis.compliance.names import quantity_title
from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.periods import PeriodResult
from pqnet_central.reports.document import Block, Bullets, Callout, Cell, Column, Figure, Table, Tiles, Value
from pqnet_central.reports.figures.bars import ranking_plot
from pqnet_central.reports.figures.canvas import matplotlib_figure
from pqnet_central.reports.html import template_environment
from pqnet_central.reports.network.sources import sources_callout, sources_section, warning_blocks
from pqnet_central.reports.period import period_document
from pqnet_central.reports.survey import survey_document
from pqnet_central.reports.text import counted
from pqnet_central.reports.wording import (
    VERDICTS,
    decimals_for,
    limit_used_cell,
    no_link,
    stamps,
    statistic_label,
    verdict_cell,
)
from pqnet_central.services.assessment import Verdicts
from pqnet_central.services.folder_results import FolderResult
from pqnet_central.services.importing import ImportResult
from pqnet_central.services.location import LocatedWeek
from pqnet_central.services.network import NetworkChanges
from pqnet_central.services.periods import PeriodVerdicts
from pqnet_central.services.point_reports import PointReports
from pqnet_central.services.reporting import WrittenReport
from pqnet_central.services.survey import SurveyResult
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    import matplotlib.figure
    from pandas import DataFrame

_MOST_POINTS, _MOST_BARS = 10, 30
# The classes keep a notebook from reading a `$` in a name as mathematics.
_FRAGMENT = (
    '{% from "blocks.html" import show %}<div class="tex2jax_ignore mathjax_ignore">'
    "{% for block in blocks %}{{ show(block, none) }}{% endfor %}</div>"
)


class _ServiceResult(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


_Of = TypeVar("_Of", bound=_ServiceResult)


class Result(Generic[_Of]):
    """What a method of `Store` returns. A notebook shows it as words and tables."""

    def __init__(self, result: _Of) -> None:
        self._result = result

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._result if hasattr(self._result, name) else self._subject(), name)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return self._result.to_dict()

    def plot(self, title: str | None = None) -> "matplotlib.figure.Figure":
        """Draw the result's main plot, or the one whose title begins with `title`."""
        figures = [block for block in self._blocks() if isinstance(block, Figure)]
        for figure in figures:
            if figure.title.startswith(title or ""):
                return for_notebook(matplotlib_figure(figure.draw), dpi=140)
        titles = "; ".join(figure.title for figure in figures)
        raise InputError(
            f"there is no such plot; choose from: {titles}" if figures else "there is nothing to plot"
        )

    def _subject(self) -> object:
        """The part of the result whose attributes are offered too."""
        return self._result

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        blocks = [block for block in self._blocks() if not isinstance(block, Figure | Tiles)]
        return template_environment().from_string(_FRAGMENT).render(blocks=blocks)

    def __repr__(self) -> str:
        lines: list[str] = []
        for block in self._blocks():
            if isinstance(block, Callout):
                lines += [block.headline, *block.lines]
            elif isinstance(block, Bullets):
                lines += block.items
        return "\n".join(lines)


class LoadedNetwork(Result[NetworkChanges]):
    """What `Store.load_network` changed; `notes` say what had to be assumed."""

    def _blocks(self) -> list[Block]:
        headline = "Dry run" if self._result.settings.dry_run else "Network loaded"
        return [Callout("neutral", headline, self._result.lines), Bullets(self._result.notes)]


class _InLines(_ServiceResult, Protocol):
    @property
    def lines(self) -> list[str]: ...


class Listing(Result[_InLines]):
    """A change to a point, its history, or issued reports. `lines` are what the command prints."""

    def _blocks(self) -> list[Block]:
        return [Bullets([*self._result.lines, *getattr(self._result, "notes", ())])]


class ImportedFiles(Result[ImportResult]):
    """What `Store.import_files` stored, and the verdicts; `notes` say what was assumed or left out."""

    def _blocks(self) -> list[Block]:
        result = self._result
        headline = "Preview: nothing was stored" if result.preview else "Imported"
        lines = [
            f"{each.point.id}: {counted(each.records['stored'], 'new record')}" for each in result.points
        ]
        verdicts = _verdict_blocks([each.assessment for each in result.weeks])
        return [Callout("neutral", headline, lines), Bullets(result.notes), *verdicts]


class ImportedFolder(Result[FolderResult]):
    """What became of each of a folder's `files`, and the verdicts of its `points`."""

    def to_frame(self) -> "DataFrame":
        """A row for each file."""
        import pandas as pd

        return pd.DataFrame(self.to_dict()["files"])

    def _blocks(self) -> list[Block]:
        return [Callout("neutral", self._result.summary, []), Bullets(self._result.notes)]


class JudgedPoints(Result[Verdicts]):
    """The verdicts of `Store.assess`. Iterate over it, or index it by a point's id, for each assessment.

    An assessment has `verdict`, `reason`, `coverage`, `checks` and `notes`. For one point, so has this.
    """

    def __iter__(self) -> Iterator[Assessment]:
        return iter(self._result)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, point: str | int) -> Assessment:
        return list(self)[point] if isinstance(point, int) else {each.point: each for each in self}[point]

    def to_frame(self) -> "DataFrame":
        """A row for each check of each point."""
        import pandas as pd

        return pd.DataFrame(
            {"point": each.point, **check.model_dump()} for each in self for check in each.checks
        )

    def _subject(self) -> object:
        return self[0] if len(self) == 1 else self._result

    def _blocks(self) -> list[Block]:
        return [*_verdict_blocks(list(self)), Bullets(self._result.notes)]


class JudgedPeriod(Result[PeriodVerdicts]):
    """The verdicts of `Store.assess` for a period. Iterate over it, or index it by a point's id.

    Each has `verdict`, `reason`, `weeks`, `weeks_passed_percent` and more. For one point, so has this.
    """

    def __iter__(self) -> Iterator[PeriodResult]:
        return iter(self._result)

    def __len__(self) -> int:
        return len(self._result.points)

    def __getitem__(self, point: str | int) -> PeriodResult:
        return list(self)[point] if isinstance(point, int) else {each.point: each for each in self}[point]

    def to_frame(self) -> "DataFrame":
        """A row for each week of each point."""
        import pandas as pd

        return pd.DataFrame(
            {"point": each.point, **week.model_dump()} for each in self for week in each.weeks
        )

    def _subject(self) -> object:
        return self[0] if len(self) == 1 else self._result

    def _blocks(self) -> list[Block]:
        period, points = self._result.period, self._result.points
        document = period_document(period, points, datetime.now(UTC), of_point=len(points) == 1)
        return [Bullets(document.stamps), *document.blocks]


class LocatedSources(Result[LocatedWeek]):
    """The result of `Store.locate`, with the JSON's fields as attributes: `outcome`, `sources` and so on."""

    def to_frame(self) -> "DataFrame":
        """Each source's share (0 to 1) of each point's flicker: a row for a point, a column for a source."""
        import pandas as pd

        shares = {source.number: source.shares for source in self._result.location.sources}
        return pd.DataFrame(shares).rename_axis(index="point", columns="source")

    def _subject(self) -> object:
        return self._result.location

    def _blocks(self) -> list[Block]:
        location = self._result.location
        details = sources_section(location, UTC, no_link).blocks
        return [
            Bullets(stamps(location.simulated)),
            sources_callout(location),
            *warning_blocks(location),
            *details,
        ]


class SurveyedPoints(Result[SurveyResult]):
    """The result of `Store.survey`, with the JSON's fields as attributes: `points`, `stations` and so on."""

    def _subject(self) -> object:
        return self._result.survey

    def _blocks(self) -> list[Block]:
        document = survey_document(self._result.survey)
        return [Bullets(document.stamps), *document.blocks]


class ReportFiles(Result[WrittenReport]):
    """The `files` that `Store.report` wrote, and the state of their `mail`."""

    def _blocks(self) -> list[Block]:
        files = [str(path) for path in self._result.files]
        return [Callout("neutral", "Report written", files), Bullets(self._result.notes)]


class PointReportFiles(Result[PointReports]):
    """The `files` that `Store.report_every_point` wrote, by point."""

    def _blocks(self) -> list[Block]:
        headline = f"Reports written for {counted(len(self._result.files), 'point')}"
        return [Callout("neutral", headline, []), Bullets(self._result.notes)]


def _verdict_blocks(assessments: Sequence[Assessment]) -> list[Block]:
    """Each point in full, or a row for each if they are many."""
    if len(assessments) > _MOST_POINTS:
        rows: list[list[Cell | Value]] = [
            [each.point, verdict_cell(each.verdict), " ".join([each.reason, *each.notes])]
            for each in assessments
        ]
        columns = [Column("Point"), Column("Verdict"), Column("Why")]
        verdicts = [each.verdict for each in assessments]
        counts = [
            f"{words}: {verdicts.count(key)}" for key, (words, _) in VERDICTS.items() if key in verdicts
        ]
        blocks: list[Block] = [Callout("neutral", "Verdicts", counts), Table("verdicts", "", columns, rows)]
    else:
        blocks = [block for each in assessments for block in _point_blocks(each)]
    return blocks + _limits_figure(assessments)


def _point_blocks(assessment: Assessment) -> list[Block]:
    words, tone = VERDICTS[assessment.verdict]
    rows: list[list[Cell | Value]] = [
        [
            check.title + f" ({check.unit})" * bool(check.unit),
            statistic_label(check.statistic),
            Cell(check.value, decimals=decimals_for(check.value, check.unit, check.limit)),
            check.limit,
            limit_used_cell(check.margin_percent, check.verdict),
            verdict_cell(check.verdict),
        ]
        for check in (each.as_summary() for each in assessment.worst_by_family.values())
    ]
    columns = [Column("Worst check"), Column("Percentile"), Column("Value", 2), Column("Limit", 2)]
    columns += [Column("Limit used (%)", 0), Column("Verdict")]
    notes = [*stamps(assessment.simulated, assessment.provisional, assessment.revision), *assessment.notes]
    callout = Callout(tone, f"{assessment.point}: {words}", [assessment.reason])
    return [callout, Bullets(notes), Table("checks", "", columns, rows)]


def _limits_figure(assessments: Sequence[Assessment]) -> list[Block]:
    """For one point a bar for each quantity; for more, each point's worst check."""
    if len(assessments) == 1:
        checks = [(quantity_title(name), check) for name, check in assessments[0].worst_by_family.items()]
    else:
        checks = [(each.point, each.worst) for each in assessments if each.worst]
    bars = [
        (name, 100 - check.margin_percent, f"{check.title}: {VERDICTS[check.verdict][0].lower()}")
        for name, check in checks
        if check.margin_percent is not None
    ]
    worst = sorted(bars, key=lambda bar: -bar[1])[:_MOST_BARS]
    draw = partial(ranking_plot, worst, "Limit used (%)", ("Limit", 100))
    return [Figure("How near the limits", draw)] if worst else []
