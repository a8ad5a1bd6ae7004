"""Reports in Turkish. A test here fails when a report gains English that the catalogue lacks."""

import re
import tomllib
from importlib.resources import files

import pytest

from pqnet.embedded import open_services
from pqnet_central.reports.document import Column, Document, Figure, Section, Style, Table
from pqnet_central.reports.files import render_files
from pqnet_central.reports.localised import localised, translator_for
from pqnet_central.reports.mail import mail_settings
from pqnet_central.reports.period import period_document
from pqnet_central.reports.style import styled
from pqnet_central.reports.survey import survey_document
from pqnet_central.reports.translation import Translator, languages, load_catalogue, variants
from pqnet_central.services.browsing import current_document
from pqnet_central.services.period_reports import period_results
from pqnet_central.services.report_revisions import mail_now
from pqnet_central.services.survey import survey_points
from pqnet_central.store.locations import located_weeks
from pqnet_central.store.points import get_point, load_points
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.periods import CalendarPeriod, Week
from pqnet_schema.records import Mark
from tests.central.reports.samples import WEEK, add_point, pdf_pages, point_report, records
from tests.central.reports.wording_scan import phrases, report_texts
from tests.receivers import Mailbox

TURKISH = Style("tr")


def untranslated(document):
    """After every plot is drawn."""
    words = translator_for(document := styled(document, TURKISH))
    for block in localised(document, words).blocks:
        assert not isinstance(block, Figure) or block.svg
    return words.missing


@pytest.mark.parametrize("language", languages()[1:])
def test_the_catalogue_has_every_phrase_of_the_source(language):
    keys = [variant for key in load_catalogue(language).words for variant in variants(key)]
    known = "\n".join(phrase for key in keys for phrase in phrases(key))
    lacking = [
        f"{file}: {text}"
        for text, file in report_texts().items()
        if any(each not in known for each in phrases(text))
    ]
    assert not lacking, f"add these to reports/languages/{language}.toml:\n" + "\n".join(lacking)


@pytest.mark.parametrize("language", languages()[1:])
def test_each_translation_places_every_value_once(language):
    for key, translation in load_catalogue(language).words.items():
        count, places = len(re.findall(r"\{\w*\}", key)), re.findall(r"\{(\w*)\}", translation)
        assert sorted(places) in ([""] * count, [str(each + 1) for each in range(count)]), key


def test_the_marks_and_the_built_in_rules_are_translated():
    words = Translator(load_catalogue("tr"))
    for mark in Mark:
        words(mark.replace("_", " "))
    for file in files("pqnet_central.rules").iterdir():
        if file.name.endswith(".toml"):
            for line in re.findall(r"^(?:title|source|note) = .*", file.read_text(encoding="utf-8"), re.M):
                words(*tomllib.loads(line).values())
    assert words.missing == set()


@pytest.mark.parametrize(
    ("english", "turkish"),
    [
        ("1 of 1,200 points fails", "1.200 noktadan 1 tanesi uygun değil"),
        ("Weeks passed: 0 of 14.", "Uygun haftalar: 0 / 14."),
        ("Usable (%)", "Kullanılabilir (%)"),
        ("Flagged", "İşaretli"),
        ("2026-W02, 5 to 11 January 2026", "2026-W02, 5 – 11 Ocak 2026"),
        (
            "Not judged: voltage THD and harmonic voltages (orders 5, 7–9).",
            "Değerlendirilmedi: gerilim THD ve gerilim harmonikleri (derece 5, 7–9).",
        ),
        (
            "Fails EN 50160:2010: long-term flicker Plt on phase 2 was beyond its limit for 12.5 % of the "
            "measured time, where 5 % is allowed; its 95th percentile is 1.62 against a limit of 1.",
            "EN 50160:2010 koşulları sağlanmıyor: uzun dönem fliker Plt (faz 2), ölçülen sürenin %12,5 "
            "kadarında sınır dışındaydı (izin verilen: %5); %95 yüzdelik değeri 1,62, sınır 1.",
        ),
        # Names keep their words, digits and full stops.
        (
            "Failing, worst first: high, bay 0.4 and 3 more.",
            "Uygun olmayanlar, en kötüsü başta: high, bay 0.4 ve 3 tane daha.",
        ),
        (
            "A source near St. Ann and Sons. Worst first.",
            "St. Ann and Sons yakınında bir kaynak. En kötüsü başta.",
        ),
        (
            "Excluded by a person from 2026-01-05 10:00 to 2026-01-05 12:00: Work on 0.4 kV",
            "2026-01-05 10:00 – 2026-01-05 12:00 arası bir kişi tarafından hariç tutuldu: Work on 0.4 kV",
        ),
    ],
)
def test_sentences(english, turkish):
    words = Translator(load_catalogue("tr"), {"St. Ann and Sons"})
    assert (words(english), words.missing) == (turkish, set())


def test_an_unknown_sentence_stays_whole_and_is_noted():
    words, new = Translator(load_catalogue("tr")), "Also beyond a limit: some quantity of 1.5 V."
    assert words(f"Worst first. {new} Estimates.") == f"En kötüsü başta. {new} Tahminlerdir."
    assert words.missing == {new}


def test_a_table_has_turkish_numbers_and_keeps_names():
    table = Table(
        "t", "", [Column("Point"), Column("Verdict"), Column("Value", 2)], [["Total", "Pass", 1234.5]]
    )
    document = Document("Network", sections=[Section("", [table])], style=TURKISH)
    ((name, verdict, value),) = localised(document).tables[0].shown_rows
    assert [column.text(cell) for column, cell in (name, verdict, value)] == ["Total", "Uygun", "1.234,50"]
    assert "Total,Uygun,1234.5" in render_files(document, "a", ["csv"])["a-t.csv"].decode()


def test_a_point_s_report_is_all_turkish_and_says_who_translated_it(connection):
    stored = records(range(900), pst=[1.5] * 3, u_rms=[231.0] * 3) + records([950], flagged=True)
    add_point(connection, stored=stored, name="Pass", timezone="Europe/Istanbul")
    document = point_report(connection)
    assert untranslated(document) == set()
    made = render_files(styled(document, TURKISH), "a", ["pdf", "html"])
    first, html = pdf_pages(made["a.pdf"])[0], made["a.html"].decode()
    assert "Uygun değil" in first and "dil modeliyle çevrilmiştir" in " ".join(first.split())
    assert '<html lang="tr">' in html and "<h1>Pass</h1>" in html


@pytest.mark.long
def test_the_demo_s_reports_are_all_turkish(finished_demo):
    with open_services(finished_demo[0] / "data") as services, services.engine.connect() as connection:
        points, clock = load_points(connection), current_clock()
        week = Week(located_weeks(connection)[0])
        period = CalendarPeriod.quarter_of(week)
        results = period_results(connection, period, None, clock)
        documents = [
            current_document(connection, None, week),
            current_document(connection, get_point(connection, "steelworks-furnace"), week, name_others=True),
            period_document(period, results, clock.now, of_point=False),
            period_document(period, results[:1], clock.now, of_point=True),
            survey_document(survey_points(services.engine, week=week).survey),
        ]
    own_words = {point.load_type for point in points}
    assert set().union(*map(untranslated, documents)) - own_words == set()


@pytest.mark.long
def test_a_correction_is_mailed_in_the_language_of_the_settings(engine, monkeypatch):
    monkeypatch.setenv("PQNET_REPORT_LANGUAGE", "tr")
    work = Work(WEEK.first_day, "mill")
    with engine.begin() as connection:
        add_point(connection, stored=[], recipients=["owner@example.org"])
    with Mailbox() as box:
        for more in (records(range(12)), records(range(12, 200), pst=[1.5] * 3)):
            with engine.begin() as connection:
                store_records(connection, "mill", more)
            mail_now(engine, work, current_clock(), mail_settings(box.environment))
    assert [message["Subject"] for message in box.messages] == [
        "mill, 2026-W02: Karar yok: yetersiz veri",
        "[Revizyon 2] mill, 2026-W02: Uygun değil",
    ]
    body = box.messages[1].get_body(["plain"]).get_content()
    assert "- Karar: önceden yetersiz veri; şimdi uygun değil." in body
    assert not re.search(r"\b(the|was|is|of|and)\b", body), body
