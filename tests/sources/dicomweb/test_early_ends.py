"""Servers whose answers end early: pages with dropped matches, studies listed twice, and sequences left out."""

import orjson
import pytest

from dicomseek.settings.options import Settings
from dicomseek.sources.dicomweb.archive import DicomWebArchive
from dicomseek.sources.dicomweb.omissions import missing_sequence
from dicomseek.values.codecs import dicom_json
from dicomseek.values.headers.identity import digest
from tests.factory import file_bytes, instance
from tests.sources.dicomweb.test_vendors import listed
from tests.sources.dicomweb.vendors import Page, Study, Vendor, studies

MORE = "There are {} additional results that can be requested"
MORE_IN_OLD_WORDS = "The number of results exceeded the maximum. Additional results can be requested."
ITEM = {"vr": "SQ", "Value": [{}]}


def entries_of(vendor):
    return list(DicomWebArchive(vendor.url, Settings()).entries())


@pytest.mark.parametrize("warning", [MORE, MORE_IN_OLD_WORDS, ""], ids=["counted", "told", "untold"])
@pytest.mark.parametrize(
    "rejected",
    [range(250, 400), range(150), range(50, 400), range(450, 600), range(0, 600, 3), {*range(99), *range(100, 300)}],
    ids=["middle", "first pages", "from the first page", "last pages", "scattered", "around one"],
)
def test_studies_behind_dropped_ones_are_listed(rejected, warning):
    uids = frozenset(f"2.25.{number}" for number in rejected)
    # Without dates, nothing but the paging can find them.
    vendor = Vendor(studies(600), page_cap=100, rejected=uids, warning=warning, dates="refused", wild_cards="refused")
    numbers, _ = listed(vendor)
    assert numbers == [number for number in range(600) if number not in rejected]


@pytest.mark.parametrize("warning", [MORE, ""], ids=["told", "untold"])
def test_dropped_studies_leave_no_gap(warning):
    uids = frozenset(f"2.25.{number}" for number in range(250, 400))
    vendor = Vendor(studies(600), page_cap=100, rejected=uids, warning=warning)
    assert listed(vendor) == ([*range(250), *range(400, 600)], [])


def test_a_warning_is_followed_further_than_a_guess():
    uids = frozenset(f"2.25.{number}" for number in range(20, 590))
    vendor = Vendor(studies(600), page_cap=20, rejected=uids, warning=MORE, dates="refused", wild_cards="refused")
    assert listed(vendor)[0] == [*range(20), *range(590, 600)]


def test_a_warning_that_never_ends_is_named(monkeypatch):
    def empty_later_pages(path):
        page = Page([study.answer for study in studies(3)] if "offset=0" in path else [])
        page.remaining = 1
        return page

    monkeypatch.setattr("dicomseek.sources.capped.paging._MOST_FRUITLESS_PAGES", 5)
    vendor = Vendor([], warning=MORE)
    vendor.answer = empty_later_pages
    numbers, (gap,) = listed(vendor)
    assert numbers == [0, 1, 2] and "tells of more results, but 5 pages in a row had none" in gap


def test_a_warning_of_a_server_that_ignores_offsets_leads_to_narrower_searches():
    assert listed(Vendor(studies(60), page_cap=33, takes_offsets=False, warning=MORE)) == (list(range(60)), [])


@pytest.mark.parametrize("warning", [MORE, ""], ids=["told", "untold"])
@pytest.mark.parametrize(
    ("study", "uid_pattern", "without_metadata"),
    [
        (Study(1, "", "A", series=60), "2.25.1.{}", (1,)),
        (Study(1, "", "A", series=1, instances_in_series=60), "2.25.1.1.{}", (1, 2)),
    ],
    ids=["series", "instances"],
)
def test_series_and_instances_behind_dropped_ones_are_read(study, uid_pattern, without_metadata, warning):
    rejected = frozenset(uid_pattern.format(number) for number in range(26, 41))
    with Vendor([study], page_cap=10, rejected=rejected, warning=warning, without_metadata=without_metadata) as vendor:
        source = DicomWebArchive(vendor.url, Settings())
        (entry,) = source.entries()
        members = list(source.within(entry._replace(size=45)).entries())
    assert len({member.location for member in members}) == 45


@pytest.mark.parametrize("page_cap", [None, 7])
def test_every_entry_of_a_study_counts_for_its_stamp_and_size(page_cap):
    with Vendor(studies(31), page_cap=page_cap) as vendor:
        once = entries_of(vendor)
        assert once[0].stamp == digest("2", orjson.dumps(dicom_json.from_json(vendor.studies[0].answer)).decode())
        vendor.studies.append(Study(0, "20240110", "OTHER", series=1, first_series=3))
        twice = entries_of(vendor)
        vendor.studies.insert(0, vendor.studies.pop())
        reordered = entries_of(vendor)
        vendor.studies[0] = Study(0, "20240110", "OTHER", series=2, first_series=3)
        grown = entries_of(vendor)
    assert [entries[0].size for entries in (once, twice, grown)] == [2, 3, 4]
    assert len({entries[0].stamp for entries in (once, twice, grown)}) == 3
    assert twice[1:] == once[1:] and reordered == twice


def test_an_instance_that_is_held_for_two_patients_is_no_shortfall():
    with Vendor([Study(1, "", "A", series=1), Study(1, "", "B", series=1)]) as vendor:
        source = DicomWebArchive(vendor.url, Settings())
        (study,) = source.entries()
        (member,) = source.within(study).entries()
    assert study.size == 2 and member.location.endswith("/instances/2.25.1.1.1")


def test_an_arrival_does_not_hide_that_offsets_are_ignored():
    def arrive(_):
        if len(vendor.asked) == 3:
            vendor.studies.insert(0, Study(20, "20250101", "NEW"))

    vendor = Vendor(studies(20), page_cap=7, takes_offsets=False, before=arrive)
    assert listed(vendor) == (list(range(21)), [])


def test_a_study_that_grows_between_two_pages_is_not_counted_twice():
    def grow(_):
        if len(vendor.asked) == 2:
            vendor.studies[6] = Study(6, "20240104", "ID0006", series=3)

    with Vendor(studies(12), page_cap=7, before=grow) as vendor:
        assert [entry.size for entry in entries_of(vendor)] == [2] * 6 + [3] + [2] * 5


def test_a_key_that_is_refused_is_not_called_a_large_search(caplog):
    _, (gap,) = listed(Vendor(studies(120, 21), search_cap=50, wild_cards="refused", modalities="refused"))
    assert "caps a search at 50 studies and refuses a search by ModalitiesInStudy" in gap
    assert "ModalitiesInStudy is not supported" in gap
    assert "large search" not in gap + caplog.text


def test_more_series_than_studies_rule_out_a_cap_without_offsets_too():
    alike = [Study(number, "", "SAME") for number in range(31)]
    assert listed(Vendor(alike[:30], takes_offsets=False)) == (list(range(30)), [])
    assert listed(Vendor(alike, takes_offsets=False, page_cap=30))[1]


@pytest.mark.parametrize(
    ("elements", "missing"),
    [
        ({"52009229": ITEM}, "PerFrameFunctionalGroupsSequence"),
        ({"52009229": ITEM, "52009230": {"vr": "SQ"}}, "PerFrameFunctionalGroupsSequence"),
        ({"52009229": ITEM, "52009230": ITEM}, ""),
        ({"52009229": ITEM, "00209311": {"vr": "CS", "Value": ["TILED_FULL"]}}, ""),
        ({"30060002": {"vr": "SH", "Value": ["Organs"]}}, "ROIContourSequence"),
        ({"0040A050": {"vr": "CS", "Value": ["SEPARATE"]}}, "ContentSequence"),
        ({"0040a050": {"vr": "CS", "Value": ["SEPARATE"]}, "0040a730": ITEM}, ""),
        ({"00080060": {"vr": "CS", "Value": ["RTPLAN"]}}, "BeamSequence"),
        ({"00080060": {"vr": "CS", "Value": ["RTPLAN"]}, "300A03A2": ITEM}, ""),
        ({"00081140": {"vr": "SQ", "BulkDataURI": "bulk/1"}}, "00081140"),
        ({"7FE00010": {"vr": "OW", "BulkDataURI": "bulk/1"}, "00081140": {"vr": "SQ"}}, ""),
    ],
)
def test_the_signs_of_a_missing_sequence(elements, missing):
    assert missing_sequence(elements) == missing


def test_an_instance_whose_metadata_lacks_a_sequence_is_read_from_its_file(archive):
    enhanced = Study(1, "", "P1", series=1, others={"52009229": ITEM})
    frames = [{"FrameContentSequence": [{"StackID": "7"}]}]
    key = {"PerFrameFunctionalGroupsSequence.FrameContentSequence.StackID": "7"}
    with Vendor([enhanced, Study(2, "", "P2")]) as vendor:
        (failure,) = archive.index(vendor.url).failures
        assert "lacks PerFrameFunctionalGroupsSequence" in failure.cause and "403" in failure.cause
        assert (archive.count(level="instance"), archive.count(key)) == (3, 0)
        vendor.files["2.25.1.1.1"] = file_bytes(instance(1, PerFrameFunctionalGroupsSequence=frames))
        assert archive.index(vendor.url).failures == []
        assert (archive.count(level="instance"), archive.count(key)) == (3, 1)
        assert archive.index(vendor.url).unchanged == 3


def test_a_study_is_read_again_when_a_newer_copy_of_its_instance_has_gone(archive, tmp_path):
    newer = tmp_path / "newer.dcm"
    newer.write_bytes(file_bytes(instance(1, ProtocolName="Corrected")))
    with Vendor([Study(1, "", "P1", series=1)]) as vendor:
        archive.index([tmp_path, vendor.url])
        assert (archive.count(ProtocolName="Corrected"), archive.count(ProtocolName="Deep")) == (1, 0)
        (tmp_path / "other.dcm").write_bytes(file_bytes(instance(2)))
        archive.index([tmp_path, vendor.url])
        newer.unlink()
        assert archive.index([tmp_path, vendor.url], prune=True).failures == []
    assert (archive.count(ProtocolName="Corrected"), archive.count(ProtocolName="Deep")) == (0, 1)
