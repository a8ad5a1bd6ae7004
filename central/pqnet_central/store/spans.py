"""A span of time for each of several points, as a table in a query."""

from collections.abc import Mapping

from pqnet_schema.periods import Span

SPANS = """unnest(CAST(:keys AS integer[]), CAST(:starts AS timestamptz[]), CAST(:ends AS timestamptz[]))
    AS s (key, since, until)"""


def span_parameters(spans: Mapping[int, Span]) -> dict[str, object]:
    """For `SPANS`, from the spans by their points' keys."""
    starts, ends = [span.start for span in spans.values()], [span.end for span in spans.values()]
    return {"keys": list(spans), "starts": starts, "ends": ends}
