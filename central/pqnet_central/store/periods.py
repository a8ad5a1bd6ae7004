"""The stored weekly results of a month, a quarter or a year."""

from datetime import date

from sqlalchemy import Connection, text

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.store.work import Clock
from pqnet_schema.periods import CalendarPeriod, Week

# Most of a result is its harmonic orders. Only the worst of them are read, which `headline` names.
_RESULTS = text("""
SELECT a.monday, CAST((stored.result - 'checks') || jsonb_build_object('checks', jsonb_path_query_array(
    stored.result,
    '$.checks[*] ? (!(@.quantity starts with "u_h" || @.quantity starts with "i_h")
                   || @.quantity == $worst[*])',
    jsonb_build_object('worst', jsonb_path_query_array(a.headline, '$.*.quantity'))
)) AS text)
FROM assessment a
JOIN assessment_revision stored USING (point_key, monday, revision)
WHERE a.point_key = (SELECT key FROM point WHERE id = :point) AND a.monday BETWEEN :first AND :last
""")

_WEEKS = text("""
SELECT monday, count(*), sum(revision), max(ends_at) <= :closed_until AND NOT bool_or(provisional)
FROM assessment GROUP BY monday
""")


def load_period_results(
    connection: Connection, point_id: str, period: CalendarPeriod
) -> dict[Week, Assessment]:
    """The latest stored results, without the checks of harmonic orders other than the worst."""
    weeks = period.weeks
    values = {"point": point_id, "first": weeks[0].first_day, "last": weeks[-1].first_day}
    rows = connection.execute(_RESULTS, values)
    return {Week(monday): Assessment.model_validate_json(document) for monday, document in rows}


def closed_results(connection: Connection, clock: Clock) -> dict[date, tuple[int, int] | None]:
    """For each week with results: how many, and the sum of their revisions. None while one is not final."""
    rows = connection.execute(_WEEKS, {"closed_until": clock.closed_until})
    return {monday: (count, revisions) if closed else None for monday, count, revisions, closed in rows}
