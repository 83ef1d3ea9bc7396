"""One PatientID under several issuers is several patients."""

import pytest

from dicomseek.values.headers.identity import digest
from tests.cli.commands.test_commands import call
from tests.factory import contents, instance, universal_issuer, write
from tests.indexer.upkeep.test_upgrade import restore

PERSON = {"PatientID": "4711", "PatientName": "Aldous^Anna", "PatientBirthDate": "19700101"}
PATIENTS = [
    instance(11, **PERSON),
    instance(12, **PERSON, **universal_issuer("2.25.901")),
    instance(13, **PERSON, **universal_issuer("2.25.902")),
    instance(14, **PERSON, IssuerOfPatientID="NORTH/1"),
    instance(15, **PERSON, IssuerOfPatientID="NORTH/1", **universal_issuer("2.25.903")),
]


@pytest.fixture
def folder(tmp_path):
    for number, attributes in enumerate(PATIENTS):
        write(tmp_path / "in" / str(number), attributes)
    return tmp_path / "in"


def studies(archive):
    return sorted(int(study.StudyInstanceUID.removeprefix("2.25.")) for study in archive.find(PatientID="4711"))


def test_export_and_report_tell_them_apart(archive, folder, tmp_path):
    write(folder / "alone", instance(16, IssuerOfPatientID="NORTH/1"))
    archive.index(folder)

    def top_folders(name, *keys):
        assert call("export", tmp_path / name, "--index", archive.name, *keys).exit_code == 0
        return {path.stem: path.parents[2].name for path in (tmp_path / name).rglob("*.dcm")}

    of_all = top_folders("all")
    names = sorted(name.partition("~")[0] for name in set(of_all.values()))
    assert names == ["4711@2.25.901", "4711@2.25.902", "4711@NORTH%2F1", "4711@none", "P16"]
    assert top_folders("one", "StudyInstanceUID=2.25.12") == {"2.25.12.1.1": of_all["2.25.12.1.1"]}
    (case,) = call("report", "--index", archive.name, "--list", "split-patients").stdout.splitlines()
    assert all(f'"4711" (issued by "{issuer}")' in case for issuer in ("2.25.901", "2.25.902", "NORTH/1"))


def test_removing_the_patient_with_no_issuer_leaves_the_others(archive, folder):
    archive.index(folder / "0")
    archive.remove(PatientID="4711", level="patient")
    archive.index(folder)
    assert studies(archive) == [12, 13, 14, 15]
    archive.remove(StudyInstanceUID="2.25.12", level="patient")
    archive.index(folder)
    assert studies(archive) == [13, 14, 15] and not archive.check().problems


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.long
def test_a_tombstone_of_an_earlier_release_holds(archive, engine, folder, version):
    restore(engine, archive.name, version)
    key = digest("4711", "")
    engine.request("PUT", f"/{archive.name}-work/_doc/removed:{key}?refresh=true", {"kind": "removed", "key": key})
    archive.index(folder)
    assert studies(archive) == [14, 15]
    archive.upgrade()
    archive.index(folder)
    assert studies(archive) == [14, 15]
    archive.index(folder / "1", restore_removed=True)
    assert studies(archive) == [12, 14, 15] and not archive.check().problems


@pytest.mark.long
def test_format_2_keeps_its_keys_until_it_is_upgraded(archive, engine, folder, caplog):
    restore(engine, archive.name, 2)
    write(folder / "mixed", instance(13, 2, PatientID="Another"))
    archive.index(folder)
    assert archive.count(PatientID="4711", level="patient") == 2
    assert digest("4711", "") in contents(engine, archive.name)["patients"] and not archive.check().problems
    archive.remove(PatientID="4711", StudyInstanceUID="2.25.13", dry_run=True)
    assert "can only remove them all" in caplog.text
    archive.upgrade()
    archive.remove(PatientID="4711", StudyInstanceUID="2.25.13")
    archive.index(folder)
    assert studies(archive) == [11, 12, 14, 15] and not archive.check().problems
    assert archive.count(PatientID="4711", level="patient") == 3 and archive.count(PatientID="Another") == 1
