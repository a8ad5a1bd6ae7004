from datetime import UTC, datetime

import pytest

from pqnet_central.services.assessment import update_assessment
from pqnet_central.services.events import annotate_event
from pqnet_central.services.report_revisions import issue_report
from pqnet_central.store.doubts import add_exclusion
from pqnet_central.store.points import load_points
from pqnet_central.store.tokens import create_token
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.periods import Span
from pqnet_schema.wire import Heartbeat
from tests.central.pages.customers import DIP_START, HOSTILE, OTHER, fill
from tests.central.reports.browser import chromium
from tests.central.reports.samples import WEEK, at
from tests.centre import running_centre


@pytest.fixture(scope="session")
def workbench(databases, tmp_path_factory):
    """A running centre with the two customers. Tests leave its data as it is."""
    with running_centre(databases, tmp_path_factory.mktemp("workbench")) as centre:
        with centre.engine.begin() as connection:
            fill(connection)
            add_exclusion(connection, "mill", Span(at(800), at(850)), HOSTILE)
            add_exclusion(connection, OTHER, Span(at(800), at(850)), "Work at zebra yard")
            for point in load_points(connection):
                update_assessment(connection, point, WEEK)
            agent = create_token(connection, ["mill", OTHER]).secret
        for point in ("mill", OTHER):
            beat = Heartbeat(sent_at=datetime.now(UTC), version="1.0", problem=f"no signal at {OTHER}")
            centre.post(point, agent, heartbeat=beat).raise_for_status()
        annotate_event(
            centre.engine, "mill", DIP_START, cause="Zebra furnace", note=f"{OTHER} {HOSTILE}", incident=True
        )
        for point in ("mill", OTHER, None):
            issue_report(centre.engine, Work(WEEK.first_day, point), current_clock(), None)
        yield centre


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser
