"""A utility's name and logo, and names in other scripts."""

import io
import subprocess
from functools import partial

import pytest
from PIL import Image
from pypdf import PdfReader

from pqnet_central.reports.document import Document, Figure, Section
from pqnet_central.reports.figures.bars import ranking_plot
from pqnet_central.reports.files import render_files
from pqnet_central.reports.fonts import lifted_labels
from pqnet_central.reports.frozen import freeze, thaw
from pqnet_central.reports.style import report_style, styled
from pqnet_schema.errors import InputError
from tests.central.reports.samples import AWKWARD

LOGO = '<svg xmlns="http://www.w3.org/2000/svg" width="30" height="10"><script>alert(1)</script>'
LOGO += '<rect width="30" height="10" fill="#f00"/></svg>'
NAMES = ["北京变电站", "서울", "mill मुंबई", "กรุงเทพ", "சென்னை"]


@pytest.mark.parametrize("kind", ["png", "jpeg", "svg"])
def test_the_name_and_a_small_logo_are_in_html_and_pdf(tmp_path, kind):
    path = tmp_path / f"logo.{kind}"
    if kind == "svg":
        path.write_text(LOGO, encoding="utf-8")
    else:
        Image.new("RGB", (3000, 1000), "red").save(path)
    style = report_style(environment={"PQNET_UTILITY_NAME": AWKWARD, "PQNET_UTILITY_LOGO": str(path)})
    made = render_files(thaw(freeze(styled(Document("mill"), style))), "a", ["html", "pdf"])
    html, (page,) = made["a.html"].decode(), PdfReader(io.BytesIO(made["a.pdf"])).pages
    assert "data:image/png;base64," in html and "&lt;b&gt;" in html and "<script" not in html
    assert "#panic()" in page.extract_text()
    (logo,) = page.images
    assert logo.image.size == (360, 120)
    assert logo.image.convert("RGB").getpixel((100, 50)) == pytest.approx((255, 0, 0), abs=2)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("PQNET_REPORT_LANGUAGE", "de", "choose from en, tr"),
        ("PQNET_UTILITY_LOGO", "no-such.png", "cannot read no-such.png"),
        ("PQNET_UTILITY_LOGO", __file__, "must name a PNG, JPEG or SVG"),
    ],
)
def test_a_bad_setting_is_named(name, value, message):
    with pytest.raises(InputError, match=message):
        report_style(environment={name: value})


def _has_noto():
    try:
        return all(subprocess.check_output(["fc-list", f":lang={each}"]) for each in ("ko", "hi", "th", "ta"))
    except FileNotFoundError:
        return False


@pytest.mark.skipif(not _has_noto(), reason="needs Debian's fonts-noto-core and fonts-noto-cjk")
def test_names_in_other_scripts_get_their_own_letters_and_no_whole_font(caplog):
    figure = Figure("Plot", partial(ranking_plot, [(name, 1.0, "1") for name in NAMES], "Plt"))
    assert [label["text"] for label in lifted_labels(figure.svg)[1]] == NAMES
    pdf = render_files(Document(NAMES[0], sections=[Section("", [figure])]), "a", ["pdf"])["a.pdf"]
    fonts = " ".join(
        font.get_object()["/BaseFont"]
        for font in PdfReader(io.BytesIO(pdf)).pages[0]["/Resources"]["/Font"].values()
    )
    assert all(script in fonts for script in ("CJK", "Devanagari", "Thai", "Tamil")), fonts
    assert len(pdf) < 100_000
    assert not caplog.text


def test_a_letter_that_no_font_has_is_reported(caplog):
    render_files(Document("\U00030edd\U0002ebe0"), "a", ["pdf"])
    assert "no installed font has" in caplog.text
