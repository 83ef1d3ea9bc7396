"""The quick ways for long lists give what the matcher and a query of all the keys give."""

from itertools import product

import pytest

from dicomseek.query import search
from dicomseek.query.lists import by_fields, lookup
from tests.factory import write
from tests.indexer.upkeep.test_upgrade import restore
from tests.query.odd_archive import ODD_INSTANCES

IDS = [*"7 07 007 7.0 8 9 1.0 A B A\\B A* a* D N R Q S 患者 nobody 7".split(), "x" * 5000]
DATES = ["20240101", "20240102", "20240103", "20240105", "19691231", "2024-01", ""]
ACCESSIONS = ["A1", "12", "0012", "borrowed", "rejected", "D1", "D2", "N1", "O1"]
LISTS = {
    "IDs": [{"PatientID": cell} for cell in IDS],
    "accession numbers": [{"AccessionNumber": cell} for cell in ACCESSIONS],
    "IDs and dates": [{"PatientID": cell, "StudyDate": day} for cell, day in product(IDS, DATES)],
    "two IDs": [{"PatientID": cell, "AccessionNumber": other} for cell, other in product("7DNO", ACCESSIONS)],
    "studies": [{"StudyInstanceUID": f"2.25.{number}"} for number in range(10, 23)],
    "series": [{"SeriesInstanceUID": f"2.25.{number}.1"} for number in range(10, 23)],
    "instances": [{"SOPInstanceUID": f"2.25.{number}.1.2"} for number in range(10, 23)],
}


@pytest.fixture(scope="module")
def filled(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    for number, attributes in enumerate(ODD_INSTANCES):
        write(folder / str(number), attributes)
    assert module_archive.index(folder).failures == []
    return module_archive


def outcome(archive, caplog, rows, **options):
    caplog.clear()
    rows = [row | {"Subject": str(number)} for number, row in enumerate(rows)]
    return (
        archive.count(rows=rows, **options),
        archive.unmatched_rows(rows=rows, **options),
        archive.table(rows=rows, carry="Subject", **options).to_pylist(),
        archive.table(rows=rows, offset=2, **options).to_pylist(),
        list(caplog.messages),
    )


def assert_both_ways_agree(archive, caplog, monkeypatch, rows, **options):
    with monkeypatch.context() as quick:
        quick.setattr(by_fields, "_AT_ONCE", 20)
        quick.setattr(by_fields, "_LEAST_PROBED", 2)
        quick.setattr(search, "_MOST_KEYS_OF_A_SHORT_LIST", 0)
        quick.setattr(search, "_MOST_HITS_FOR_EACH_LISTED", 100)
        quickly = outcome(archive, caplog, rows, **options)
    with monkeypatch.context() as general:
        general.setattr(by_fields, "_field_of", lambda *_: None)
        general.setattr(search.Search, "_sole_lookup", None)
        assert quickly == outcome(archive, caplog, rows, **options)
    count, *_ = quickly
    assert count


@pytest.mark.parametrize("level", ["patient", "study", "series", "instance"])
@pytest.mark.parametrize("name", LISTS)
def test_the_fields_find_what_the_matcher_does(filled, caplog, monkeypatch, name, level):
    assert_both_ways_agree(filled, caplog, monkeypatch, LISTS[name], level=level)


@pytest.mark.parametrize(
    "options",
    [
        {"Modality": "CT"},
        {"PatientID": "*N*"},
        {"lacks": "Modality=CT"},
        {"include_rejected": True},
        {"functional_groups": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["IDs", "accession numbers"])
def test_with_other_keys_and_in_other_views(filled, caplog, monkeypatch, name, options):
    assert_both_ways_agree(filled, caplog, monkeypatch, LISTS[name], **options)


@pytest.mark.new_archive
@pytest.mark.parametrize("version", [1, 2])
def test_in_older_formats(archive, engine, caplog, monkeypatch, version):
    restore(engine, archive.name, version)
    keywords = ["PatientID", "StudyInstanceUID", "StudyDate"]
    rows = archive.table(keywords, level="instance").select(keywords).to_pylist()
    for level in ("patient", "study", "instance"):
        assert_both_ways_agree(archive, caplog, monkeypatch, rows, level=level)


def test_plain_rows_need_no_matcher(filled, monkeypatch):
    monkeypatch.setattr(lookup, "entity_matches", None)
    rows = [{"PatientID": "D", "StudyDate": "20240102"}, {"PatientID": "007"}, {"AccessionNumber": "borrowed"}]
    assert filled.count(rows=rows) == 3
