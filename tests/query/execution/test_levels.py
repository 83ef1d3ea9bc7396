"""Levels, instances that disagree, order, paging and what answers hold."""

import pytest

from dicomseek import InvalidKey
from dicomseek.query.execution import pages, selection
from dicomseek.query.parsing.request import UNIQUE_KEYS
from dicomseek.values.dictionary.levels import Level
from tests.conftest import reused_archive, temporary_archive
from tests.factory import dataset, identifier, instance

CODES = [{"CodeValue": "1", "CodeMeaning": "one"}, {"CodeValue": "2", "CodeMeaning": "two"}]
STORED = [
    instance(
        1, 1, 1, PatientID="A", Modality="CT", SliceThickness="1.0", BodyPartExamined="HEAD", StudyDate="20240101"
    ),
    instance(1, 1, 2, PatientID="A", Modality="CT", SliceThickness="5", BodyPartExamined="HEAD", StudyDate="20240101"),
    instance(1, 2, 1, PatientID="A", Modality="MR", SliceThickness="3", BodyPartExamined="KNEE", StudyDate="20240101"),
    instance(
        2, 1, 1, PatientID="A", Modality="CT", SliceThickness="3", StudyDate="20240301", ProcedureCodeSequence=CODES
    ),
    # Instances that disagree.
    instance(3, 1, 1, PatientName="Old=旧", AccessionNumber="X", StudyDate="20230101", StudyTime="08"),
    instance(3, 1, 2, PatientName="New=新", StudyDate="20230202", StudyTime="20"),
    instance(3, 2, 1, PatientName="New=新", StudyDate="20230202", StudyTime="20"),
    # One series UID and one instance UID in two studies; one ID from two issuers; no ID.
    instance(4, PatientID="A", IssuerOfPatientID="Other", SeriesInstanceUID="2.25.1.1", SOPInstanceUID="2.25.1.1.1"),
    instance(5, PatientID="", PatientName="Nemo", PatientBirthDate="19700101", PatientWeight="heavy"),
    instance(6, PatientID="", PatientName="Nemo^", PatientBirthDate="19700101", PatientWeight="80.0"),
    instance(7, PatientID=None, PatientName="Nemo", PatientBirthDate="19800101", PatientWeight="9")
    | {0x00990042: ("LO", "ACME"), 0x00994201: ("DS", "7"), "StudyTime": "2330", "StudyDate": "20221231"},
]


@pytest.fixture(scope="module")
def archive(module_archive):
    module_archive.add(map(dataset, STORED))
    return module_archive


def uids(archive, *keys, level="study", **options):
    keyword = UNIQUE_KEYS[Level.parse(level)]
    return [one[keyword].value.removeprefix("2.25.") for one in archive.find(keys, level=level, **options)]


@pytest.mark.parametrize(
    ("level", "keys", "expected"),
    [
        ("instance", ["StudyDate=20240101", "Modality=CT"], ["1.1.1", "1.1.2"]),
        ("study", ["Modality=CT"], ["1", "2"]),
        ("study", ["Modality=CT", "SliceThickness=3"], ["2"]),
        ("study", ["Modality=CT", "BodyPartExamined=KNEE"], []),
        ("study", ["PatientID=A", "Modality=*", "SliceThickness"], ["1", "2", "4"]),
        ("study", ["NumberOfSeriesRelatedInstances=2", "SliceThickness=5"], ["1"]),
        ("study", ["NumberOfSeriesRelatedInstances=2", "SliceThickness=3"], []),
        ("study", ["NumberOfPatientRelatedStudies>1"], ["1", "2", "5", "6"]),
        ("series", ["ModalitiesInStudy=MR"], ["1.1", "1.2"]),
        ("instance", ["NumberOfStudyRelatedSeries=2", "Modality=MR"], ["1.2.1"]),
        ("study", ["PatientName=Old", "StudyDate=20230202"], ["3"]),
        ("study", ["PatientName=Old=新"], []),
        ("study", ["StudyDate=20230101", "StudyTime=20"], []),
        ("study", ["StudyDate=20230101", "StudyTime=08"], ["3"]),
        ("study", ["PatientID=P3", "AccessionNumber!=X"], ["3"]),
        ("series", ["PatientName=Old"], ["3.1"]),
        ("instance", ["PatientName=Old"], ["3.1.1"]),
        ("instance", ["SOPInstanceUID=2.25.1.1.1"], ["1.1.1", "1.1.1"]),
    ],
)
def test_keys_of_any_level(archive, either_join, level, keys, expected):
    assert sorted(uids(archive, *keys, level=level)) == expected
    assert archive.count(keys, level=level) == len(expected)
    assert uids(archive, *keys, level=level, offset=1, limit=1) == uids(archive, *keys, level=level)[1:2]


def test_computed_attributes_describe_the_whole_entity(archive):
    (series,) = archive.find(["Modality=MR", "NumberOfPatientRelatedInstances"], level="series")
    assert (series.ModalitiesInStudy, series.NumberOfStudyRelatedInstances) == (["CT", "MR"], 3)
    assert (series.NumberOfSeriesRelatedInstances, series.NumberOfPatientRelatedInstances) == (1, 4)


def test_an_entity_is_returned_with_its_most_frequent_variant(archive):
    (study,) = archive.find(PatientName="Old")
    assert (study.PatientName, study.StudyDate, study.AccessionNumber) == ("New=新", "20230202", "")


def test_patients_are_told_apart_by_issuer_and_with_no_id_by_name_and_birth(archive):
    assert archive.count(PatientID="A", level="patient") == 2
    studies = {
        one.PatientBirthDate: one.NumberOfPatientRelatedStudies
        for one in archive.find("PatientName=Nemo", level="patient")
    }
    assert studies == {"19700101": 2, "19800101": 1}


def test_a_dataset_is_answered_with_its_keys_and_only_the_matching_items(archive):
    (study,) = archive.find(identifier({"StudyID": "", "ProcedureCodeSequence": [{"CodeValue": "2"}], "Modality": ""}))
    assert set(study.dir()) == {"PatientID", "StudyInstanceUID", "StudyID", "ProcedureCodeSequence"}
    assert [item.to_json_dict() for item in study.ProcedureCodeSequence] == [{"00080100": {"vr": "SH", "Value": ["2"]}}]
    (study,) = archive.find(StudyInstanceUID="2.25.2", ProcedureCodeSequence="")
    assert [item.CodeMeaning for item in study.ProcedureCodeSequence] == ["one", "two"]


def test_values_come_back_as_stored(archive):
    assert [
        str(one.PatientWeight) for one in archive.find(["PatientName=Nemo", "PatientWeight"], sort="StudyInstanceUID")
    ] == ["heavy", "80.0", "9"]
    (whole,) = archive.find(StudyInstanceUID="2.25.7", level="instance", all_attributes=True)
    assert whole[0x00994201].value == 7 and whole.TransferSyntaxUID == "1.2.840.10008.1.2.1"


def test_a_private_attribute_is_answered_in_the_block_that_was_asked(archive):
    (found,) = archive.find(identifier({0x00990010: ("LO", "ACME"), 0x00991001: ("DS", "7.0")}), level="instance")
    assert found.private_block(0x0099, "ACME")[1].tag == 0x00991001
    assert found[0x00991001].value == 7


def test_answers_are_in_the_zone_of_the_request(archive):
    (study,) = archive.find(StudyInstanceUID="2.25.7", TimezoneOffsetFromUTC="+0145")
    assert (study.StudyDate, study.StudyTime, study.TimezoneOffsetFromUTC) == ("20230101", "0115", "+0145")
    (study,) = archive.find(
        identifier({"StudyInstanceUID": "2.25.7", "StudyDate": "", "TimezoneOffsetFromUTC": "+0145"})
    )
    assert study.StudyDate == "20221231"


@pytest.mark.parametrize(
    ("level", "sort", "start"),
    [
        ("study", (), ["2", "1", "3", "7"]),
        ("patient", (), ["", "", "P3", "A", "A"]),  # Nemo, Nemo, New, and two without a name.
        ("study", "StudyDate", ["7", "3", "1", "2"]),
        ("study", "PatientWeight:desc", ["6", "7"]),
        ("study", ["PatientName", "PatientBirthDate:desc"], ["7"]),
        ("study", "ProcedureCodeSequence.CodeValue", ["2", "1"]),
        (
            "series",
            ["NumberOfStudyRelatedInstances:desc", "Modality:desc", "SeriesInstanceUID"],
            ["3.1", "3.2", "1.2", "1.1"],
        ),
        ("instance", "0099[ACME]01:desc", ["7.1.1"]),
    ],
)
def test_order(archive, monkeypatch, level, sort, start):
    everything = uids(archive, level=level, sort=sort)
    assert everything[: len(start)] == start and len(everything) == archive.count(level=level)
    assert uids(archive, level=level, sort=sort, offset=2, limit=3) == everything[2:5]
    monkeypatch.setattr(pages, "_FIRST_TRY", 1)
    monkeypatch.setattr(selection, "PAGE", 1)  # Every value, and the lack of one, is paged after.
    assert uids(archive, level=level, sort=sort) == everything


def test_an_attribute_of_a_lower_level_is_no_order(archive):
    with pytest.raises(InvalidKey, match="belongs to each series"):
        archive.find(sort="Modality")


def test_closer_fuzzy_matches_come_first(pool):
    names = ["Schmidt^Anna", "Anna^Schmidt", "Schmidt^Annabel", "Schmitt^Annabel"]
    for archive in reused_archive(pool):
        archive.add(dataset(instance(n, PatientName=name, StudyDate=f"2024010{n + 1}")) for n, name in enumerate(names))
        assert [study.PatientName for study in archive.find(PatientName="schmidt^anna", fuzzy=True)] == names


@pytest.mark.long
def test_results_stream_past_ten_thousand_and_uid_lists_may_be_long(engine):
    total, one = 10_500, dataset(instance())

    def numbered():
        for number in range(total):
            one.SOPInstanceUID, one.InstanceNumber, one.ContrastBolusAgent = (
                f"2.25.9.{number}",
                number,
                "ab"[number % 2] * 5,
            )
            yield one

    for archive in temporary_archive():
        archive.add(numbered())
        assert [
            found.InstanceNumber for found in archive.find(identifier({"InstanceNumber": ""}), level="instance")
        ] == list(range(total))
        assert uids(archive, level="instance", offset=10_400, limit=2) == ["9.10400", "9.10401"]
        assert uids(archive, "ContrastBolusAgent=*a???", level="instance", offset=5_200, limit=1) == ["9.10400"]
        wanted = [f"2.25.9.{number}" for number in range(100_000 + total - 4, total - 4, -1)]
        assert archive.count(SOPInstanceUID=wanted, level="instance") == 3
        assert archive.count(InstanceNumber=list(range(5000)), level="instance") == 5000
        more_than_the_engine_takes = [f"*{number}" for number in range(3000)] + ["a*"]
        assert archive.count("InstanceNumber<10", ContrastBolusAgent=more_than_the_engine_takes, level="instance") == 5

        found = archive.find(level="instance")
        next(found)
        found.close()
        stats = engine.request("GET", f"/{archive.name}-instances/_stats/search")
        assert stats["_all"]["total"]["search"]["open_contexts"] == 0
