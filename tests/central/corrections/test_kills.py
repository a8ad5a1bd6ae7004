"""A kill in the middle of a correction leaves all of it or none."""

import pytest
from sqlalchemy import event, text

from pqnet_central.services import corrections, exclusions, moved_imports
from pqnet_central.services.point_ids import delete_point, rename_point
from pqnet_central.services.point_settings import set_point
from pqnet_central.store.database import DATABASE_DOWN, connect
from pqnet_schema.db.migrate import declared_tables
from tests.central.corrections.stores import add_points, load, table
from tests.support import eventually

HOUR = ("2026-02-02T00:30", "2026-02-02T01:30")
CHANGES = {
    "import": lambda engine, path: load(engine, path, "b"),
    "undo": lambda engine, path: corrections.undo_import(engine, 1, "x"),
    "shift": lambda engine, path: moved_imports.shift_import(engine, [1, 2], by="-1h"),
    "move": lambda engine, path: moved_imports.move_import(engine, 2, "b", "x"),
    "confirm": lambda engine, path: corrections.confirm_import(engine, 2, "x"),
    "withdraw": lambda engine, path: corrections.withdraw_records(engine, "a", *HOUR, "x"),
    "exclude add": lambda engine, path: exclusions.add_exclusion(engine, "a", *HOUR, "y"),
    "exclude remove": lambda engine, path: exclusions.remove_exclusion(engine, 1, "x"),
    "set": lambda engine, path: set_point(engine, "a", {"nominal_voltage": 200}),
    "rename": lambda engine, path: rename_point(engine, "a", "c"),
    "delete": lambda engine, path: delete_point(engine, "a", lambda question: None),
}


@pytest.fixture
def path(engine, tmp_path):
    add_points(engine, "a", "b")
    load(engine, table(tmp_path, {"U1 [V]": [230 + each for each in range(12)]}), "a")
    load(engine, path := table(tmp_path, {"Pst L1": [each / 5 for each in range(1, 19)]}), "a")
    exclusions.add_exclusion(engine, "a", *HOUR, "x")
    return path


def everything(engine):
    rows = "SELECT '{0}', md5(string_agg(t::text, '' ORDER BY t::text)) FROM {0} t"
    with engine.connect() as connection:
        return dict(
            connection.execute(text(" UNION ".join(map(rows.format, declared_tables().tables)))).all()
        )


@pytest.mark.parametrize(
    "name", ["undo", *(pytest.param(each, marks=pytest.mark.long) for each in CHANGES if each != "undo")]
)
def test_losing_the_connection_at_any_stage_changes_nothing(engine, database_url, path, name):
    """It is cut at ever later statements, and at last just before the first commit of anything written."""
    before, victim, left = everything(engine), connect(database_url), [0]

    def cut(connection, last=False):
        left[0] -= 1
        driver = connection.connection.driver_connection
        if left[0] == 0 or (last and driver.execute("SELECT pg_current_xact_id_if_assigned()").fetchone()[0]):
            left[0] = 10**6 * last
            driver.close()

    def cut_commit(connection):
        cut(connection, last=True)

    event.listen(victim, "before_cursor_execute", lambda connection, *_: cut(connection))
    event.listen(victim, "commit", cut_commit)
    for statements in (round(1.7**step) for step in range(3, 20)):
        left[0] = statements
        with pytest.raises(DATABASE_DOWN):
            CHANGES[name](victim, path)
        assert everything(engine) == before
        if left[0] > 0:
            break
    event.remove(victim, "commit", cut_commit)
    commits = []
    event.listen(victim, "commit", commits.append)
    CHANGES[name](victim, path)
    victim.dispose()
    assert len(commits) == 1 and everything(engine)["audit"] != before["audit"]


@pytest.mark.parametrize(
    "command",
    [
        "imports undo 1 --reason x --yes",
        pytest.param("imports shift 1 2 --by 1h", marks=pytest.mark.long),
        pytest.param(
            "withdraw --point a --from 2026-02-02 --to 2026-02-03 --reason x -y", marks=pytest.mark.long
        ),
    ],
)
def test_a_command_killed_at_its_last_step_has_changed_nothing(pqnet, engine, path, command):
    before = everything(engine)
    waiting = text("SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'assessment'::regclass")
    with engine.begin() as connection:
        connection.execute(text("LOCK TABLE assessment IN SHARE MODE"))  # the new verdict is stored last
        process = pqnet.start(*command.split())
        eventually(lambda: connection.scalar(waiting))
        process.kill()
        process.wait()
    assert everything(engine) == before
    pqnet(*command.split())
    assert everything(engine)["record"] != before["record"]
