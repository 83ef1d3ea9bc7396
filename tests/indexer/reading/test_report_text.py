"""Taking the text out of encapsulated reports."""

import base64
import io
import sys

import orjson
import pytest

from dicomseek.indexer.documents.instance import assemble, document_of
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.reader import Reader
from dicomseek.indexer.reading.reports import pdf as pdf_text
from dicomseek.indexer.reading.reports.process import Extractor, extractor
from dicomseek.sources.buffer import ReadBuffer
from dicomseek.values.headers.encapsulated import LARGEST_REPORT, LONGEST_TEXT, Gap
from dicomseek.values.headers.exclusions import Exclusions
from tests.factory import BIG_ENDIAN, DEFLATED, EXPLICIT, IMPLICIT, file_bytes
from tests.reports import A_PICTURE, LOCK, cda, lines, pdf, report

FINDING = pdf(lines("No pneumothorax."), padding=2000)


def other_body(media_type, content):
    encoded = base64.b64encode(content).decode()
    return cda(f'<nonXMLBody><text mediaType="{media_type}" representation="B64">{encoded}</text></nonXMLBody>')


def read(attributes, syntax=EXPLICIT, exclude=()):
    data = file_bytes(attributes, syntax)
    reader = Reader(ReadingOptions(exclusions=Exclusions.parse(exclude)))
    return orjson.loads(assemble(reader.read(ReadBuffer(io.BytesIO(data), len(data)))).body)


CASES = {
    "lines and pages": (pdf(lines("left", "lung"), "", lines("clear")), "left lung\nclear", None),
    "a broken word": (pdf(lines("no pneumo-", "thorax")), "no pneumothorax\npneumo-thorax", None),
    "a scan": (pdf(A_PICTURE), "", Gap.SCAN),
    "a scan behind a cover": (pdf(lines("Cover"), A_PICTURE), "Cover", Gap.SOME_SCANS),
    "a password": (pdf(lines("secret"), trailer=LOCK), "", Gap.ENCRYPTED),
    "cut off": (FINDING[:500], "", Gap.DAMAGED),
    "no document": (b"\1\2\3", "", Gap.DAMAGED),
    "cells": (cda("<td>left</td><td>CO<sub>2</sub> &amp; O</td>") + b"\0", "left CO2 & O", None),
    "codes": (cda('<code displayName="Nodule"/><value representation="B64">QUJD</value>'), "Nodule", None),
    "Shift JIS": (cda("<text>気胸なし</text>", "Shift_JIS"), "気胸なし", None),
    "UTF-16": (cda("<text>Лёгкие</text>", "UTF-16"), "Лёгкие", None),
    "an entity": (cda("&a;", doctype='<!DOCTYPE c [<!ENTITY a "b">]>'), "", Gap.DAMAGED),
    "deep nesting": (cda("<a>" * 5000 + "</a>" * 5000), "", Gap.DAMAGED),
    "a PDF within": (other_body("application/pdf", FINDING), "No pneumothorax.", None),
    "text within": (other_body("text/plain", "Ödem".encode()), "Ödem", None),
    "HTML within": (other_body("text/html", b"<style>p {}</style><p>Edema</p>"), "Edema", None),
    "RTF within": (other_body("text/rtf", b"{\\rtf1 x}"), "", Gap.OTHER_FORMAT),
    "a body elsewhere": (cda('<nonXMLBody><text><reference value="a.pdf"/></text></nonXMLBody>'), "", Gap.ABSENT),
}


@pytest.mark.parametrize("case", CASES)
def test_the_text_or_why_there_is_none(case):
    content, text, gap = CASES[case]
    assert extractor().extract(content) == (text, gap)


def test_no_other_file_is_read(tmp_path):
    (tmp_path / "definitions").write_text('<!ENTITY a "leaked">')
    doctype = f'<!DOCTYPE c SYSTEM "{(tmp_path / "definitions").as_uri()}">'
    assert extractor().extract(cda("kept &a;", doctype=doctype)).text == "kept"


def test_long_text_is_cut():
    text, gap = extractor().extract(cda("word " * LONGEST_TEXT))
    assert (len(text), gap) == (LONGEST_TEXT, Gap.CUT)


def test_a_slow_report_costs_only_its_own_text():
    own_extractor = Extractor()
    assert own_extractor.extract(pdf(*[lines(*"a" * 5000)] * 50), seconds=0.005) == ("", Gap.TOO_SLOW)
    assert own_extractor.extract(FINDING).text == "No pneumothorax."
    own_extractor.close()


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypdfium2", None)
    assert pdf_text.extract(FINDING) == ("", Gap.NO_EXTRA)


@pytest.mark.parametrize("syntax", [EXPLICIT, IMPLICIT, BIG_ENDIAN, DEFLATED])
@pytest.mark.parametrize("padding", [0, 2000, 4 << 20])
def test_the_stored_header_gives_the_text_again(syntax, padding):
    document = read(report(1, pdf(lines("No pneumothorax."), padding=padding)), syntax)
    assert "No pneumothorax.\n" in document["text"]
    assert "reporttext:whole" in document["flags"]
    again = orjson.loads(document_of(orjson.loads(document["header"])).body)
    assert (again["text"], again["flags"]) == (document["text"], document["flags"])


@pytest.mark.parametrize(
    ("attributes", "flags"),
    [
        ({"SOPClassUID": "2.25.9"}, ["reporttext:whole"]),
        ({"MIMETypeOfEncapsulatedDocument": None}, ["reporttext:whole"]),
        ({"EncapsulatedDocument": None}, ["reporttext:absent"]),
        ({"EncapsulatedDocument": b""}, ["reporttext:absent"]),
        ({"SOPClassUID": "1.2.840.10008.5.1.4.1.1.104.3", "MIMETypeOfEncapsulatedDocument": "model/stl"}, []),
    ],
)
def test_what_counts_as_a_report(attributes, flags):
    document = read(report(1, FINDING, **attributes))
    assert [flag for flag in document["flags"] if flag.startswith("reporttext")] == flags


def test_a_large_report_is_flagged():
    assert "reporttext:large" in read(report(1, FINDING + bytes(LARGEST_REPORT)))["flags"]


@pytest.mark.parametrize(
    ("excluded", "state"),
    [
        ("identifying", "withheld"),
        ("InstitutionName", "withheld"),
        ("EncapsulatedDocument", "absent"),
        ("private", "whole"),
        ("0019[GEMS_ACQU_01]02", "whole"),
        ("CSA.B_value", "whole"),
        ("ICCProfile", "whole"),
    ],
)
def test_exclusions_do_not_come_back_through_a_report(excluded, state):
    attributes = report(1, cda("<name>Schmidt</name>"))
    stored_before = orjson.loads(read(attributes)["header"])
    upgraded = orjson.loads(document_of(Exclusions.parse([excluded]).applied(stored_before)).body)
    for document in (read(attributes, exclude=[excluded]), upgraded):
        assert f"reporttext:{state}" in document["flags"]
        assert ("Schmidt" in str(document)) == (state == "whole")
