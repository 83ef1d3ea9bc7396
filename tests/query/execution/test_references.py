"""References as keys, in export and in the report: the rules, and a comparison with a plain computation."""

import csv
import json
import logging
import random
from pathlib import Path

import orjson
import pytest
from starlette.datastructures import QueryParams

import dicomseek
from dicomseek import InvalidKey, UsageError
from dicomseek.indexer.documents.instance import document_of
from dicomseek.query.execution import linked, links
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.server.page import questions
from dicomseek.settings.options import Settings
from dicomseek.values.codecs.datasets import to_header
from tests.cli.commands.test_commands import call
from tests.factory import SAFETY, dataset, instance, rejection_note, write
from tests.indexer.upkeep.test_upgrade import restore

CT_IMAGE = "1.2.840.10008.5.1.4.1.1.2"
PROCEDURE_STEP = "1.2.840.10008.3.1.2.3.3"


def item(uid, sop_class=CT_IMAGE):
    return {"ReferencedSOPClassUID": sop_class, "ReferencedSOPInstanceUID": uid}


def to(*targets):
    return [item(target["SOPInstanceUID"]) for target in targets]


def series_item(uid, *instance_uids):
    return {"SeriesInstanceUID": uid, "ReferencedInstanceSequence": list(map(item, instance_uids))}


def contoured(series_uid, *images):
    series = {"SeriesInstanceUID": series_uid, "ContourImageSequence": to(*images)}
    study = item("2.25.1", "1.2.840.10008.3.1.2.3.1") | {"RTReferencedSeriesSequence": [series]}
    return [{"FrameOfReferenceUID": "2.25.77", "RTReferencedStudySequence": [study]}]


@pytest.mark.parametrize(
    ("attributes", "targets"),
    [
        ({}, []),
        ({"ReferencedPerformedProcedureStepSequence": [item("9.1")], "ReferencedStudySequence": [item("9.2")]}, []),
        ({"RequestAttributesSequence": [{"ReferencedStudySequence": [item("9.2")]}]}, []),
        (
            {"OriginalAttributesSequence": [{"ModifiedAttributesSequence": [{"SourceImageSequence": [item("9.1")]}]}]},
            [],
        ),
        ({"SourceImageSequence": [item("9.2"), item("9.1"), item("9.2"), item("")]}, ["9.1", "9.2"]),
        ({"RegistrationSequence": [{"FrameOfReferenceUID": "9.7", "ReferencedImageSequence": [item("9.1")]}]}, ["9.1"]),
        ({"ContentSequence": [{"ContentSequence": [{"ReferencedSOPSequence": [item("9.1")]}]}]}, ["9.1"]),
        ({"FrameExtractionSequence": [{"MultiFrameSourceSOPInstanceUID": "9.1"}]}, ["9.1"]),
        ({0x00990010: ("LO", "A.B=C"), 0x00991001: ("SQ", [item("9.1")])}, ["9.1"]),
        ({"SourceImageSequence": [item('not "a" UID')]}, ['not "a" UID']),
        ({"ReferencedFrameOfReferenceSequence": contoured("9", {"SOPInstanceUID": "9.1"})}, ["9.1"]),
        ({"ReferencedFrameOfReferenceSequence": contoured("9")}, ["series\\9"]),
        ({"ReferencedSeriesSequence": [series_item("8", "8.1"), series_item("9")]}, ["8.1", "series\\9"]),
        ({"RelatedSeriesSequence": [{"SeriesInstanceUID": "2.25.1.1"}]}, []),
        ({"ContributingSourcesSequence": [{"SeriesInstanceUID": "9"}]}, []),
    ],
)
def test_what_counts_as_a_reference(attributes, targets):
    document = document_of(to_header(dataset(instance() | attributes)))
    assert orjson.loads(b"".join(document.source(3))).get("refers_to", []) == targets
    for older_format in (1, 2):  # Their strict mappings would refuse the field.
        assert "refers_to" not in orjson.loads(b"".join(document.source(older_format)))


def made_up_instances():
    """Each instance with the UIDs that it names. Some studies and series hold several patients."""
    pick = random.Random(26)
    instances = []
    for study in range(11, 21):
        usual_patient = pick.choice("ABCDE")
        for series in range(1, pick.randint(3, 5)):
            modality = pick.choice(["CT", "MR", "SEG", "SR"])
            for number in range(1, pick.randint(2, 5)):
                patient = pick.choice("ABCDE") if pick.random() < 0.12 else usual_patient
                values = {"Modality": modality, "PatientID": patient, "ImageComments": pick.choice("xyz")}
                values["ProcedureCodeSequence"] = [{"CodeValue": "a", "CodeMeaning": "a"}]
                values["ConceptNameCodeSequence"] = [
                    {"CodeValue": pick.choice("pq"), "CodeMeaning": pick.choice("pq")} for _ in range(2)
                ]
                instances.append(instance(study, series, number, **values))
    named = {}
    for referrer in instances:
        uids = [target["SOPInstanceUID"] for target in pick.sample(instances, pick.choice([0, 0, 0, 1, 3]))]
        named[referrer["SOPInstanceUID"]] = set(uids)
        if pick.random() < 0.5:
            referrer["SourceImageSequence"] = list(map(item, uids))
        else:
            referrer["ContentSequence"] = [{"ReferencedSOPSequence": [item(uid)]} for uid in uids]
        whole = pick.choice(instances)["SeriesInstanceUID"]
        if pick.random() < 0.08 and whole != referrer["SeriesInstanceUID"]:
            referrer["ReferencedSeriesSequence"] = [series_item(whole)]
            members = [member for member in instances if member["SeriesInstanceUID"] == whole]
            named[referrer["SOPInstanceUID"]].update(member["SOPInstanceUID"] for member in members)
    return instances, named


GENERATED, NAMED = made_up_instances()
GENERATED_REJECTED = GENERATED[5::13]
KEYS = {
    "Modality=CT": lambda found: found["Modality"] == "CT",
    "Modality=SEG ImageComments=x": lambda found: (found["Modality"], found["ImageComments"]) == ("SEG", "x"),
    "PatientID=B": lambda found: found["PatientID"] == "B",
    # The matcher has to decide this one.
    "ConceptNameCodeSequence.CodeValue=p ConceptNameCodeSequence.CodeMeaning=q": lambda found: (
        {"CodeValue": "p", "CodeMeaning": "q"} in found["ConceptNameCodeSequence"]
    ),
    "Modality=US": lambda found: False,
}
UNIQUE = {"patient": "PatientID", "study": "StudyInstanceUID", "series": "SeriesInstanceUID"}


def plainly_found(level, references, modality):
    """The UIDs of the instances of the matches. One patient's instances must meet everything."""
    shown = [found for found in GENERATED if found not in GENERATED_REJECTED]
    parts = {}
    for found in shown:
        parts.setdefault((found[UNIQUE.get(level, "SOPInstanceUID")], found["PatientID"]), []).append(found)
    uids = set()
    for members in parts.values():
        own = {member["SOPInstanceUID"] for member in members}
        is_match = not modality or any(member["Modality"] == modality for member in members)
        for direction, keys in references:
            meeting = {found["SOPInstanceUID"] for found in shown if KEYS[keys](found)}
            referrers, targets = (meeting, own) if direction == "referenced_by" else (own, meeting)
            is_match = is_match and any(NAMED[referrer] & targets for referrer in referrers)
        if is_match:
            uids |= own
    return uids


def write_all(folder, instances):
    for number, attributes in enumerate(instances):
        write(folder / str(number) / attributes["SOPInstanceUID"], attributes)


def uids_of(paths):
    return sorted(Path(path).name for path in paths)


@pytest.mark.long
@pytest.mark.parametrize("is_cramped", [False, True], ids=["usual limits", "past every limit"])
def test_against_a_plain_computation(archive, tmp_path, monkeypatch, is_cramped):
    pick = random.Random(is_cramped)
    shuffled = pick.sample(GENERATED, len(GENERATED))
    notes = [
        rejection_note(SAFETY, rejected, number=n, SeriesDescription="note")
        for n, rejected in enumerate(GENERATED_REJECTED)
    ]
    for note in notes:  # In a study of their own, they are part of no match.
        note.update(PatientID="notes", StudyInstanceUID="2.25.99")
    write_all(tmp_path / "first", shuffled[:30])
    write_all(tmp_path / "second", shuffled[30:] + notes)
    archive.index(tmp_path / "first")
    archive.index(tmp_path / "second")
    if is_cramped:
        monkeypatch.setattr(links, "AT_ONCE", 7)
        monkeypatch.setattr(links, "REFERRERS_AT_ONCE", 4)
        monkeypatch.setattr(linked, "MOST_IN_A_QUERY", 6)

    with_matches = 0
    for level in ("patient", "study", "series", "instance") * 10:
        references = [
            (pick.choice(["referenced_by", "refers_to"]), pick.choice(list(KEYS)))
            for _ in range(pick.choice([1, 1, 2]))
        ]
        modality = pick.choice(["", "", "MR"])
        asked = {"level": level, "Modality": modality, "remarks": False}
        for direction, keys in references:
            asked.setdefault(direction, []).append(keys)
        expected = plainly_found(level, references, modality)
        assert uids_of(archive.paths(**asked)) == sorted(expected), asked
        entities = {
            found[UNIQUE.get(level, "SOPInstanceUID")] for found in GENERATED if found["SOPInstanceUID"] in expected
        }
        assert archive.count(**asked) == len(entities), asked
        with_matches += bool(expected)
    assert with_matches > 15


LOCALIZER = instance(1, 1, 1, Modality="CT", SeriesDescription="Scout")
SLICES = [
    instance(1, 2, number, Modality="CT", SeriesDescription="Planning", ReferencedImageSequence=to(LOCALIZER))
    for number in (1, 2, 3)
]
THIN = instance(1, 3, 1, Modality="CT", SeriesDescription="Thin")
LOST = instance(1, 2, 4)
STRUCTURES = instance(1, 4, 1, Modality="RTSTRUCT", StructureSetLabel="Final") | {
    "ReferencedFrameOfReferenceSequence": contoured("2.25.1.2", *SLICES, LOST),
    "ReferencedPerformedProcedureStepSequence": [item("2.25.555", PROCEDURE_STEP)],
    "ReferencedInstanceSequence": [item("2.25.556", PROCEDURE_STEP)],
}
DOSE = instance(1, 6, 1, Modality="RTDOSE", ReferencedRTPlanSequence=[item("2.25.1.5.1")])
PLAN = instance(
    1, 5, 1, Modality="RTPLAN", ReferencedStructureSetSequence=to(STRUCTURES), ReferencedDoseSequence=to(DOSE)
)
NOTE = rejection_note(SAFETY, SLICES[2], instance(1, 2, 5))
# An anonymizer has given two patients' images one UID.
TWINS = [instance(study, Modality="MR", SOPInstanceUID="2.25.42") for study in (2, 3)]
OF_ITS_OWN_PATIENT = instance(2, 2, Modality="PR", ReferencedImageSequence=to(TWINS[0]))
OF_THE_NAMED_SERIES = instance(2, 3, Modality="SEG", ReferencedSeriesSequence=[series_item("2.25.3.1", "2.25.42")])
WORKED = [LOCALIZER, *SLICES, THIN, STRUCTURES, PLAN, DOSE, NOTE, *TWINS, OF_ITS_OWN_PATIENT, OF_THE_NAMED_SERIES]
BEHIND_THE_PLAN = sorted(found["SOPInstanceUID"] for found in (PLAN, DOSE, STRUCTURES, *SLICES[:2], LOCALIZER))


@pytest.fixture(scope="module")
def worked(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("references")
    write_all(folder, WORKED)
    module_archive.index(folder)
    return module_archive


def series_of(archive, **asked):
    return sorted(series.SeriesInstanceUID for series in archive.find(**{"level": "series"} | asked))


def test_one_step_in_either_direction(worked):
    assert series_of(worked, referenced_by="Modality=RTSTRUCT") == ["2.25.1.2"]
    assert series_of(worked, referenced_by={"Modality": "RTPLAN"}) == ["2.25.1.4", "2.25.1.6"]
    assert series_of(worked, refers_to="SeriesDescription=Planning") == ["2.25.1.4"]
    assert series_of(worked, refers_to="Modality=CT", referenced_by="Modality=RTPLAN") == ["2.25.1.4"]
    assert series_of(worked, refers_to=["Modality=RTSTRUCT", "Modality=RTDOSE"]) == ["2.25.1.5"]


def test_a_rejected_instance_is_at_neither_end(worked):
    assert worked.count(level="instance", referenced_by="Modality=RTSTRUCT") == 2
    assert worked.count(level="instance", referenced_by="Modality=RTSTRUCT", include_rejected=True) == 3
    assert worked.count(level="instance", referenced_by="SOPInstanceUID=2.25.1.2.3") == 0


def test_a_reused_uid_means_the_instance_in_the_named_series_or_else_the_nearest(worked):
    assert series_of(worked, referenced_by="Modality=PR") == ["2.25.2.1"]
    assert series_of(worked, referenced_by="Modality=SEG") == ["2.25.3.1"]
    assert series_of(worked, refers_to="Modality=MR PatientID=P3") == ["2.25.2.3"]


def test_matching_series_are_those_at_the_end_of_the_reference(worked):
    asked = {"level": "study", "matching_series": True, "referenced_by": "Modality=RTSTRUCT"}
    assert series_of(worked, **asked) == ["2.25.1.2"]
    table = worked.table(has="Modality=RTDOSE", **asked).to_pylist()
    assert {row["SeriesInstanceUID"]: row["MatchedHas"] for row in table} == {"2.25.1.6": [1], "2.25.1.2": [2]}


def test_remove_takes_only_what_is_referred_to(worked):
    answers = worked.remove(level="series", referenced_by="Modality=RTSTRUCT", dry_run=True)
    assert [series.SeriesInstanceUID for series in answers] == ["2.25.1.2"]
    assert worked.remove(referenced_by="Modality=US", dry_run=True) == []


def test_export_follows_references_to_their_end_and_names_what_it_cannot_have(worked, tmp_path):
    result = call(
        "export", tmp_path, "--index", worked.name, "--level", "series", "Modality=RTPLAN", "--with-referenced"
    )
    assert result.exit_code == 0
    with open(tmp_path / "manifest.csv", encoding="utf-8-sig") as manifest:
        assert sorted(row["SOPInstanceUID"] for row in csv.DictReader(manifest)) == BEHIND_THE_PLAN
    assert result.stdout == "6 files exported, 0 there already, 0 failed, 2 referred to but not available\n"
    assert "Missing: SOPInstanceUID=2.25.1.2.4 (CT Image Storage), to which 2.25.1.4.1 refers" in result.stderr
    assert "Rejected: SOPInstanceUID=2.25.1.2.3" in result.stderr


def test_the_library_follows_references_too(worked, caplog):
    asked = {"level": "instance", "Modality": "RTPLAN", "with_referenced": True}
    with caplog.at_level(logging.WARNING, "dicomseek"):
        assert uids_of(worked.paths(**asked)) == BEHIND_THE_PLAN
    assert "Missing: SOPInstanceUID=2.25.1.2.4" in caplog.text
    assert sorted(found.SOPInstanceUID for found in worked.retrieve(**asked)) == BEHIND_THE_PLAN


def test_the_report_lists_only_objects_that_ought_to_be_there(worked):
    (line,) = call("report", "--index", worked.name, "--list", "missing-references").stdout.splitlines()
    assert line.startswith("SOPInstanceUID=2.25.1.4.1  refers to SOPInstanceUID=2.25.1.2.4 (CT Image Storage)  /")
    findings = json.loads(call("report", "--index", worked.name, "--format", "json").stdout)
    assert [finding["count"] for finding in findings if finding["finding"] == "missing-references"] == [1]


def test_hints_tell_keys_that_match_nothing_from_instances_that_are_linked_to_nothing(worked):
    hints = "\n".join(worked.hints(level="series", referenced_by="Modality=RTSTRUCT StructureSetLabel=final"))
    assert hints.startswith("No instance matches Modality=RTSTRUCT StructureSetLabel=final, so --referenced-by has")
    assert "(1 series)" in hints
    assert worked.hints(refers_to="SeriesDescription=Thin")[0] == (
        "Some instances match SeriesDescription=Thin, but nothing in the archive refers to them. Try:"
    )
    hints = worked.hints(level="series", SeriesDescription="Thin", referenced_by="Modality=RTSTRUCT")
    assert "  without SeriesDescription=Thin  (1 series)" in hints
    assert "  without --referenced-by Modality=RTSTRUCT  (1 series)" in hints


def test_remarks_keep_the_references(worked):
    (remark,) = worked.remarks(level="series", SeriesDescription="*N*", referenced_by="Modality=RTSTRUCT")
    assert remark.matches == 1  # Thin has an n too.
    assert "No instance matches Modality=US" in worked.remarks(refers_to="Modality=US")[0].sentence


def test_explain_shows_the_query_for_the_other_end():
    result = call("explain", "--index", "any", "--refers-to", "Modality=CT")
    assert 'For --refers-to, this query is sent to any-instances first: {"term":{"Modality":"CT"}}' in result.stderr


def test_the_pages_links_lead_both_ways(worked):
    found = {}
    for demand in (Demand.REFERENCED_BY, Demand.REFERS_TO):
        asked = QueryParams(questions.parameters_of_references(["SeriesInstanceUID=2.25.1.4"], demand))
        request = questions.request_from(asked, Settings())
        found[demand.flag] = [answer["0020000E"][1] for answer in worked._backend.search(request).answers()]
        assert demand.flag in questions.command_of(asked, request, "any")
    assert found == {"--referenced-by": ["2.25.1.2"], "--refers-to": ["2.25.1.5"]}


def test_what_cannot_be_answered_is_refused(archive):
    with pytest.raises(UsageError, match="looked up in an index"):
        dicomseek.translate(refers_to="Modality=CT")
    with pytest.raises(UsageError, match="other end of a reference"):
        dicomseek.matches(None, dataset(PLAN), referenced_by="Modality=CT")
    with pytest.raises(InvalidKey, match="--refers-to needs from 1"):
        archive.count(refers_to="")
    with dicomseek.Archive(archive.name, exclude=["ReferencedSOPInstanceUID"]) as excluding:
        excluding.add(dataset(PLAN))
        with pytest.raises(UsageError, match="has been excluded"):
            excluding.count(refers_to="Modality=CT")


@pytest.mark.slow
def test_more_than_ten_thousand_at_either_end(archive):
    images = [instance(1, 1, number, Modality="CT") for number in range(10_100)]
    segmentation = instance(1, 2, Modality="SEG", SourceImageSequence=to(*images[1:]))
    for image in images[2:]:
        image["ReferencedImageSequence"] = to(images[0])
    archive.add(map(dataset, [*images, segmentation]))
    assert archive.count(level="instance", referenced_by="Modality=SEG") == 10_099
    assert archive.count(level="instance", refers_to="Modality=CT") == 10_099
    assert archive.count(level="instance", referenced_by="Modality=CT") == 1


@pytest.mark.long
@pytest.mark.parametrize("version", [1, 2])
def test_an_older_format_takes_writes_and_follows_references_after_an_upgrade(archive, engine, version):
    restore(engine, archive.name, version)
    image = instance(8, Modality="CT")
    assert (
        archive.add([dataset(image), dataset(instance(9, Modality="PR", SourceImageSequence=to(image)))]).indexed == 2
    )
    for asked in ({"referenced_by": "Modality=PR"}, {"with_referenced": True}):
        with pytest.raises(UsageError, match="dicomseek upgrade"):
            archive.paths(**asked)
    report = call("report", "--index", archive.name)
    assert report.exit_code == 0
    assert "leaves out missing-references" in report.stderr
    archive.upgrade()
    assert series_of(archive, referenced_by="Modality=PR") == ["2.25.8.1"]
