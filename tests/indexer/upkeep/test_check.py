"""`check` finds each way in which the parts of an index can disagree, and `--repair` mends it."""

import json
import os
import shutil

import pytest

from dicomseek import flatten
from dicomseek.engine import bulk
from dicomseek.values.headers.identity import digest
from tests.cli.commands.test_commands import call
from tests.factory import contents, dataset, file_bytes, instance, write, zipped
from tests.indexer.upkeep.test_upgrade import restore

ROLLUPS = {"series": 1, "studies": 1, "patients": 1}
KEYS = {name: value for name, value in flatten(dataset(instance(1))).items() if name.endswith("_key")}


class Tampering:
    def __init__(self, engine, archive, folder):
        self.engine = engine
        self.archive = archive
        self.folder = folder
        self.sound = contents(engine, archive.name)

    def put(self, part, key, source):
        self._write(part, bulk.action("index", key, source))

    def delete(self, part, key):
        self._write(part, bulk.action("delete", key))

    def _write(self, part, action):
        bulk.write(self.engine, f"{self.archive.name}-{part}", [action])
        self.engine.refresh(f"{self.archive.name}-{part}")

    def key_of(self, name):
        return digest(str(self.folder / name))


@pytest.fixture
def tampering(archive, engine, tmp_path):
    write(tmp_path / "one", instance(1))
    os.utime(write(tmp_path / "older", instance(1, PatientID="Older")), (1000, 1000))
    write(tmp_path / "two", instance(2))
    (tmp_path / "more.zip").write_bytes(zipped(file_bytes(instance(3))))
    archive.index(tmp_path)
    archive.add(dataset(instance(4)))
    return Tampering(engine, archive, tmp_path)


def counts(problems):
    return {problem.kind: problem.count for problem in problems}


def lose_an_instance(index):
    index.delete("instances", KEYS["instance_key"])


def keep_an_instance_without_its_file(index):
    document = flatten(dataset(instance(9))) | {"origin": [1, "content", "a file", 1], "checksum": 1}
    index.put("instances", document["instance_key"], document)


def let_the_older_copy_stand(index):
    older = flatten(dataset(instance(1, PatientID="Older")))
    origin = index.sound["files"][index.key_of("older")]["origin"]
    index.put("instances", KEYS["instance_key"], older | {"origin": origin, "checksum": 1})


def lose_a_series(index):
    index.delete("series", KEYS["series_key"])


def keep_a_patient_without_studies(index):
    index.put("patients", "gone", index.sound["patients"][KEYS["patient_key"]] | {"patient_key": ["gone"]})


def keep_a_study_of_other_instances(index):
    index.put("studies", KEYS["study_key"], index.sound["studies"][KEYS["study_key"]] | {"checksum": 1})


def keep_a_member_of_a_plain_file(index):
    record = index.sound["files"][index.key_of("two")]
    member = {name: record[name] for name in ("instance_key", "patient_key")}
    member |= {"location": f"{record['location']}!/IM1", "container": record["location"], "stamp": "old"}
    index.put("files", "member", member | {"origin": [0, record["origin"][1], "member", 1]})


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lose_an_instance, {"lost": 1} | ROLLUPS),
        (keep_an_instance_without_its_file, {"orphaned": 1} | ROLLUPS),
        (let_the_older_copy_stand, {"outdated": 1} | ROLLUPS | {"patients": 2}),
        (lose_a_series, {"series": 1}),
        (keep_a_patient_without_studies, {"patients": 1}),
        (keep_a_study_of_other_instances, {"studies": 1}),
        (keep_a_member_of_a_plain_file, {"stray": 1}),
    ],
)
def test_damage_is_found_and_mended(archive, engine, tampering, damage, expected):
    assert (archive.check().instances, archive.check().problems) == (4, ())
    damage(tampering)
    damaged = contents(engine, archive.name)
    assert counts(archive.check().problems) == expected
    assert contents(engine, archive.name) == damaged

    report = archive.check(repair=True)
    assert (report.repaired[0].kind, report.problems) == (next(iter(expected)), ())
    assert contents(engine, archive.name) == tampering.sound


def test_what_lies_under_a_tombstone_is_deleted_and_another_patients_copy_takes_its_place(archive, tampering):
    tampering.put("work", f"removed:{KEYS['patient_key']}", {"kind": "removed", "key": KEYS["patient_key"]})
    assert counts(archive.check().problems) == {"removed": 1}
    assert archive.check(repair=True).problems == ()
    assert archive.count(PatientID="P1") == 0
    assert list(archive.paths(PatientID="Older")) == [str(tampering.folder / "older")]


def test_a_lost_instance_whose_file_is_out_of_reach_is_named_until_a_run_has_read_it(archive, engine, tampering):
    lose_an_instance(tampering)
    folder = tampering.folder
    away = folder.rename(folder.with_name(folder.name + "-away"))
    result = call("check", "--repair", "--index", archive.name)
    assert result.exit_code == 1 and "Run `dicomseek index`" in result.stderr
    assert "Wrong: instances that are missing until their files are read again: 1" in result.stdout
    assert f"    {folder}/" in result.stdout
    shutil.move(away, folder)
    assert archive.index(folder).indexed == 2
    result = call("check", "--json", "--index", archive.name)
    assert (result.exit_code, json.loads(result.stdout)["problems"]) == (0, [])
    assert contents(engine, archive.name) == tampering.sound


@pytest.mark.new_archive
@pytest.mark.parametrize("version", [1, 2])
def test_an_older_format_is_checked_as_it_is(archive, engine, version):
    restore(engine, archive.name, version)
    problems = counts(archive.check().problems)
    assert problems.keys() <= {"unfinished"}
    series = next(iter(contents(engine, archive.name)["series"]))
    bulk.write(engine, f"{archive.name}-series", [bulk.action("delete", series)])
    assert counts(archive.check().problems) == problems | {"series": 1}
    assert (archive.check(repair=True).problems, archive.count(level="series")) == ((), 3)
