"""Rejection notes hide what they name, in whatever order files come and go."""

import itertools
import json

import pytest

from dicomseek import Archive, flatten, translate
from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from tests.cli.commands.test_commands import call
from tests.conftest import archive_for
from tests.factory import (
    QUALITY,
    RETENTION,
    SAFETY,
    WORKLIST,
    contents,
    dataset,
    file_bytes,
    instance,
    rejection_note,
    write,
    zipped,
)
from tests.indexer.upkeep.test_upgrade import restore

USUAL = {}
WITH_QUALITY = {"hide_rejected_for_quality": False}
ALL = {"include_rejected": True}
SHARP = instance(1, 1, 1, Modality="CT", SliceThickness="1", ImageComments="sharp")
BLURRED = instance(1, 1, 2, Modality="CT", SliceThickness="2", ImageComments="blurred")
MISLABELLED = instance(1, 2, 1, Modality="MR", SliceThickness="3", ImageComments="mislabelled")
ELSEWHERE = instance(2, 1, 1, Modality="US", SliceThickness="4", ImageComments="elsewhere")
IMAGES = [SHARP, BLURRED, MISLABELLED, ELSEWHERE]
NOTES = [rejection_note(QUALITY, BLURRED, MISLABELLED), rejection_note(SAFETY, MISLABELLED, ELSEWHERE, number=2)]


def shown(archive, **options):
    """The comments of the images that a search finds."""
    found = archive.find("ImageComments!=", level="instance", **options)
    return sorted(image.ImageComments for image in found)


def write_all(folder, instances):
    return [write(folder / attributes["SOPInstanceUID"], attributes) for attributes in instances]


def findings(archive):
    report = json.loads(call("report", "--index", archive.name, "--format", "json").stdout)
    return {finding["finding"]: finding for finding in report}


@pytest.fixture(scope="module")
def noted(request, tmp_path_factory):
    for archive in archive_for(request):
        archive.index(write_all(tmp_path_factory.mktemp("noted"), IMAGES + NOTES))
        yield archive


@pytest.mark.parametrize(
    ("options", "comments", "modalities", "counts"),
    [
        (USUAL, ["sharp"], ["CT", "KO"], [1, 1, 2, 3]),
        (WITH_QUALITY, ["blurred", "sharp"], ["CT", "KO"], [1, 1, 2, 4]),
        (ALL, ["blurred", "elsewhere", "mislabelled", "sharp"], ["CT", "KO", "MR"], [2, 2, 4, 6]),
    ],
)
def test_each_view_at_each_level(noted, engine, options, comments, modalities, counts):
    assert shown(noted, **options) == comments
    in_study_1 = len(set(comments) - {"elsewhere"}) + len(NOTES)
    for level, count in zip(("patient", "study", "series", "instance"), counts, strict=True):
        assert noted.count(level=level, **options) == len(list(noted.find(level=level, **options))) == count
        assert len(list(noted.paths(level=level, **options))) == counts[-1]
        for image in IMAGES:
            expected = int(image["ImageComments"] in comments)
            assert noted.count(SliceThickness=image["SliceThickness"], level=level, **options) == expected
            assert len(list(noted.search(image["ImageComments"], level=level, **options))) == expected
        translation = translate(level=level, **options)
        plural = {"study": "studies", "series": "series"}.get(level, f"{level}s")
        assert translation.exact and engine.count(f"{noted.name}-{plural}", translation.query) == count

    (patient,) = noted.find("NumberOfPatientRelatedInstances", PatientID="P1", level="patient", **options)
    (study,) = noted.find(PatientID="P1", **options)
    assert patient.NumberOfPatientRelatedInstances == study.NumberOfStudyRelatedInstances == in_study_1
    assert list(study.ModalitiesInStudy) == modalities
    (series,) = noted.find(Modality="CT", level="series", **options)
    assert series.NumberOfSeriesRelatedInstances == len({"sharp", "blurred"}.intersection(comments))
    assert noted.count(lacks="SliceThickness=2", PatientID="P1", **options) == int("blurred" not in comments)
    assert sorted(value for value, _ in noted.values("ImageComments", **options)) == comments
    by_modality = noted.find(level="series", sort="Modality:desc", **options)
    expected = [*modalities, "US"] if options is ALL else modalities
    assert [series.Modality for series in by_modality] == expected[::-1]
    assert len(list(noted.retrieve(**options))) == counts[-1]


@pytest.mark.parametrize(
    "arguments",
    [
        ["find", "Modality=US"],
        ["find", "--format", "paths"],
        ["search", "elsewhere"],
        ["values", "StudyInstanceUID"],
        ["find", "--level", "series", "--format", "json"],
    ],
)
def test_commands_show_them_only_if_asked(noted, arguments):
    usual = call(*arguments, "--index", noted.name)
    assert "2.25.2" not in usual.stdout and "P2" not in usual.stdout and "--include-rejected" in usual.stderr
    included = call(*arguments, "--index", noted.name, "--include-rejected")
    assert "2.25.2" in included.stdout or "P2" in included.stdout


@pytest.mark.parametrize(("flags", "count"), [([], 3), (["--include-rejected"], 6)])
def test_export_and_explain(noted, engine, tmp_path, flags, count):
    call("export", tmp_path, "--index", noted.name, *flags)
    assert len(list(tmp_path.rglob("*.dcm"))) == count
    body = json.loads(call("explain", "--level", "instance", "--index", noted.name, *flags).stdout)
    assert len(engine.search(f"{noted.name}-instances", body)["hits"]["hits"]) == count


def test_status_report_and_check(noted):
    assert (noted.status().instances, noted.status().rejected) == (3, 3)
    assert "Rejected" in call("status", "--index", noted.name).stdout
    found = findings(noted)
    reasons = sorted(case["what"] for case in found["rejected"]["examples"])
    assert reasons == ["patient safety (113037)", "patient safety (113037)", "quality (113001)"]
    assert {name: finding["count"] for name, finding in found.items() if finding["count"]} == {"rejected": 3, "runs": 6}
    assert not noted.check().problems


def test_all_four_codes_and_no_other(archive):
    codes = [QUALITY, SAFETY, WORKLIST, RETENTION, "113000"]
    images = [instance(study, ImageComments=code) for study, code in enumerate(codes)]
    archive.add(map(dataset, images + [rejection_note(image["ImageComments"], image) for image in images]))
    assert shown(archive) == ["113000"]
    assert shown(archive, **WITH_QUALITY) == ["113000", QUALITY]


@pytest.mark.parametrize("order", ["notes first", "notes last", "in a ZIP", "added"])
def test_the_order_does_not_matter(archive, noted, engine, tmp_path, order):
    if order == "in a ZIP":
        (tmp_path / "a.zip").write_bytes(zipped(*map(file_bytes, NOTES + IMAGES)))
        archive.index(tmp_path)
    elif order == "added":
        archive.add(map(dataset, NOTES))
        archive.add(map(dataset, IMAGES))
    else:
        for instances in (NOTES, IMAGES) if order == "notes first" else (IMAGES, NOTES):
            archive.index(write_all(tmp_path, instances))

    def views(name):
        stored = contents(engine, name, files=False)
        return {(part, key): found.get("hidden_in") for part in stored for key, found in stored[part].items()}

    assert views(archive.name) == views(noted.name)
    assert not archive.check().problems


@pytest.mark.long
def test_files_that_change(archive, engine, tmp_path):
    _, blurred, mislabelled, _ = write_all(tmp_path, IMAGES)
    archive.index(tmp_path)
    without_notes = contents(engine, archive.name, files=False)
    _, for_safety = write_all(tmp_path, NOTES)

    def after_indexing():
        archive.index(tmp_path, prune=True)
        assert not archive.check().problems
        return shown(archive)

    assert after_indexing() == ["sharp"]
    mislabelled.rename(tmp_path / "renamed")
    write(blurred, BLURRED | {"PatientID": "Corrected"})
    assert after_indexing() == ["sharp"] and archive.count(level="patient") == 1
    write(blurred, BLURRED)
    write(for_safety, rejection_note(SAFETY, SHARP, number=2))
    assert after_indexing() == ["elsewhere"]
    assert shown(archive, **WITH_QUALITY) == ["blurred", "elsewhere", "mislabelled"]
    for_safety.unlink()
    assert after_indexing() == ["elsewhere", "sharp"]
    archive.remove(Modality="KO", level="series")
    assert after_indexing() == ["blurred", "elsewhere", "mislabelled", "sharp"]
    now = contents(engine, archive.name, files=False)
    assert all(now[part].keys() == without_notes[part].keys() for part in now)


def test_remove_erases_rejected_instances_too(archive, engine, tmp_path):
    archive.index(write_all(tmp_path, [*IMAGES, *NOTES, instance(3)]))
    assert len(archive.remove(PatientID="P2", level="patient")) == 1
    assert "with 5 instances" in call("remove", "--index", archive.name, "--yes", "PatientID=P1").stderr
    assert [len(documents) for documents in contents(engine, archive.name).values()] == [1, 1, 1, 1, 1]


def test_check_sees_wrong_flags_and_mends_them(archive, engine, tmp_path):
    archive.index(write_all(tmp_path, IMAGES + NOTES))
    right = contents(engine, archive.name)
    writes = []
    for key, source in right["instances"].items():
        flags = {"rejected": SAFETY, "hidden_in": ["usual", "quality"]}
        if source.get("ImageComments") == "sharp":
            writes.append(bulk.action("index", key, source | flags))
        elif source.get("ImageComments") == "elsewhere":
            writes.append(bulk.action("index", key, {name: source[name] for name in source.keys() - flags.keys()}))
    bulk.write(engine, f"{archive.name}-instances", writes)
    assert [problem.count for problem in archive.check().problems if "rejection" in problem.description] == [2]
    assert not archive.check(repair=True).problems
    assert contents(engine, archive.name) == right


@pytest.mark.parametrize("way", ["index", "add"])
def test_a_note_that_misses_is_reported(archive, tmp_path, caplog, way):
    images = [instance(study, ImageComments=str(study)) for study in range(1, 6)]
    reference = {"ReferencedSOPSequence": [{"ReferencedSOPInstanceUID": images[4]["SOPInstanceUID"]}]}
    instances = [
        *images,
        instance(6, SOPInstanceUID=images[0]["SOPInstanceUID"], ImageComments="reuses a UID"),
        rejection_note(SAFETY, images[0] | {"StudyInstanceUID": ""}),
        rejection_note(SAFETY, images[1] | {"StudyInstanceUID": "2.25.77"}),
        rejection_note(SAFETY, images[2] | {"SeriesInstanceUID": "2.25.77"}),
        rejection_note(SAFETY, images[3] | {"SeriesInstanceUID": ""}),
        rejection_note(SAFETY, images[4], CurrentRequestedProcedureEvidenceSequence=None, ContentSequence=[reference]),
    ]
    if way == "add":
        archive.add(map(dataset, instances))
    else:
        archive.index(write(tmp_path / str(number), attributes) for number, attributes in enumerate(instances))
    assert "still find 4 instances" in caplog.text
    assert shown(archive) == ["2", "3", "4", "5", "reuses a UID"]
    listed = call("report", "--index", archive.name, "--list", "unheeded-notes").stdout.splitlines()
    assert sorted(line.split()[0] for line in listed) == [f"SOPInstanceUID=2.25.{study}.1.1" for study in range(2, 6)]


@pytest.mark.long
def test_a_note_of_thousands(archive, tmp_path):
    images = [instance(1, number % 3, number, Modality="CT") for number in range(2500)]
    (tmp_path / "a.zip").write_bytes(zipped(*map(file_bytes, images)))
    note = write(tmp_path / "note", rejection_note(RETENTION, *images[1:]))
    archive.index(tmp_path)
    assert archive.count(Modality="CT", level="instance") == archive.count(Modality="CT", level="series") == 1
    assert not archive.check().problems
    note.unlink()
    archive.index(tmp_path, prune=True)
    assert next(archive.find()).NumberOfStudyRelatedInstances == len(images)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.long
def test_an_older_format_asks_for_an_upgrade_which_heeds_the_notes(archive, noted, engine, tmp_path, caplog, version):
    restore(engine, archive.name, version)
    archive.remove("StudyInstanceUID=2.25.1\\2.25.2")
    assert archive.count() == 0 and "upgrade" not in caplog.text
    archive.index(write_all(tmp_path, IMAGES + NOTES), restore_removed=True)
    assert "holds rejection notes" in caplog.text and len(shown(archive)) == len(IMAGES)
    for command in ("find", "status"):
        assert "holds rejection notes" in call(command, "--index", archive.name).stderr

    archive.upgrade()
    caplog.clear()
    with Archive(archive.name) as upgraded:
        for options in (USUAL, WITH_QUALITY, ALL):
            for level in ("patient", "study", "series", "instance"):
                asked = {"level": level, "all_attributes": True, **options}
                assert list(upgraded.find(**asked)) == list(noted.find(**asked))
    assert "upgrade" not in caplog.text and not archive.check().problems


@pytest.mark.parametrize("earlier_counts", range(5))
def test_only_a_flagged_instance_gives_its_series_another_view(archive, engine, monkeypatch, earlier_counts):
    """Nobody would delete that view's document if the instance went again before it was flagged."""
    instances = f"{archive.name}-instances"
    counts = itertools.count()
    buckets = Engine.buckets

    def with_another_writer(self, *arguments, **options):
        if next(counts) == earlier_counts:
            document = flatten(dataset(MISLABELLED)) | {"checksum": 1}
            bulk.write(engine, instances, [bulk.action("create", document["instance_key"], document)])
            engine.refresh(instances)
        return buckets(self, *arguments, **options)

    monkeypatch.setattr(Engine, "buckets", with_another_writer)
    archive.add(dataset(rejection_note(SAFETY, MISLABELLED)))
    assert engine.count(f"{archive.name}-series", {"exists": {"field": "series_key"}}) >= 1
    assert engine.count(f"{archive.name}-series", {"exists": {"field": "hidden_in"}}) == 0


def test_a_document_that_is_left_over_from_another_view_goes_with_the_next_rollup(archive, engine):
    archive.add(dataset(SHARP))
    for part, documents in contents(engine, archive.name, files=False).items():
        if part != "instances":
            ((key, source),) = documents.items()
            left_over = bulk.action("index", f"{key}~all", source | {"hidden_in": ["usual", "quality"]})
            bulk.write(engine, f"{archive.name}-{part}", [left_over])
    archive.add(dataset(BLURRED))
    assert [archive.count(level=level, **ALL) for level in ("patient", "study", "series")] == [1, 1, 1]
