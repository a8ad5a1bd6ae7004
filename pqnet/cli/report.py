"""`pqnet report`: the weekly report of a point or of the network."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import DataDir, FromOption, JsonFlag, WeekOption, chosen_week, err, print_json, progress
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from pqnet_central.reports.mail import MailSettings
    from pqnet_central.store.reports import Mailing
    from pqnet_schema.periods import Week

app = typer.Typer()


@app.command()
def report(
    point: Annotated[
        str | None, typer.Option(metavar="ID", help="This point's report, not the network's.")
    ] = None,
    week: WeekOption = None,
    first_day: FromOption = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A folder, or one .html, .pdf, .xlsx or .csv file.")
    ] = Path("reports"),
    formats: Annotated[
        list[str] | None, typer.Option("--format", metavar="html,pdf,xlsx,csv", help="Only these formats.")
    ] = None,
    mail: Annotated[
        bool, typer.Option("--mail", help="Also mail it to recipients who have not had it.")
    ] = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Write a week's report and print its paths; by default for the latest finished week with records."""
    from pqnet.embedded import open_services
    from pqnet_central.reports.files import chosen_formats
    from pqnet_central.reports.mail import mail_settings
    from pqnet_central.reports.making import write_report

    asked, formats = chosen_week(week, first_day), list(chosen_formats(output, formats))
    settings = mail_settings() if mail else None
    if mail and settings is None:
        raise InputError("--mail needs PQNET_SMTP_HOST and PQNET_MAIL_FROM")
    with open_services(data_dir) as services:
        chosen = _week_to_report(services.engine, point, asked)
        if point is None and chosen.is_iso:
            _judge_every_point(services.engine, chosen)
        with services.engine.begin() as connection:
            paths = write_report(connection, chosen, output, point=point, formats=formats)
        files = [str(path.absolute()) for path in paths]
        if not as_json:
            print("\n".join(files))
        mailings = _mail(services.engine, point, chosen, settings) if settings else []
    if as_json:
        print_json({"point": point, "week": chosen.label, "files": files, "mail": mailings})


def _week_to_report(engine: "Engine", point_id: str | None, asked: "Week | None") -> "Week":
    from pqnet_central.jobs.settings import current_clock
    from pqnet_central.reports.weeks import default_week
    from pqnet_central.store.points import get_point, load_points

    with engine.connect() as connection:
        point = None if point_id is None else get_point(connection, point_id)
        if point is None and not load_points(connection):
            raise InputError("there are no points; add them with `pqnet network load` or `pqnet import`")
        if week := asked or default_week(connection, point, current_clock()):
            return week
    raise InputError(f"{f'point {point_id!r}' if point else 'the network'} has no records to report on yet")


def _judge_every_point(engine: "Engine", week: "Week") -> None:
    from pqnet_central.jobs.assessment import update_assessment
    from pqnet_central.jobs.settings import current_clock
    from pqnet_central.store.assessments import due_assessments
    from pqnet_central.store.points import get_point

    with engine.connect() as connection:
        due = [work for work in due_assessments(connection, current_clock()) if work.monday == week.first_day]
    with progress() as bar:
        for work in bar.track(due, description="Judging"):
            with engine.begin() as connection:
                update_assessment(connection, get_point(connection, work.point or ""), week)


def _mail(engine: "Engine", point: str | None, week: "Week", settings: "MailSettings") -> list["Mailing"]:
    from pqnet_central.jobs.protocol import Work
    from pqnet_central.jobs.settings import current_clock
    from pqnet_central.reports.issuing import mail_now

    if not week.is_iso:
        raise InputError("only the report of an ISO week, Monday to Sunday, is mailed")
    mailings = mail_now(engine, Work(week.first_day, point), current_clock(), settings)
    for each in mailings:
        err.print(f"{each.recipient}: {each.outcome}")
    return mailings
