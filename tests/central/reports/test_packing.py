"""A bundle gives back what went in, in the same bytes for ever."""

import io
import lzma
import random
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pypdf import PdfReader

from pqnet_central.reports.files import render_files
from pqnet_central.reports.packing.bundle import pack, unpack
from pqnet_central.reports.packing.deflate import deflate
from pqnet_central.reports.packing.numbers import join_numbers, part_numbers
from pqnet_schema.errors import ServiceError
from pqnet_schema.records import Record
from tests.central.reports.samples import AWKWARD, add_point, at, pdf_pages, point_report

HERE = Path(__file__).parent
WORDS = [b"0", b"9", b"10", b"007", b".", b"1" * 19, b" ", b"\n", b"\0", b"<v>", b"abcde" * 60]
TEXTS = st.lists(st.sampled_from(WORDS) | st.binary(max_size=9), max_size=60).map(b"".join)


def inflated(data):
    return zlib.decompress(data, -15)


@given(TEXTS)
@example(b"")
def test_any_bytes_come_back(data):
    assert inflated(deflate(data)) == data
    assert join_numbers(*part_numbers(data)) == data


@pytest.mark.parametrize("distance", [32_767, 32_768, 32_769])
def test_copies_reach_back_no_further_than_the_window(distance):
    data = random.Random(1).randbytes(distance) * 2
    assert inflated(deflate(data)) == data
    assert (len(deflate(data)) < 1.1 * distance) == (distance <= 32_768)


def test_no_code_is_longer_than_deflate_allows():
    """Counts that double from one byte to the next give the deepest tree."""
    draw = random.Random(1)
    rare = [byte for byte in range(9) for _ in range(2**byte)]
    data = bytes(draw.sample(rare := rare + draw.choices(range(9, 256), k=130_000), len(rare)))
    assert inflated(deflate(data)) == data


def test_a_weeks_three_files_keep_their_content_in_under_100_kb(connection):
    noise = np.random.default_rng(1).uniform(0.9, 1, (1008, 3, 3))
    stored = [
        Record(start=at(row), u_rms=list(235 * volts), pst=list(pst), u_thd=list(3 * thd))
        for row, (volts, pst, thd) in enumerate(noise)
    ]
    add_point(connection, stored=stored, name=AWKWARD)
    made = render_files(point_report(connection), "", ["html", "pdf", "xlsx"])
    files = {name[1:]: content for name, content in made.items()}
    bundle, issued = pack(files)
    assert issued == {kind: unpack(bundle, kind) for kind in files}
    assert len(bundle) < 100_000
    assert issued["html"] == files["html"]

    def members(workbook):
        with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
            return [(name, archive.read(name)) for name in archive.namelist()]

    def drawn(pdf):
        return [page.get_contents().get_data() for page in PdfReader(io.BytesIO(pdf), strict=True).pages]

    assert members(issued["xlsx"]) == members(files["xlsx"])
    assert drawn(pdf := issued["pdf"]) == drawn(files["pdf"])
    assert pdf_pages(pdf) == pdf_pages(files["pdf"])


def test_a_pdf_of_another_layout_is_kept_as_it_is():
    pdf = b"%PDF-2.0\n1 0 obj\n<</Type/XRef/Length 2>>\nstream\n12\nendstream\nendobj\nstartxref\n9\n%%EOF"
    assert unpack(pack({"pdf": pdf})[0], "pdf") == pdf


def test_a_bundle_of_an_earlier_version_gives_the_file_that_it_gave_then():
    """Never change the samples: stores hold bundles like this."""
    assert unpack((HERE / "bundle.xz").read_bytes(), "xlsx") == (HERE / "bundle.xlsx").read_bytes()


def test_a_file_that_comes_out_otherwise_is_not_handed_out():
    changed = lzma.decompress(pack({"html": b"<p>Fail</p>"})[0]).replace(b"Fail", b"Pass")
    with pytest.raises(ServiceError, match="HTML file does not come out as it was issued"):
        unpack(lzma.compress(changed), "html")
