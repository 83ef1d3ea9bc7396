"""Upgrades, stored indices of every released format, and backups."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from dicomseek import Archive, EngineError, InvalidKey
from dicomseek.engine import bulk
from dicomseek.indexer.upkeep import upgrade
from dicomseek.mappings.indices import FORMAT_VERSION
from tests.cli.commands.test_commands import call
from tests.conftest import new_name
from tests.factory import contents, dataset, file_bytes, instance, write, zipped
from tests.formats.make import SAMPLES, documents

FORMATS = Path(__file__).parents[2] / "formats"
NOT_FLATTENED = ("rejects", "rejected", "hidden_in", "refers_to", "content", "content_starts", "concepts", "ImagePlane")


def indices(engine, name):
    return sorted(index.removeprefix(name) for index in engine.request("GET", f"/{name}-*/_alias"))


@pytest.mark.long
def test_an_upgrade_needs_no_files_and_loses_no_write_made_meanwhile(archive, engine, tmp_path, monkeypatch):
    for study in range(4):
        write(tmp_path / str(study), instance(study, PatientName="Müller"))
    archive.index(tmp_path)
    shutil.rmtree(tmp_path)
    block, searches = upgrade.Upgrade._block_writes, []

    def writing_first(self, blocked):
        if blocked:
            archive.add([dataset(instance(7)), dataset(instance(1, PatientID="Merged"))])
            archive.remove(PatientID="P2")
        block(self, blocked)
        searches.append(archive.count())

    monkeypatch.setattr(upgrade.Upgrade, "_block_writes", writing_first)
    assert Archive(archive.name, shards=2).upgrade() == 4
    assert searches == [4, 4, 4]
    assert sorted(patient.PatientID for patient in archive.find(level="patient")) == ["Merged", "P0", "P3", "P7"]
    assert len(list(archive.paths(PatientName="muller"))) == 2
    assert indices(engine, archive.name) == [
        "-files-1",
        "-instances-2",
        "-patients-2",
        "-series-2",
        "-studies-2",
        "-work-1",
    ]
    assert archive.add(dataset(instance(8))).indexed == 1 and archive.count() == 5


@pytest.mark.parametrize("step", ["_switch", "_wait_for_old_searches"])
@pytest.mark.long
def test_a_cut_upgrade_shows_and_goes_on(archive, engine, monkeypatch, step):
    archive.add(dataset(instance(study)) for study in range(3))
    before = contents(engine, archive.name)

    def cut(_):
        raise EngineError("cut")

    with monkeypatch.context() as patch, pytest.raises(EngineError, match="cut"):
        patch.setattr(upgrade.Upgrade, step, cut)
        archive.upgrade()
    assert archive.status().upgrading and archive.count() == 3
    archive.upgrade()
    assert not archive.status().upgrading
    assert contents(engine, archive.name) == before and len(indices(engine, archive.name)) == 6
    assert "-instances-2" in indices(engine, archive.name), "it was rebuilt twice"


def stored_index(version):
    return json.loads(gzip.decompress((FORMATS / f"format-{version}.json.gz").read_bytes()))


def restore(engine, name, version):
    for part, stored in stored_index(version).items():
        alias = f"{name}-{part}"
        engine.request("PUT", f"/{alias}-1", stored["definition"] | {"aliases": {alias: {}}})
        bulk.write(engine, alias, [bulk.action("index", key, source) for key, source in stored["documents"].items()])
        engine.refresh(alias)


@pytest.mark.long
@pytest.mark.new_archive
def test_format_1_can_be_indexed_into_and_is_read_again_once_after_an_upgrade(archive, engine, tmp_path):
    restore(engine, archive.name, 1)
    write(tmp_path / "a", instance(7))
    (tmp_path / "b.zip").write_bytes(zipped(file_bytes(instance(8)), file_bytes(instance(9))))
    assert (archive.index(tmp_path).indexed, archive.index(tmp_path).unchanged, archive.count()) == (3, 3, 5)
    with pytest.raises(InvalidKey, match="dicomseek upgrade"):
        archive.count("CSA.B_value=0")
    assert (
        archive.count(Modality="SR") == archive.count("SliceThickness=1.5") == len(list(archive.search("kopfe"))) == 1
    )
    for key in ("ImagePlane=AXIAL", "AgeAtStudy=45", "ImageType#3=A"):
        with pytest.raises(InvalidKey, match="dicomseek upgrade"):
            archive.count(key)
    assert "functional groups" in call("find", "--index", archive.name, "EchoTime=68").stderr
    assert archive.count("..CodeValue=B", lacks="Modality=CT") == 1
    assert archive.values("SliceThickness") == [(None, 4), ("1.5", 1)]
    shown = call("find", "--index", archive.name, "Modality", "SliceThickness")
    assert "OT\\SR" in shown.stdout and "SliceThickness" not in shown.stdout and "dicomseek upgrade" in shown.stderr
    assert "may have been left out" in call("find", "--index", archive.name, "0099[ACME]02=x").stderr

    assert "Run `dicomseek index` again" in call("upgrade", "--index", archive.name).stderr
    write(tmp_path / "new", instance(10))
    result = call("index", "--index", archive.name, tmp_path)
    assert result.stdout.startswith("4 files indexed") and "Read 3 unchanged files again, as format 1" in result.stderr
    again = archive.index(tmp_path)
    assert (again.indexed, again.unchanged, archive.count(), archive.status().files) == (0, 4, 6, 8)


@pytest.mark.long
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.new_archive
def test_an_index_of_every_format_opens_whole(archive, engine, version):
    restore(engine, archive.name, version)
    counts = (2, 4, 4) if version < 3 else (7, 17, 17)
    for state in ("as it was stored", "upgraded"):
        if state == "upgraded":
            archive.upgrade()
        assert (archive.count(), archive.count(level="instance"), len(list(archive.paths()))) == counts
        for key in [
            "PatientName=*LLER^j*",
            "PatientName=山田*",
            "0099[ACME]01<0",
            "AcquisitionDateTime=2024010211",
            "ProcedureCodeSequence.CodeValue=B",
            "AccessionNumber=Other",
            "Modality=SR",
            "SliceThickness=1.5",
        ]:
            assert archive.count(key) == 1, key
        assert (
            archive.count(PatientName="yamada tarou", fuzzy=True) == archive.count(PatientName="Muler", fuzzy=True) == 1
        )


@pytest.mark.long
def test_an_upgrade_folds_again_what_another_icu_folded(archive, engine, caplog):
    archive.add(dataset(instance(PatientName="Müller")))
    before = contents(engine, archive.name)
    for part, stored in before.items():
        otherwise = json.loads(json.dumps(stored).replace("muller", "folded otherwise"))
        bulk.write(engine, f"{archive.name}-{part}", [bulk.action("index", *one) for one in otherwise.items()])
    engine.refresh(f"{archive.name}-*")
    recorded = {"_meta": {"dicomseek": {"format": FORMAT_VERSION, "icu": "1.0"}}}
    engine.request("PUT", f"/{archive.name}-work/_mapping", recorded)
    assert Archive(archive.name).count(PatientName="muller") == 0
    assert "folded by ICU 1.0" in caplog.text

    archive.upgrade()
    caplog.clear()
    assert (Archive(archive.name).count(PatientName="muller"), caplog.text) == (1, "")
    assert contents(engine, archive.name) == before


def test_todays_documents_are_those_of_the_newest_stored_format():
    """If this fails, stored indices would be searched by other rules than they were built by: add a format."""
    stored = stored_index(FORMAT_VERSION)["instances"]["documents"]
    assert len(stored) == len(SAMPLES)
    for key, document in documents().items():
        as_flattened = {name: value for name, value in stored[key].items() if name not in NOT_FLATTENED}
        assert as_flattened | {"origin": None, "size": 0, "checksum": 0} == document | {"origin": None, "checksum": 0}


@pytest.mark.new_archive
def test_format_3_holds_mixed_studies_issuers_and_rejections(archive, engine):
    restore(engine, archive.name, 3)
    assert not archive.check().problems
    assert [study.PatientID for study in archive.find(PatientID="Another")] == ["Another"]
    assert archive.count(PatientID="One", level="patient") == 2
    for options, count in [({}, 3), ({"hide_rejected_for_quality": False}, 4), ({"include_rejected": True}, 5)]:
        (study,) = archive.find(PatientID="P32", **options)
        assert study.NumberOfStudyRelatedInstances == archive.count(PatientID="P32", level="instance", **options)
        assert study.NumberOfStudyRelatedInstances == count
    archive.remove(SOPInstanceUID="2.25.32.99.2", level="instance")
    assert archive.count(PatientID="P32", Modality="MR") == 1


@pytest.mark.new_archive
def test_format_3_holds_content_items_references_gaps_and_borrowed_values(archive, engine):
    restore(engine, archive.name, 3)
    for level in ("study", "series", "instance"):
        assert archive.count("SR[CT Acquisition][DLP]>1Gy.cm", level=level) == 1
    assert [image.SOPInstanceUID for image in archive.find(level="instance", referenced_by="SR[113813]")] == [
        "2.25.33.1.2"
    ]
    assert archive.count(SliceGaps=1, level="series") == 1
    assert archive.count(AccessionNumber="R1", Laterality="L") == 1


@pytest.mark.long
def test_backup_and_restore_as_the_docs_say(archive, engine):
    archive.add(dataset(instance(study)) for study in range(3))
    before, snapshot = contents(engine, archive.name), f"/_snapshot/backups/{new_name()}"
    engine.request("PUT", "/_snapshot/backups", {"type": "fs", "settings": {"location": "backups"}})
    engine.request(
        "PUT", f"{snapshot}?wait_for_completion=true", {"indices": f"{archive.name}-*", "include_global_state": False}
    )
    archive.drop()
    engine.request("POST", f"{snapshot}/_restore?wait_for_completion=true")
    assert contents(engine, archive.name) == before
    archive.add(dataset(instance(0, 2)))
    assert next(archive.find(PatientID="P0")).NumberOfStudyRelatedSeries == 2
