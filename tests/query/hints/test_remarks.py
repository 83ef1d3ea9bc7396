"""What an answer says of the matches that it probably leaves out."""

import logging
import shlex
import time

import pytest

from dicomseek import Archive, InvalidKey, Remark
from dicomseek.query.execution import absences
from dicomseek.query.hints import hints
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance
from tests.proxy import FaultyProxy

AXIAL = "ORIGINAL\\PRIMARY\\AXIAL"
FOLDED = "--text-ignore-case --text-ignore-accents"
INSTANCES = [
    instance(1, 1, Modality="MR", SeriesDescription="AX T1 SE", Manufacturer="SIEMENS", PatientName="Köhler^Käthe"),
    instance(1, 2, Modality="MR", SeriesDescription="t1_mprage", Manufacturer="Siemens", PatientName="Köhler^Käthe"),
    instance(2, 1, Modality="MR", SeriesDescription="AX FLAIR", PatientName="KOHLER^KATHE", OtherPatientIDs="P1\\K7"),
    instance(3, 1, Modality="CT", StudyDescription="Schädel", ImageType=AXIAL, KVP="120", SliceThickness="1"),
    instance(3, 2, Modality="SR", StudyDescription="Schädel"),
    instance(4, 1, Modality="CT", StudyDescription="Schadel", ImageType="ORIGINAL\\PRIMARY\\LOCALIZER"),
    instance(5, 1, Modality="CT", CTAdditionalXRaySourceSequence=[{"KVP": "120"}], PatientBirthName="Köhler^Käthe"),
    instance(6, 1, Modality="US", OtherPatientIDsSequence=[{"PatientID": "K8"}], IconImageSequence=[{"Rows": 64}]),
]


@pytest.fixture(scope="module")
def filled(module_archive):
    assert not module_archive.add(map(dataset, INSTANCES)).failures
    return module_archive


def counted(archive, typed):
    """The count on stdout, and the lines on stderr."""
    result = call("find", "--count", "--index", archive.name, *shlex.split(typed))
    assert result.exit_code == 0, result.stderr
    return int(result.stdout), result.stderr.splitlines()


@pytest.mark.parametrize(
    ("typed", "count", "remark"),
    [
        (
            "--level series SeriesDescription=*T1*",
            1,
            f"1 more series matches if case and accents are ignored: {FOLDED}",
        ),
        ("StudyDescription=Schadel", 1, f"1 more study matches if case and accents are ignored: {FOLDED}"),
        (
            "--has SeriesDescription=*T1* --matching-series",
            1,
            f"1 more series matches if case and accents are ignored: {FOLDED}",
        ),
        ("--lacks StudyDescription=Schadel", 5, f"1 fewer study matches if case and accents are ignored: {FOLDED}"),
        (
            "StudyDescription=Schadel --text-ignore-case",
            1,
            "1 more study matches if case and accents are ignored: --text-ignore-accents",
        ),
        (
            "PatientName=KOHLER^KATHE --case-sensitive Modality=MR",
            1,
            "1 more study matches if case and accents are ignored: --no-case-sensitive",
        ),
        (
            "--level series Manufacturer=SIEMENS",
            1,
            "1 more series matches with Manufacturer in another letter case: 'Manufacturer=SIEMENS\\Siemens'",
        ),
        (
            "Modality=US,ct",
            1,
            "3 more studies match with Modality in another letter case: 'Modality=US,ct\\CT'",
        ),
        ("KVP>100", 1, "1 more study matches if KVP may lie in a sequence: '..KVP>100'"),
        ("--has 'Modality=CT KVP=120'", 1, "1 more study matches if KVP may lie in a sequence: ..KVP=120"),
        ("--lacks KVP=120", 5, "1 fewer study matches if KVP may lie in a sequence: --lacks ..KVP=120"),
        ("PatientID=P1", 1, "1 more study matches by OtherPatientIDs: OtherPatientIDs=P1"),
        ("PatientID=K8", 0, "1 more study matches by OtherPatientIDsSequence: OtherPatientIDsSequence.PatientID=K8"),
        ("PatientName=kohler*", 2, "1 more study matches by PatientBirthName: 'PatientBirthName=kohler*'"),
        (
            f"'ImageType={AXIAL}'",
            2,
            "1 fewer study matches if ImageType must have all of these values, and not just one: "
            "--multiple-value-matching",
        ),
        (
            f"'ImageType={AXIAL}' Modality=CT,MR",
            2,
            "1 fewer study matches if ImageType must have all of these values, and not just one: "
            "'ImageType#1=ORIGINAL' 'ImageType#2=PRIMARY' 'ImageType#3=AXIAL'",
        ),
        (
            "--lacks Modality=sr",
            6,
            "No study has Modality=sr, so --lacks Modality=sr rules out none. Try: --lacks Modality=SR",
        ),
        (
            "--level series Modality!=sr",
            8,
            "No series has Modality=sr, so 'Modality!=sr' rules out none. Try: 'Modality!=SR'",
        ),
        ("--lacks PatientID=nobody", 6, "No study has PatientID=nobody, so --lacks PatientID=nobody rules out none."),
    ],
)
def test_a_remark_says_what_another_reading_finds(filled, typed, count, remark):
    found, said = counted(filled, typed)
    assert found == count
    assert said == [remark] if count else said[-1] == remark
    assert counted(filled, typed + " --no-remarks") == (count, [])


@pytest.mark.parametrize(
    "typed",
    [
        "SeriesDescription=*FLAIR*",
        f"SeriesDescription=*T1* {FOLDED}",
        "SeriesDescription=*T1*",  # The other series is in the same study.
        "Modality=CT",
        "'Modality=CT\\MR'",
        "'ModalitiesInStudy=CT\\SR'",
        "ImageType=ORIGINAL,AXIAL",
        f"'ImageType={AXIAL}' --multiple-value-matching",
        "--lacks Modality=SR",
        "--lacks 'Modality=SR KVP=120'",
        "--lacks KVP",
        "PatientID=P3",
        "StudyInstanceUID=2.25.1",
    ],
)
def test_nothing_is_said_if_no_reading_makes_a_difference(filled, typed):
    count, said = counted(filled, typed)
    assert count and said == []


def test_an_empty_answer_does_not_say_the_same_twice(filled):
    _, said = counted(filled, "SeriesDescription=*flair*")
    assert sum("--text-ignore-case" in line for line in said) == 1


def test_an_empty_answer_gets_a_remark_that_no_hint_has(filled):
    count, said = counted(filled, "--level series SeriesDescription=*T1* Manufacturer=Siemens")
    assert count == 0 and f"1 more series matches if case and accents are ignored: {FOLDED}" in said


def test_a_removal_tells_of_a_patient_who_has_the_id_as_another(filled):
    result = call("remove", "--index", filled.name, "--level", "patient", "PatientID=K7")
    assert "1 more patient matches by OtherPatientIDs" in result.stderr


def test_the_library_logs_remarks_and_gives_them_as_data(filled, caplog):
    keys = {"level": "series", "SeriesDescription": "*T1*"}
    remark = Remark("1 more series matches if case and accents are ignored", FOLDED, 2)
    assert filled.remarks(**keys) == [remark]
    with caplog.at_level(logging.WARNING, "dicomseek"):
        assert filled.count(**keys, remarks=False) == 1 and not caplog.messages
        assert len(list(filled.find(**keys, remarks=True))) == 1 and caplog.messages == [str(remark)]


def test_all_readings_are_ruled_out_by_one_request(filled, address, monkeypatch):
    monkeypatch.setattr(absences, "_SECONDS_TRUSTED", 600)
    with FaultyProxy(address) as proxy, Archive(filled.name, url=proxy.url) as archive:
        archive.count(PatientID="P4", Modality="MR", SliceThickness="2")
        paths = []
        proxy.fault = lambda path, body, forward: paths.append(path)
        assert archive.remarks(PatientID="P3", Modality="CT", SliceThickness="1", lacks="Modality=US") == []
    assert paths == ["/_msearch"]


@pytest.mark.long
def test_a_reading_that_is_not_counted_in_time_is_still_named(filled, address, monkeypatch):
    def hold_up_the_counts(path, body, forward):
        if b"~schadel" in body:
            time.sleep(3)

    monkeypatch.setattr(hints, "SECONDS", 2)
    with FaultyProxy(address) as proxy, Archive(filled.name, url=proxy.url) as archive:
        proxy.fault = hold_up_the_counts
        (remark,) = archive.remarks(StudyDescription="Schadel")
    assert remark == Remark("There was no time to count the studies that match if case and accents are ignored", FOLDED)


@pytest.mark.parametrize(
    ("typed", "suggestion"),
    [
        ("Thickness", "Did you mean SliceThickness?"),
        ("SeriesDesc", "Did you mean SeriesDescription?"),
        ("Modalty", "Did you mean Modality?"),
        ("PixelPaddingValu", "Did you mean PixelPaddingValue?"),
    ],
)
def test_a_misspelt_keyword_suggests_what_the_archive_holds(filled, typed, suggestion):
    for arguments in ([f"{typed}=1"], ["--sort", typed], ["--has", f"{typed}=1"]):
        result = call("find", "--index", filled.name, *arguments)
        assert result.exit_code == 2 and suggestion in result.stderr
    with pytest.raises(InvalidKey) as raised:
        filled.count(f"{typed}=1")
    assert suggestion in str(raised.value)
