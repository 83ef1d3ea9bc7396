"""Indexing into the real engine."""

import os

import pytest
from pydicom.datadict import DicomDictionary

from dicomseek import Archive, EngineError, IndexNotFound, UsageError, flatten
from dicomseek.values.dictionary import attributes
from tests import samples as sample_files
from tests.factory import contents, dataset, file_bytes, instance, write
from tests.proxy import FaultyProxy


def test_every_sample_instance_is_found(samples):
    found = {tuple(str(one[k].value) for k in sample_files.UIDS) for one in samples.find(level="instance")}
    assert found >= set(sample_files.instances().values())
    whole = {str(path.resolve()) for path in sample_files.instances() if path.name != "rtplan_truncated.dcm"}
    assert set(samples.paths()) >= whole


def test_only_broken_samples_fail(samples):
    assert any(failure.source.endswith("rtplan_truncated.dcm") for failure in samples.report.failures)
    for failure in samples.report.failures:
        cause = failure.cause.removeprefix("data set 1: ")
        assert cause.startswith("it has no S") or failure.source.endswith("rtplan_truncated.dcm")
    assert not any("DICOMDIR" in failure.source for failure in samples.report.failures)


def test_a_run_counts_what_it_indexed_skipped_and_could_not_read(archive, tmp_path):
    write(tmp_path / "deep" / "er" / "no extension", instance(1))
    write(tmp_path / "photo.jpg", instance(2))
    write(tmp_path / os.fsdecode(b"caf\xe9"), instance(3))
    write(tmp_path / "no-uid.dcm", instance(4, SeriesInstanceUID=None))
    (tmp_path / "cut.dcm").write_bytes(file_bytes(instance(5))[:-3])
    (tmp_path / "notes.dcm").write_text("not DICOM")
    (tmp_path / "empty").touch()
    (tmp_path / "DICOMDIR").write_bytes((sample_files.PYDICOM / "test_files/dicomdirtests/DICOMDIR").read_bytes())
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "nowhere").symlink_to(tmp_path / "gone")

    report = archive.index(tmp_path, tmp_path / "deep")

    assert (report.indexed, report.skipped) == (3, 5)
    assert {(os.path.basename(one.source), one.cause) for one in report.failures} == {
        ("no-uid.dcm", "it has no SeriesInstanceUID"),
        ("cut.dcm", "it is cut off inside its header"),
    }
    assert list(archive.paths(PatientID="P3")) == [str(tmp_path / os.fsdecode(b"caf\xe9"))]


@pytest.mark.new_archive
def test_workers_build_the_four_levels_and_a_second_run_changes_nothing(archive, engine, tmp_path):
    for number in range(600):
        study, series = number % 3, number % 6
        attributes = instance(study, series, number, PatientID="A" if study else "B", Modality=("CT", "SR")[series % 2])
        write(tmp_path / f"{number}.dcm", attributes)
    seen = []
    assert archive.index(tmp_path, progress=lambda report: seen.append(report.indexed)).indexed == 600
    assert seen[0] < seen[-1] == 600

    (patient,) = archive.find(PatientID="A", level="patient")
    counts = [patient[f"NumberOfPatientRelated{what}"].value for what in ("Studies", "Series", "Instances")]
    assert counts == [2, 4, 400]
    (study,) = archive.find(PatientID="B")
    assert (study.NumberOfStudyRelatedSeries, study.NumberOfStudyRelatedInstances) == (2, 200)
    assert study.ModalitiesInStudy == ["CT", "SR"]
    assert {series.NumberOfSeriesRelatedInstances for series in archive.find(level="series")} == {100}

    before = contents(engine, archive.name)
    again = archive.index(tmp_path)
    assert (again.indexed, again.unchanged) == (0, 600)
    assert contents(engine, archive.name) == before
    status = archive.status()
    assert (status.format, status.instances, status.files, status.unfinished) == (3, 600, 600, 0)


def set_time(path, seconds):
    os.utime(path, (seconds, seconds))
    return path


def test_copies_are_one_answer_and_the_newest_file_wins(archive, tmp_path):
    new = set_time(write(tmp_path / "new", instance(PatientID="New")), 2000)
    old = set_time(write(tmp_path / "old", instance(PatientID="Old")), 1000)
    archive.index(new)
    archive.index(old)
    assert [patient.PatientID for patient in archive.find(level="patient")] == ["New"]
    assert list(archive.paths()) == [str(new), str(old)]

    write(new, instance(2))
    archive.index(new)
    assert sorted(patient.PatientID for patient in archive.find(level="patient")) == ["Old", "P2"]
    assert list(archive.paths(PatientID="Old")) == [str(old)]


def test_an_edited_file_replaces_its_old_values_everywhere(archive, tmp_path):
    path = set_time(write(tmp_path / "a", instance(1, PatientID="Wrong")), 2000)
    write(tmp_path / "b", instance(2, PatientID="Right"))
    archive.index(tmp_path)
    set_time(write(path, instance(1, PatientID="Right")), 2000)  # Of the same size and time.
    archive.index(tmp_path)
    (patient,) = archive.find(level="patient")
    assert (patient.PatientID, patient.NumberOfPatientRelatedStudies) == ("Right", 2)

    set_time(write(path, instance(3, PatientID="Right")), 1000)
    archive.index(tmp_path)
    assert sorted(study.StudyInstanceUID for study in archive.find()) == ["2.25.2", "2.25.3"]
    assert archive.count(level="series") == archive.count(level="instance") == 2


VALUES = {
    "DA": "20240131",
    "TM": "1230",
    "DT": "20240131123000",
    "PN": "A=B=C",
    "AS": "040Y",
    "UI": "1.2",
    "AT": b"\1\0\2\0",
}


def test_a_document_with_every_public_attribute_and_any_private_one_leaves_the_mappings_alone(archive, engine):
    archive.add([])
    mappings = engine.request("GET", f"/{archive.name}-*/_mapping")
    everything = {0x00090010: ("LO", 'A"].x'), 0x00091001: ("LO", "v"), 0x00111001: ("LO", "orphan")}
    everything |= {0x60020010: 7, 0x7FD00001: ("LO", "unknown")}
    for tag, (vr, *_) in DicomDictionary.items():
        if tag >> 16 > 4 and vr != "NONE" and f"{tag:08X}" not in attributes.NEVER_MATCHED:
            binary = vr[:2] in ("US", "SS", "UL", "SL", "UV", "SV", "FL", "FD")
            everything[tag] = [{"CodeValue": "1"}] if vr == "SQ" else 1 if binary else VALUES.get(vr, "1")
    assert archive.add([dataset(everything)]).failures == []
    assert engine.request("GET", f"/{archive.name}-*/_mapping") == mappings

    with_fields = [one for one in attributes.every_public() if one.has_field and one.tag in everything]
    keys = {one.keyword: VALUES.get(one.vr, "1") for one in with_fields if one.key not in attributes.COMPUTED}
    keys = {keyword: "00010002" if isinstance(value, bytes) else value for keyword, value in keys.items()}
    del keys["QueryRetrieveLevel"]
    names = list(keys)
    assert len(names) > 1000
    for start in range(0, len(names), 100):
        assert archive.count({name: keys[name] for name in names[start : start + 100]}, level="instance") == 1
    for key in ["0011[]1001=orphan", "60020010=7", "7FD00001=unknown", "00090010=A*"]:
        assert archive.count(key) == 1
        assert archive.count(key.partition("=")[0] + "=9") == 0


def test_a_name_has_a_field_for_each_group():
    document = flatten(dataset(instance(PatientName="Müller^Jörg=山田=ﾔﾏ")))
    assert {name: value for name, value in document.items() if name.startswith("PatientName_")} == {
        "PatientName_alphabetic": "Müller^Jörg",
        "PatientName_alphabetic_folded": "muller^jorg",
        "PatientName_ideographic": "山田",
        "PatientName_ideographic_folded": "山田",
        "PatientName_phonetic": "ﾔﾏ",
        "PatientName_phonetic_folded": "ヤマ",
    }


def test_names_ids_descriptions_and_reports_are_under_the_icu_analyzer(archive, engine):
    report = [{"TextValue": "Keine Fraktur"}]
    archive.add(dataset(instance(PatientName="Müller^Jörg", StudyDescription="CT_Schädel", ContentSequence=report)))
    for word, expected in [("muller", 1), ("schadel", 1), ("p1", 1), ("FRAKTUR", 1), ("miller", 0)]:
        assert engine.count(f"{archive.name}-instances", {"match": {"text": word}}) == expected


@pytest.mark.new_archive
def test_what_is_missing_is_named(archive, engine, tmp_path):
    with pytest.raises(IndexNotFound, match="dicomseek index"):
        archive.count()
    with pytest.raises(UsageError, match="no file or folder"):
        archive.index(tmp_path / "typo")
    archive.add([])
    engine.request("DELETE", f"/{archive.name}-series-1")
    with pytest.raises(EngineError, match="has been deleted"):
        archive.index(tmp_path)


def test_a_newer_format_is_refused(archive, engine):
    archive.add([])
    engine.request("PUT", f"/{archive.name}-work/_mapping", {"_meta": {"dicomseek": {"format": 99, "icu": "1"}}})
    for call in (archive.count, archive.status, lambda: archive.add([])):
        with pytest.raises(EngineError, match="format 99"):
            call()


def test_large_headers_are_read_and_fetched_a_few_at_a_time(archive, address, tmp_path):
    for number in range(10):
        write(tmp_path / str(number), instance(1, number, TextValue=f"{number} " + "." * 1_200_000))
    largest = []

    def measuring(path, body, forward):
        answer = forward(body)
        largest.append(max(len(body), len(str(answer))))
        return answer

    with FaultyProxy(address) as proxy:
        proxy.fault = measuring
        through = Archive(archive.name, url=proxy.url)
        assert through.index(tmp_path).indexed == 10
        writing, largest[:] = max(largest), []
        assert len(list(through.find(level="instance"))) == through.count(level="series") == 10
        assert through.count(TextValue="7*", level="instance") == 1
    assert writing < 20_000_000 and max(largest) < 7_000_000
