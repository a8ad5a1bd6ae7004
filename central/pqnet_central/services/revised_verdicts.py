"""What a correction did, and the verdicts that it changed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection

from pqnet_central.analysis.compliance.names import VERDICT_WORDS
from pqnet_central.analysis.compliance.results import Verdict
from pqnet_central.services.judging import store_if_outdated
from pqnet_central.store.assessments import load_assessment
from pqnet_central.store.weeks import weeks_in
from pqnet_central.store.work import current_clock
from pqnet_schema.json_values import json_values
from pqnet_schema.periods import Span


@dataclass(frozen=True)
class RevisedVerdict:
    point: str
    week: str
    before: Verdict
    verdict: Verdict
    revision: int | None
    """None while the week is still running."""

    @property
    def line(self) -> str:
        was = "as before" if self.before == self.verdict else f"was {VERDICT_WORDS[self.before]}"
        revision = f", as revision {self.revision}" if self.revision else ""
        return f"{self.point}, {self.week}: {VERDICT_WORDS[self.verdict]} ({was}){revision}."


@dataclass
class Correction:
    """`changes` are the sentences that went into the audit trail."""

    changes: list[str] = field(default_factory=list)
    verdicts: list[RevisedVerdict] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    imports: list[int] = field(default_factory=list)
    """The new imports that take the place of shifted or moved ones."""

    @property
    def lines(self) -> list[str]:
        return [*self.changes, *(each.line for each in self.verdicts), *self.warnings]

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return json_values(vars(self))


def revise_verdicts(connection: Connection, point_id: str, spans: Iterable[Span]) -> list[RevisedVerdict]:
    """Judge again the weeks in `spans` that have a result, so that none outlives what it was made from."""
    revised, clock = [], current_clock()
    for week in sorted({week for span in spans for week in weeks_in(connection, point_id, span)}):
        before = load_assessment(connection, point_id, week.first_day)
        after = before and store_if_outdated(connection, point_id, week, clock)
        if before and after and (before.revision, before.verdict) != (after.revision, after.verdict):
            revised.append(
                RevisedVerdict(point_id, week.label, before.verdict, after.verdict, after.revision)
            )
    return revised
