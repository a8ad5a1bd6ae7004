"""The stored weekly results of a month, a quarter or a year."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection, text

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.periods import JudgedWeek
from pqnet_schema.periods import CalendarPeriod, Week

# Most of a result is its checks, so only some are read. `headline` has the margins.
_RESULTS = text("""
SELECT a.monday, a.worst_quantity, a.worst_margin_percent, a.headline, CAST(jsonb_set(
    whole.result - 'checks', '{checks}', jsonb_path_query_array(
        whole.result, 'strict $.checks[*] ? (@.quantity == $wanted[*])',
        jsonb_build_object('wanted', CAST(:quantities AS text[]))
    )
) AS text)
FROM assessment a
JOIN assessment_revision stored USING (point_key, monday, revision)
CROSS JOIN LATERAL (SELECT stored.result #> '{}' AS result OFFSET 0) whole  -- decompressed once
WHERE a.point_key = (SELECT key FROM point WHERE id = :point) AND a.monday BETWEEN :first AND :last
""")

# It reads only the index assessment_standing, since the scheduler asks every minute.
_WEEKS = text("""
SELECT monday, count(*), sum(revision), NOT bool_or(provisional)
FROM assessment GROUP BY monday
""")


def load_period_results(
    connection: Connection, point_id: str, period: CalendarPeriod, quantities: Sequence[str] = ("frequency",)
) -> dict[Week, JudgedWeek]:
    """The latest stored results, with only the checks of `quantities`."""
    weeks = period.weeks
    values = {"point": point_id, "first": weeks[0].first_day, "last": weeks[-1].first_day}
    return {
        Week(monday): JudgedWeek(
            Assessment.model_validate_json(document),
            worst,
            margin,
            {name: check["margin_percent"] for name, check in headline.items()},
        )
        for monday, worst, margin, headline, document in connection.execute(
            _RESULTS, values | {"quantities": list(quantities)}
        )
    }


def closed_results(connection: Connection) -> dict[date, tuple[int, int] | None]:
    """For each week with results: how many, and the sum of their revisions. None while one is not final."""
    rows = connection.execute(_WEEKS)
    return {monday: (count, revisions) if closed else None for monday, count, revisions, closed in rows}
