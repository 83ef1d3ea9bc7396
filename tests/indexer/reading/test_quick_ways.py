"""Plain converters, and the memory of each scanner, give what the careful way gives."""

import pytest

from dicomseek.indexer.reading import scanners
from dicomseek.indexer.reading.reader import Reader
from dicomseek.mappings.entries import Entries
from tests.factory import EXPLICIT, IMPLICIT, file_bytes, instance
from tests.indexer.reading.test_reader import WithCare, distinct, read

TEXTS = [b"A1", b"Ct_head^x=Y`~ 5%", b" a", b"a*", b"a?", b'a"b', b"a\\b", b""]
DECIMALS = [b"1", b"-0", b" 2\\-3.5", b"1e-3", b"1e999", b"1\\", b"1,5", b"9007199254740993"]
VALUES = {
    "AccessionNumber": TEXTS,
    "StudyDescription": TEXTS,
    "ImageComments": TEXTS,
    "StackID": TEXTS,
    "StudyDate": [b"20240229", b"20230229", b"2024.01.31", b"2024-01-31", b"20240101\\20240102"],
    "SeriesTime": [b"10", b"101530.5", b"25", b"10\\11"],
    "FrameOfReferenceUID": [b"1.2", b"1.02", b"1.2\\1.3", b"1." + b"2" * 64],
    "SliceThickness": DECIMALS,
    "PatientWeight": DECIMALS,
}


@pytest.mark.parametrize("syntax", [EXPLICIT, IMPLICIT])
@pytest.mark.parametrize("keyword", VALUES)
def test_plain_values_give_what_the_general_rules_do(keyword, syntax, monkeypatch):
    files = []
    for value in VALUES[keyword]:
        element = {keyword: value}
        frames = [{"FrameContentSequence": [element]}]
        for place in (element, {"ReferencedImageSequence": [element]}, {"PerFrameFunctionalGroupsSequence": frames}):
            files.append(file_bytes(instance() | place, syntax))
    reader = Reader()
    quick = [distinct(read(data, reader)) for data in files]
    monkeypatch.setattr(Entries, "_add_plain", lambda *_: False)
    assert quick == [distinct(read(data, WithCare())) for data in files]


@pytest.mark.parametrize("most_remembered", [0, 100_000, 1 << 30])
def test_scanners_may_take_turns_and_be_forgotten(most_remembered, monkeypatch):
    monkeypatch.setattr(scanners, "_MOST_REMEMBERED", most_remembered)
    monkeypatch.setattr(scanners, "_MOST_IN_VARYING_VALUES", 0)
    reader = Reader()
    for number in range(30):
        of_the_scanner = {
            "Manufacturer": f"Maker {number % 3}",
            "SpecificCharacterSet": ("ISO_IR 100", "ISO_IR 144")[number % 2],
            "StudyDescription": b"\xc4\xd6",
        }
        data = file_bytes(instance(1, 1, number) | of_the_scanner)
        assert distinct(read(data, reader)) == distinct(read(data, WithCare()))
