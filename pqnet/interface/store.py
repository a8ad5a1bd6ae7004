"""A store of records, as a program or a notebook uses it."""

import inspect
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from pqnet.embedded import database_errors, open_services
from pqnet.interface import results
from pqnet_central.services import corrections, exclusions, moved_imports
from pqnet_central.services.alerts.sending import list_alerts
from pqnet_central.services.assessment import assess_points
from pqnet_central.services.audit import audit_trail
from pqnet_central.services.events import find_events
from pqnet_central.services.exporting import export_point
from pqnet_central.services.folder_import import as_paths, import_folder, needs_sorting
from pqnet_central.services.importing import import_files
from pqnet_central.services.location import locate_sources
from pqnet_central.services.network import load_network_file
from pqnet_central.services.options import PeriodLike, WeekLike
from pqnet_central.services.periods import PeriodVerdicts
from pqnet_central.services.point_ids import delete_point, forget_former_id, rename_point
from pqnet_central.services.point_reports import report_every_point
from pqnet_central.services.point_settings import point_history, restore_settings, set_point
from pqnet_central.services.records import Time, record_table
from pqnet_central.services.report_release import list_reports, release_reports
from pqnet_central.services.reporting import make_report
from pqnet_central.services.survey import survey_points
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

_Result = TypeVar("_Result")
_Path = str | PathLike[str]


def open_store(data_dir: _Path | None = None, *, url: str | None = None) -> "Store":
    """Open a store, and start its embedded server if need be.

    Parameters
    ----------
    data_dir : path, optional
        The folder of the embedded store; a missing one is made. Default: `PQNET_DATA_DIR`, or your data
        folder. As for the commands, `PQNET_DATABASE_URL` wins if it is set.
    url : str, optional
        An outside PostgreSQL, such as `postgresql://user:password@host/database`.

    Returns
    -------
    Store
        Use it in a `with` block, or call `close()`. It also closes when Python ends.

    Raises
    ------
    ServiceError
        If the database cannot be started or reached.

    Examples
    --------
    >>> import pqnet
    >>> with pqnet.open_store("survey-2026") as store:
    ...     len(store.events())
    0
    """
    return Store(data_dir, url=url)


class Store:
    """The points, records and results in one database. `open_store` makes one.

    Each method does what the command of its name does, with the same answers and errors. Its options are
    those of the command, with underscores: `--nominal-voltage 230` is `nominal_voltage=230`. `--from` is
    `start`. The examples use `store`, which holds `week.csv` as the point `village`: the week 2026-W02 at
    230 V, with a Pst of 1.2.
    """

    def __init__(self, data_dir: _Path | None = None, *, url: str | None = None) -> None:
        self._data_dir = None if data_dir is None else Path(data_dir)
        stack = ExitStack()
        self._services = stack.enter_context(open_services(self._data_dir, url=url))
        self._close = weakref.finalize(self, stack.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the database. An embedded server stops when its last user has left."""
        self._close()

    def load_network(self, path: _Path, **options: Any) -> results.LoadedNetwork:
        """Store the buses, branches and points of a file, as `pqnet network load` does.

        Parameters
        ----------
        path : path
            A network file, or a grid in one of the formats of [the network file](network.md).
        **options
            `prune`, `encoding`, `start`, `reason`, `dry_run`.

        Examples
        --------
        >>> _ = Path("town.toml").write_text('[[point]]\\nid = "town"\\nnominal_voltage = 230\\n')
        >>> store.load_network("town.toml").to_dict()["points"]["added"]
        1
        """
        return results.LoadedNetwork(self._call(load_network_file, path, **options))

    def set_point(self, point: str, **options: Any) -> results.Listing:
        """Change some of a point's settings and keep the others, as `pqnet point set` does.

        Parameters
        ----------
        point : str
            The point's id.
        **options
            Keys of [`[[point]]`](network.md), where None means the default; and `start`, `end`, `reason`,
            `dry_run`.

        Examples
        --------
        >>> store.set_point("village", customer="Co-op", start="2026-03-02", dry_run=True).lines[0]
        'point village: customer: none -> "Co-op", from 2026-03-02'
        """
        own = {name: options.pop(name) for name in ("start", "end", "reason", "dry_run") if name in options}
        return results.Listing(self._call(set_point, point, options, **own))

    def point_history(self, point: str) -> results.Listing:
        """A point's settings with their dates, and every change of them, as `pqnet point history` shows.

        Parameters
        ----------
        point : str
            The point's id.

        Examples
        --------
        >>> store.point_history("village").to_dict()["periods"][0]["settings"]["nominal_voltage"]
        230.0
        """
        return results.Listing(self._call(point_history, point))

    def restore_settings(self, number: int, **options: Any) -> results.Listing:
        """Bring back the settings that a change replaced, as `pqnet point restore` does.

        Parameters
        ----------
        number : int
            The change's number in the history.
        **options
            `point`, `keys`, `only_reset`, `reason`, `dry_run`.

        Examples
        --------
        >>> change = store.set_point("village", name="A slip")
        >>> store.restore_settings(change.number).lines[0]
        'point village: name: "A slip" -> none'
        """
        return results.Listing(self._call(restore_settings, number, **options))

    def rename_point(self, old: str, new: str, *, reason: str | None = None) -> results.Listing:
        """Give a point another id, as `pqnet point rename` does. Agents may go on using the old one.

        Parameters
        ----------
        old, new : str
            The point's id, and the one that it is to have.
        reason : str, optional
            For the audit trail.

        Examples
        --------
        >>> _ = store.import_files("week.csv", "mil", nominal_voltage=230)
        >>> store.rename_point("mil", "mill").to_dict()["former_id"]
        'mil'
        """
        return results.Listing(self._call(rename_point, old, new, reason=reason))

    def forget_point_id(self, old: str, *, yes: bool = False, reason: str | None = None) -> results.Listing:
        """Free a former id, as `pqnet point forget` does. Without `yes`, an error says what would happen.

        Parameters
        ----------
        old : str
            An id that a point had before a rename.
        yes : bool
            It must be true, or nothing is changed.
        reason : str, optional
            For the audit trail.

        Examples
        --------
        >>> _ = store.rename_point("village", "hamlet"), store.rename_point("hamlet", "village")
        >>> store.forget_point_id("hamlet", yes=True)
        The id hamlet is free.
        """
        return results.Listing(self._call(forget_former_id, old, partial(_require, yes), reason=reason))

    def delete_point(self, point: str, *, yes: bool = False, reason: str | None = None) -> results.Listing:
        """Delete a point with all it has, as `pqnet point delete` does. Without `yes`, an error lists that.

        Parameters
        ----------
        point : str
            The point's id.
        yes : bool
            It must be true, or nothing is changed.
        reason : str, optional
            For the audit trail.

        Examples
        --------
        >>> _ = store.import_files("week.csv", "trial", nominal_voltage=230)
        >>> store.delete_point("trial", yes=True).to_dict()["deleted"]["records"]
        1008
        """
        return results.Listing(self._call(delete_point, point, partial(_require, yes), reason=reason))

    def import_files(
        self, paths: _Path | Iterable[_Path], point: str | None = None, **options: Any
    ) -> results.ImportedFiles | results.ImportedFolder:
        """Import meter exports and judge them, as `pqnet import` does. After an error nothing is stored.

        Parameters
        ----------
        paths : path or list of paths
            CSV, XLSX, PQDIF or spool exports. Give all files of a recording together. Or
            [folders and zips](folders.md): each file goes to its own point, and a bad one stops no other.
        point : str, optional
            The point's id. Default: the points that the files name.
        **options
            `nominal_voltage` (V, as wired; creates the point), `timezone`, `stamps`, `report`, `preview`
            and the other options of the command.

        Examples
        --------
        >>> imported = store.import_files("week.csv", "farm", nominal_voltage=230)
        >>> imported.to_dict()["points"][0]["records"]["stored"]
        1008
        """
        paths = as_paths(paths)
        if self._call(needs_sorting, paths, point, **options):
            return results.ImportedFolder(self._call(import_folder, paths, point, **options))
        imported = self._call(import_files, paths, point, data_dir=self._data_dir, **options)
        return results.ImportedFiles(imported)

    def imports(self, point: str | None = None, **options: Any) -> results.Listing:
        """The imports of a `point` or of all, as `pqnet imports list` shows them. `options`: `limit`.

        Examples
        --------
        >>> store.imports("village").imports[0].files
        ['week.csv']
        """
        return results.Listing(self._call(corrections.list_imports, point=point, **options))

    def undo_import(
        self, ids: int | Iterable[int], reason: str, *, point: str | None = None, yes: bool = False
    ) -> results.Listing:
        """Take back the imports `ids` for a `reason`, whole or at one `point`, as `pqnet imports undo` does.

        Without `yes`, an error says what would go.

        Examples
        --------
        >>> wrong = store.import_files("week.csv", "mill", nominal_voltage=230)
        >>> store.undo_import(wrong.import_id, "the village's file", yes=True).verdicts[0].verdict
        'insufficient_data'
        """
        ask = partial(_require, yes)
        return results.Listing(self._call(corrections.undo_import, ids, reason, point=point, ask=ask))

    def shift_import(self, ids: int | Iterable[int], **options: Any) -> results.Listing:
        """Correct the clock or the time zone of imports, as `pqnet imports shift` does.

        Parameters
        ----------
        ids : int or list of int
            The imports' numbers.
        **options
            `by` (such as `-1h`, or seconds) or `timezone`; and `point`, `reason`, `keep_stored`.

        Examples
        --------
        >>> late = store.import_files("week.csv", "dairy", nominal_voltage=230)
        >>> _ = store.shift_import(late.import_id, by="-1h")
        >>> store.records("dairy").index[0].hour
        23
        """
        return results.Listing(self._call(moved_imports.shift_import, ids, **options))

    def move_import(self, ids: int | Iterable[int], to: str, reason: str, **options: Any) -> results.Listing:
        """Give the imports `ids` to the point `to` for a `reason`, as `pqnet imports move` does.

        The `options` are `point` and `keep_stored`.

        Examples
        --------
        >>> wrong = store.import_files("week.csv", "school", nominal_voltage=230)
        >>> _ = store.move_import(wrong.import_id, "village", "the village's file")
        >>> len(store.records("school"))
        0
        """
        return results.Listing(self._call(moved_imports.move_import, ids, to, reason, **options))

    def confirm_import(self, ids: int | Iterable[int], reason: str, **options: Any) -> results.Listing:
        """Give the `reason` why the imports `ids` are right, as `pqnet imports confirm` does.

        The `options` are `point` alone.

        Examples
        --------
        >>> _ = store.confirm_import(store.imports("village").imports[0].id, "the meter was changed")
        """
        return results.Listing(self._call(corrections.confirm_import, ids, reason, **options))

    def withdraw(
        self, point: str, start: Time, end: Time, reason: str, *, yes: bool = False
    ) -> results.Listing:
        """Delete a `point`'s records from `start` to `end` for a `reason`, as `pqnet withdraw` does.

        Without `yes`, an error says what would go.

        Examples
        --------
        >>> _ = store.import_files("week.csv", "bench", nominal_voltage=230)
        >>> _ = store.withdraw("bench", "2026-01-05", "2026-01-06", "still on the bench", yes=True)
        >>> len(store.records("bench"))
        864
        """
        ask = partial(_require, yes)
        return results.Listing(self._call(corrections.withdraw_records, point, start, end, reason, ask=ask))

    def add_exclusion(self, point: str, start: Time, end: Time, reason: str) -> results.Listing:
        """Leave `start` to `end` out of a `point`'s verdicts for a `reason`, as `pqnet exclude add` does.

        Examples
        --------
        >>> _ = store.add_exclusion("village", "2026-01-06T08:00", "2026-01-06T12:00", "works")
        >>> store.assess("village")["village"].verdict_without_exclusions
        'fail'
        """
        return results.Listing(self._call(exclusions.add_exclusion, point, start, end, reason))

    def exclusions(self, point: str | None = None, *, removed: bool = False) -> results.Listing:
        """The exclusions of a `point` or of all, as `pqnet exclude list` shows them; also `removed` ones.

        Examples
        --------
        >>> store.exclusions("village").exclusions
        []
        """
        return results.Listing(self._call(exclusions.list_exclusions, point=point, removed=removed))

    def remove_exclusion(self, number: int, reason: str) -> results.Listing:
        """Remove the exclusion with this `number` for a `reason`, as `pqnet exclude remove` does.

        Examples
        --------
        >>> added = store.add_exclusion("village", "2026-03-09", "2026-03-10", "a storm")
        >>> _ = store.remove_exclusion(added.exclusions[0].id, "it was no storm")
        """
        return results.Listing(self._call(exclusions.remove_exclusion, number, reason))

    def audit(self, point: str | None = None, **options: Any) -> results.Listing:
        """Who changed what at a `point` or at all, as `pqnet audit` shows it. `options`: `limit`.

        Examples
        --------
        >>> store.audit("village").changes[-1].action
        'import'
        """
        return results.Listing(self._call(audit_trail, point=point, **options))

    def records(
        self,
        point: str,
        start: Time | None = None,
        end: Time | None = None,
        columns: str | Iterable[str] | None = None,
    ) -> "DataFrame":
        """A point's records, oldest first.

        Parameters
        ----------
        point : str
            The point's id.
        start, end : str, date or datetime, optional
            Records that start from `start` and before `end`. Without an offset, in the point's time zone.
        columns : str or list of str, optional
            Quantities (`pst`), columns (`pst_1`) or patterns (`u_h5_*`). Default: all.

        Returns
        -------
        pandas.DataFrame
            Indexed by `start` in UTC, with the other columns of the [record CSV](records.md), in primary SI
            units. NaN means "not measured".

        Examples
        --------
        >>> day = store.records("village", "2026-01-06", "2026-01-07", columns="pst")
        >>> len(day), round(float(day["pst_1"].max()), 2)
        (144, 1.2)
        """
        return _with_utc_starts(self._call(record_table, point, start, end, columns)).set_index("start")

    def events(
        self, point: str | None = None, start: Time | None = None, end: Time | None = None, **options: Any
    ) -> "DataFrame":
        """Dips, swells and other events, oldest first, as `pqnet events` lists them.

        Parameters
        ----------
        point : str, optional
            The point's id. Default: all points.
        start, end : str, date or datetime, optional
            Events that start from `start` and before `end`. Without an offset, in each point's time zone.
        **options
            `kind`, `week`.

        Returns
        -------
        pandas.DataFrame
            A row for each event: `point`, `kind`, `start` (UTC), `duration` (s), `extreme_voltage` (V) and
            the other [fields](records.md).

        Examples
        --------
        >>> len(store.events("village", kind="dip"))
        0
        """
        return _with_utc_starts(self._call(find_events, point, start, end, **options).columns())

    def export(self, point: str, output: _Path, start: str | None = None, **options: Any) -> None:
        """Write a point's records as CSV or PQDIF, as `pqnet export` does.

        Parameters
        ----------
        point : str
            The point's id.
        output : path
            The file to write. A name that ends in .pqd makes it PQDIF.
        start : str, optional
            The first of any seven days, or a local time for 7 x 24 hours. Default: all records.
        **options
            `week`, `columns`.

        Examples
        --------
        >>> store.export("village", "village.csv", columns="pst")
        >>> len(Path("village.csv").read_text().splitlines())
        1009
        """
        self._call(export_point, point, output, first_day=start, **options)

    def assess(
        self,
        point: str | Sequence[str] | None = None,
        week: WeekLike | None = None,
        start: WeekLike | None = None,
        period: PeriodLike | None = None,
        **options: Any,
    ) -> results.JudgedPoints | results.JudgedPeriod:
        """Judge a week or a period against each point's limits (EN 50160 by default), as `pqnet assess` does.

        Parameters
        ----------
        point : str or list of str, optional
            Default: all points.
        week, start : str or date, optional
            An ISO week (`2026-W02`), the first of any seven days, or a local time (`2026-01-06T10:30`).
        period : str, optional
            A month (`2026-03`), a quarter (`2026-Q1`) or a year (`2026`), in place of a week.
        **options
            `rules`, `include_flagged`, `minimum_usable` (%), `revision`.

        Examples
        --------
        >>> judged = store.assess("village", "2026-W02")
        >>> judged["village"].verdict, judged["village"].worst.quantity
        ('fail', 'plt')
        >>> [week.verdict for week in store.assess("village", period="2026-01").weeks][:3]
        ['insufficient_data', 'fail', 'insufficient_data']
        """
        judged = self._call(assess_points, point=point, week=week, start=start, period=period, **options)
        return (
            results.JudgedPeriod(judged)
            if isinstance(judged, PeriodVerdicts)
            else results.JudgedPoints(judged)
        )

    def locate(
        self, week: WeekLike | None = None, start: WeekLike | None = None, **options: Any
    ) -> results.LocatedSources:
        """Find a week's flicker sources and their shares, as `pqnet locate` does.

        Parameters
        ----------
        week, start : str or date, optional
            An ISO week (`2026-W02`), the first of any seven days, or a local time (`2026-01-06T10:30`).
        **options
            `exponent`: the summation exponent to try for the shares (IEC/TR 61000-3-7), from 1 to 4.

        Examples
        --------
        One point cannot place a source.

        >>> [source.bus for source in store.locate("2026-W02").sources if source.bus]
        []
        """
        return results.LocatedSources(self._call(locate_sources, week=week, start=start, **options))

    def survey(
        self,
        week: WeekLike | None = None,
        start: WeekLike | None = None,
        period: PeriodLike | None = None,
        **options: Any,
    ) -> results.SurveyedPoints:
        """Sum up flicker and dips over many points (Farsadi and Kalenderli), as `pqnet survey` does.

        Parameters
        ----------
        week, start : str or date, optional
            An ISO week, the first of any seven days, or a local time. Default: each point's own days.
        period : str, optional
            A month (`2026-03`), a quarter (`2026-Q1`) or a year (`2026`), in place of a week.
        **options
            `campaign`, `rules`, `output` (a folder or file for the report).

        Examples
        --------
        >>> [(each.point, each.outcome) for each in store.survey("2026-W02").points]
        [('village', 'problem')]
        """
        return results.SurveyedPoints(
            self._call(survey_points, week=week, start=start, period=period, **options)
        )

    def report(
        self,
        point: str | None = None,
        week: WeekLike | None = None,
        start: WeekLike | None = None,
        period: PeriodLike | None = None,
        **options: Any,
    ) -> results.ReportFiles:
        """Write the report of a point or of the network, as `pqnet report` does.

        Parameters
        ----------
        point : str, optional
            Default: the network's report.
        week, start : str or date, optional
            An ISO week (`2026-W02`), the first of any seven days, or a local time (`2026-01-06T10:30`).
        period : str, optional
            A month (`2026-03`), a quarter (`2026-Q1`) or a year (`2026`), in place of a week.
        **options
            `output` (a folder, or one .html, .pdf, .xlsx or .csv file), `formats`, `mail`, `language`.

        Examples
        --------
        >>> [path.name for path in store.report("village", output="village.xlsx").files]
        ['village.xlsx']
        """
        return results.ReportFiles(
            self._call(make_report, point=point, week=week, start=start, period=period, **options)
        )

    def report_every_point(self, **options: Any) -> results.PointReportFiles:
        """Write each point's report, as `pqnet report --every-point` does.

        Parameters
        ----------
        **options
            `output` (a folder), `formats`, and `week`, `start` or `period`.

        Examples
        --------
        >>> [path.suffix for path in store.report_every_point(formats="csv").files["village"]][0]
        '.csv'
        """
        return results.PointReportFiles(self._call(report_every_point, **options))

    def alerts(self, **options: Any) -> list[dict[str, Any]]:
        """The latest [alerts](alerts.md) and their deliveries, as `pqnet alerts list --json` gives them.

        Parameters
        ----------
        **options
            `limit`, `waiting`.

        Examples
        --------
        >>> store.alerts(waiting=True)
        []
        """
        return self._call(list_alerts, **options).alerts

    def issued_reports(self, **options: Any) -> results.Listing:
        """The issued reports and the state of their mail, as `pqnet reports list` shows them.

        Parameters
        ----------
        **options
            `point`, `network`, `week`, `period`, `held`, `limit`.

        Examples
        --------
        >>> store.issued_reports(held=True).to_dict()
        {'reports': []}
        """
        return results.Listing(self._call(list_reports, **options))

    def release_reports(self, **options: Any) -> results.Listing:
        """Let the mail of held reports go, as `pqnet reports release` does.

        Parameters
        ----------
        **options
            `point`, `network`, `week`, `period`, `revision`, `reason`; `everything=True` is `--all`.

        Examples
        --------
        >>> if store.issued_reports(point="village", held=True).reports:
        ...     store.release_reports(point="village")
        """
        return results.Listing(self._call(release_reports, **options))

    def _call(self, service: Callable[..., _Result], *arguments: Any, **options: Any) -> _Result:
        if not self._close.alive:
            raise InputError("this store is closed; open it again with pqnet.open_store()")
        _check_options(service, options)
        self._services.ensure_running()
        with database_errors(self._services.engine):
            return service(self._services.engine, *arguments, **options)


def _require(yes: bool, what_will_go: str) -> None:
    if not yes:
        raise InputError(f"{what_will_go}\nNothing was changed; give yes=True to go on.")


def _check_options(service: Callable[..., object], options: Iterable[str]) -> None:
    parameters = inspect.signature(service).parameters.values()
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return  # the service checks them itself
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"there is no option {unknown[0]!r}; choose from {', '.join(known)}")


def _with_utc_starts(columns: dict[str, Any]) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(columns | {"start": pd.to_datetime(columns["start"], utc=True)})
