"""After any history of imports and corrections, the store is like a new one given only what still stands.

The new store never undoes, shifts, withdraws or renames anything: it gets other files, and the final ids.
"""

import random
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import pytest
from sqlalchemy import text

from pqnet_central.analysis.settings import with_settings
from pqnet_central.importers.options import checked_options
from pqnet_central.services import corrections, exclusions, moved_imports
from pqnet_central.services.importing import import_files, store_files
from pqnet_central.services.ingest import receive_batch, store_batch
from pqnet_central.services.judging import assess, update_assessment
from pqnet_central.services.point_ids import delete_point, rename_point
from pqnet_central.services.point_settings import set_point
from pqnet_central.store import timescale
from pqnet_central.store.database import connect
from pqnet_central.store.doubts import add_exclusion, load_context
from pqnet_central.store.events import load_events
from pqnet_central.store.network import store_network, store_points
from pqnet_central.store.outcomes import load_conflicts
from pqnet_central.store.points import get_point
from pqnet_central.store.records import load_records
from pqnet_central.store.tokens import authenticate, create_token
from pqnet_central.store.weeks import weeks_with_records
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import ALL_TIME, Span, Week
from tests.central.corrections.deliveries import KINDS, SUNDAY, File, Sent, at, batch

WEEKS = [Week.containing(SUNDAY), Week.containing(SUNDAY).shifted(1)]
ZONES = {"UTC": 0, "Europe/Warsaw": 60, "Europe/Istanbul": 180}  # minutes ahead of UTC in February
# A slip is a suspicion at the time of the import, and names imports by their numbers. test_slips.py has them.
SLIPS = ("wrong_point", "wrong_clock")


@dataclass
class Excluded:
    point: int
    span: Span
    id: int


@dataclass
class Setting:
    point: int
    values: dict
    start: datetime | None


class History:
    """Takes random steps on a real store, and keeps in `standing` what a new store would have to be given."""

    def __init__(self, engine, folder, seed):
        self.engine, self.folder, self.dice = engine, folder, random.Random(seed)
        self.ids, self.agents, self.zones = ["p0", "p1"], [None, None], ["UTC", "UTC"]
        self.standing, self.steps, self.done = [], [], Counter()
        self.kinds = [*self.dice.sample(KINDS, 4), "plain", "minutes"]
        for point in (0, 1):
            self.create(point)

    def create(self, point):
        with self.engine.begin() as connection:
            store_network(connection, Network(points=[Point(id=self.ids[point], nominal_voltage=230)]))
            secret = create_token(connection, [self.ids[point]]).secret
            self.agents[point] = self.ids[point], authenticate(connection, secret)

    def step(self):
        weights = {
            self.import_file: 36,
            self.undo: 14,
            self.send: 7,
            self.shift: 6,
            self.move: 4,
            self.withdraw: 8,
            self.exclude: 4,
            self.remove_exclusion: 3,
            self.rename: 3,
            self.set: 5,
            self.delete: 0.5,
        }
        while True:
            action = self.dice.choices(list(weights), list(weights.values()))[0]
            try:
                what = action(self.dice.choices([0, 1], [4, 1])[0])
            except InputError as error:  # which must have changed nothing
                assert "in conflict" in str(error) or "no records or events" in str(error), error
                what = "refused"
            if what:
                self.steps.append(f"{action.__name__}: {what}")
                self.done[action.__name__] += what != "refused"
                return

    def minutes(self, kind="plain"):
        first, length = 10 * self.dice.randrange(18, 48), 10 * self.dice.randrange(8, 20)
        if kind != "minutes":
            return list(range(first, first + length, 10))
        edges = [each.minutes[-1] + 1 for each in self.of(File) if each.kind == "minutes"]
        first = self.dice.choice([first + 4, first + 7, *edges[-2:]])
        return list(range(first, first // 10 * 10 + 30 + self.dice.choice([4, 7])))

    def of(self, kind):
        return [each for each in self.standing if isinstance(each, kind)]

    def pick(self, items):
        return self.dice.choice(items) if items else None

    def import_file(self, point):
        kind, site = (
            self.dice.choice([*self.kinds, "spool"]),
            self.dice.choices([point, 1 - point], [3, 1])[0],
        )
        file = File(point, kind, site, self.minutes(kind), f"file{len(self.steps)}.csv")
        if kind != "spool":
            file.options = {"interval": 600} if kind == "harmonics" else {}
            file.options |= self.dice.choice([{"timezone": "UTC"}, {}])
            file.options |= {"exclude": "works"} if kind == "bare" and self.dice.random() < 0.5 else {}
            file.ahead = ZONES[file.options.get("timezone", self.zones[point])]
        path, keep = file.write(self.folder, self.ids[point]), self.dice.random() < 0.85
        file.id = import_files(self.engine, path, self.ids[point], keep_stored=keep, **file.options).import_id
        path.unlink()
        self.standing.append(file)
        span = file.minutes[0], file.minutes[-1]
        return f"{file.id} {kind} of site {site} to {point}, {span} {file.options}"

    def send(self, point):
        sent, (agent_id, bearer) = Sent(point, point, self.minutes()), self.agents[point]
        items = batch(agent_id, point, sent.minutes)
        receive_batch(self.engine, bearer, items, items.records, items.events, datetime.now(UTC))
        self.standing.append(sent)
        return f"to {point}, {sent.minutes[0]} to {sent.minutes[-1]}"

    def undo(self, point):
        if file := self.pick(self.of(File)):
            corrections.undo_import(self.engine, file.id, "a slip")
            self.standing.remove(file)
            return file.id
        return None

    def redone(self, file, result, **changes):
        self.standing.remove(file)
        self.standing.append(replace(file, id=result.imports[0], **changes))
        return f"{file.id} as {result.imports[0]} {changes}"

    def shift(self, point):
        if not (file := self.pick([each for each in self.of(File) if each.kind != "spool"])):
            return None
        if self.dice.random() < 0.5 and "clock_offset" not in file.options:
            zone = self.dice.choice(list(ZONES))
            result = moved_imports.shift_import(self.engine, file.id, timezone=zone, keep_stored=True)
            return self.redone(file, result, options=file.options | {"timezone": zone}, ahead=ZONES[zone])
        by, earlier = self.dice.choice([-60, -10, 20]), file.options.get("clock_offset", 0)
        zone = next(name for name, ahead in ZONES.items() if ahead == file.ahead + earlier // 60)
        result = moved_imports.shift_import(self.engine, file.id, by=f"{by}min", keep_stored=True)
        options = file.options | {"clock_offset": earlier + 60 * by, "timezone": zone}
        return self.redone(file, result, options=options, ahead=file.ahead - by)

    def move(self, point):
        files = [
            each for each in self.of(File) if each.kind != "spool" and "clock_offset" not in each.options
        ]
        if file := self.pick(files):
            to = 1 - file.point
            result = moved_imports.move_import(self.engine, file.id, self.ids[to], "a slip", keep_stored=True)
            return self.redone(
                file, result, point=to, ahead=ZONES[file.options.get("timezone", self.zones[to])]
            )
        return None

    def withdraw(self, point):
        first = 10 * self.dice.randrange(10, 60)
        end = first + 10 * self.dice.randrange(1, 12)
        cut = [
            each.without(first, end) if isinstance(each, File | Sent) and each.point == point else each
            for each in self.standing
        ]
        if not all(map(can_be_cut, self.standing, cut)):
            return None
        corrections.withdraw_records(self.engine, self.ids[point], at(first), at(end), "a test")
        self.standing = cut
        return f"at {point}, {first} to {end}"

    def exclude(self, point):
        minutes = self.minutes()
        span = Span(at(minutes[0] + 3), at(minutes[3]))
        added = exclusions.add_exclusion(self.engine, self.ids[point], span.start, span.end, "a storm")
        if added.changes:
            self.standing.append(Excluded(point, span, added.exclusions[0].id))
        return f"at {point} {span}"

    def remove_exclusion(self, point):
        if excluded := self.pick(self.of(Excluded)):
            exclusions.remove_exclusion(self.engine, excluded.id, "it was no storm")
            self.standing.remove(excluded)
            return excluded.id
        return None

    def rename(self, point):
        new = f"p{point}-{len(self.steps)}"
        rename_point(self.engine, self.ids[point], new)
        self.ids[point] = new
        return new

    def set(self, point):
        values = self.dice.choice(
            [
                {"nominal_voltage": self.dice.choice([220, 230, 240])},
                {"rules": self.dice.choice(["turkey", "en50160"])},
                {"timezone": self.dice.choice(list(ZONES))},
            ]
        )
        start = None if "timezone" in values else self.dice.choice([None, at(360)])
        set_point(self.engine, self.ids[point], values, start=start)
        self.zones[point] = values.get("timezone", self.zones[point])
        self.standing.append(Setting(point, values, start))
        return f"at {point} {values} from {start}"

    def delete(self, point):
        delete_point(self.engine, self.ids[point], lambda question: None)
        self.standing = [each for each in self.standing if each.point != point]
        self.zones[point] = "UTC"
        self.create(point)
        return self.ids[point]

    def fill(self, connection):
        """Give a new store what stands."""
        store_network(connection, Network(points=[Point(id=each, nominal_voltage=230) for each in self.ids]))
        for each in self.standing:
            point = self.ids[each.point]
            if isinstance(each, File) and each.minutes:
                options = checked_options(each.options | {"point": point})
                store_files(connection, [each.write(self.folder, point)], options, keep_stored=True)
            elif isinstance(each, Sent):
                items = batch(point, each.site, each.minutes)
                store_batch(connection, items, items.records, items.events, datetime.now(UTC))
            elif isinstance(each, Excluded):
                add_exclusion(connection, point, each.span, "a storm")
            elif isinstance(each, Setting):
                span = each.start and Span(each.start, ALL_TIME.end)
                store_points(connection, [with_settings(get_point(connection, point), each.values, span)])


def can_be_cut(whole, cut):
    """Whether a file without the withdrawn rows is read as the whole one was, and raises the same doubts."""
    if cut == whole or not isinstance(whole, File) or (not cut.minutes and whole.kind != "bare"):
        return True
    if whole.kind in ("unread", "silent", "bare") or "clock_offset" in whole.options:
        return False
    steps = Counter(later - earlier for earlier, later in zip(cut.minutes, cut.minutes[1:], strict=False))
    return steps[1] >= 13 or steps[10] >= 3


def said(doubt):
    """A clock's correction skips a time that was withdrawn before it, but not a gap in the file."""
    return doubt.model_dump_json(exclude={"start", "end"} if doubt.kind == "corrected" else None)


def state(connection, point_id, judge):
    point, context = get_point(connection, point_id), load_context(connection, point_id)
    found = {
        "records": load_records(connection, point_id),
        "flags": context.flag_sources,
        "events": load_events(connection, point_id),
        "conflicts": sorted((c.start, c.kind, c.difference) for c in load_conflicts(connection, point_id)),
        "weeks": weeks_with_records(connection, point_id),
    }
    for week in WEEKS:
        result = judge(connection, point, week)
        found[week.label] = result.model_dump(
            include={"verdict", "coverage", "checks", "events", "basis", "verdict_without_exclusions"}
        ) | {
            "doubts": {said(each) for each in result.doubts if each.kind not in SLIPS},
            "excluded": sorted((each.start, each.end, each.reason) for each in result.excluded),
        }
    return found


def compress(engine):
    with engine.begin() as connection:
        for table in timescale.TABLES:
            connection.execute(text(f"SELECT compress_chunk(c) FROM show_chunks('{table}') c"))


@pytest.fixture(scope="module")
def new_store(databases):
    with databases.fresh() as url:
        engine = connect(url)
        yield engine
        engine.dispose()


def run(engine, new_store, folder, seed, steps, *, every, compressed=False):
    history = History(engine, folder, seed)
    for number in range(1, steps + 1):
        history.step()
        if compressed:
            compress(engine)
        if number % every:
            continue
        with engine.begin() as connection, new_store.connect() as fresh:
            history.fill(fresh)
            for point in history.ids:
                # The stored results, so that one which was not outdated shows.
                found, expected = state(connection, point, update_assessment), state(fresh, point, assess)
                for name in expected:
                    assert found[name] == expected[name], "\n".join([f"{name} of {point}:", *history.steps])
    return history


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 21))])
def test_the_store_judges_as_a_new_one_given_what_stands(engine, new_store, tmp_path, seed):
    history = run(engine, new_store, tmp_path, seed, 30, every=5)
    assert len(+history.done) >= 5


@pytest.mark.parametrize("seed", [101, *(pytest.param(n, marks=pytest.mark.long) for n in range(102, 107))])
def test_also_when_every_chunk_is_compressed_after_each_step(engine, new_store, tmp_path, seed):
    with engine.connect() as connection:
        if not (timescale.describe(connection) and timescale.describe(connection).compress_after):
            pytest.skip("this PostgreSQL cannot compress; PQNET_TEST_DATABASE_URL can name a TimescaleDB")
    history = run(engine, new_store, tmp_path, seed, 30, every=10, compressed=True)
    with engine.connect() as connection:
        chunks = connection.scalars(text("SELECT is_compressed FROM timescaledb_information.chunks")).all()
    assert chunks and all(chunks) and len(+history.done) >= 5
