"""Each release, installed from git, makes an index. Today's code must give its answers, also after `upgrade`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from dicomseek import Archive, flatten
from dicomseek.engine import bulk
from dicomseek.values.headers.identity import digest
from tests import samples
from tests.api.test_install import PROJECT, UV, sh
from tests.factory import contents, dataset, encode, file_bytes, instance, write, zipped
from tests.formats.samples import STORED
from tests.indexer.histories.model import DAMAGED, Copy, Folder, assert_one_run_heals

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("address")]

FIRST_RELEASE = "40dd906"
RELEASES = [FIRST_RELEASE, "e9557ad"]
TODAY = Path(sys.executable).parent
COMMANDS = [
    "find",
    "find --level patient --format csv",
    "find --level series --format json Modality=CT SeriesDescription",
    "find --level instance --format jsonl --sort InstanceNumber:desc --offset 2 --limit 30",
    "find --format paths PatientName=*a*",
    "find --count --fuzzy PatientName=mueller",
    "search --format csv --level series schadel",
    "report --list disagreeing",
    "find StudyInstanceUID=1.2.*",
]


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    """The folder of its commands."""
    folder = tmp_path_factory.mktemp("release")
    sh("git", "clone", PROJECT, folder / "source")
    sh("git", "-C", folder / "source", "checkout", release)
    sh(UV, "venv", "--python", sys.executable, folder / "venv")
    sh(UV, "pip", "install", "--python", folder / "venv/bin/python", folder / "source")
    return folder / "venv/bin"


def environment_of(tools):
    """With PYTHONPATH, a release's commands could run today's code."""
    return {name: value for name, value in os.environ.items() if tools == TODAY or name != "PYTHONPATH"}


def run(tools, *arguments):
    return subprocess.run([tools / "dicomseek", *arguments], capture_output=True, text=True, env=environment_of(tools))


def everything(tools, index):
    found = json.loads(
        sh(tools / "python", "-m", "tests.release.program", index, cwd=PROJECT, env=environment_of(tools))
    )
    for command in COMMANDS:
        done = run(tools, *command.split(), "--index", index)
        found[command] = done.returncode, done.stdout
    return found


def differences(expected, found):
    return {name: (old, found[name]) for name, old in expected.items() if not agrees(name, old, found[name])}


def agrees(name, old, new):
    """A fuzzy key has the same best answer and the same others, which it may rank otherwise."""
    if "'fuzzy': True" not in name:
        return old == new
    old, new = (
        its | {"best": its["found"][0]} | {part: sorted(map(str, its[part])) for part in ("found", "paths")}
        for its in (old, new)
    )
    return old == new


def index(tools, name, *folders):
    done = run(tools, "index", "--json", "--index", name, *folders)
    return json.loads(done.stdout)


def test_the_same_answers_before_and_after_an_upgrade(release, released, archive, tmp_path):
    for number, one in enumerate(STORED):
        write(tmp_path / str(number), one)
    (tmp_path / "more.zip").write_bytes(zipped(file_bytes(instance(7)), file_bytes(instance(8))))
    (tmp_path / "odd").write_bytes(file_bytes(instance(9)) + bytes(8) + encode({"ContentLabel": "LATE"}))
    first = index(released, archive.name, tmp_path, *samples.FOLDERS)
    expected = everything(released, archive.name)
    assert first["indexed"] > 200 and len(expected["whole headers"]) > 100
    assert sum(bool(one.get("count")) for one in expected.values() if isinstance(one, dict)) > 60

    assert differences(expected, everything(TODAY, archive.name)) == {}
    assert index(TODAY, archive.name, tmp_path)["unchanged"] == len(STORED) + 3
    sh(TODAY / "dicomseek", "upgrade", "--index", archive.name)
    assert differences(expected, everything(TODAY, archive.name)) == {}

    if release == FIRST_RELEASE:
        # It stopped reading this file at its zeros, and so did not see the attribute behind them.
        assert archive.count(ContentLabel="LATE") == 0
        assert index(TODAY, archive.name, tmp_path, *samples.FOLDERS)["read_again"] == first["indexed"]
    assert index(TODAY, archive.name, tmp_path, *samples.FOLDERS)["unchanged"] == first["indexed"]
    assert Archive(archive.name).count(ContentLabel="LATE") == 1


def test_an_index_that_the_release_has_damaged_is_healed_by_an_upgrade_and_a_run(released, archive, engine, tmp_path):
    def run_release(*arguments):
        return run(released, *arguments, "--index", archive.name)

    def write_directly(part, action):
        bulk.write(engine, f"{archive.name}-{part}", [action])
        engine.refresh(f"{archive.name}-{part}")

    folder = Folder(tmp_path)
    lost = Copy(1, 1, 1, "Lost", 1)
    folder.put("lost", lost)
    folder.put("original", Copy(2, 1, 1, "X", 2))
    folder.put("corrected", Copy(2, 1, 1, "Corrected", 3))
    folder.put("newer", Copy(3, 1, 1, "X", 5))
    folder.put("older.zip", [Copy(3, 1, 1, "Older", 4)])
    folder.put("orphan", Copy(4, 1, 1, "Orphan", 6))
    folder.put("replaced", [Copy(5, 1, 1, "Member", 7), DAMAGED])
    folder.put("old/moved", Copy(6, 1, 1, "Moved", 8))
    run_release("index", folder.root)
    with_x = contents(engine, archive.name)
    assert run_release("remove", "--yes", "--level", "patient", "PatientID=X").returncode == 0
    folder.delete("corrected")
    folder.put("replaced", Copy(7, 1, 1, "Plain", 9))
    folder.move_and_link("old", folder.root / "new")

    # What races and kills have left: a record without its instance, the reverse, and a removed patient's rollup.
    write_directly("instances", bulk.action("delete", flatten(dataset(lost.attributes))["instance_key"]))
    write_directly("files", bulk.action("delete", digest(str(folder.root / "orphan"))))
    folder.delete("orphan")
    assert run_release("index", "--prune", folder.root).returncode == 0
    key_of_x = flatten(dataset(instance(PatientID="X")))["patient_key"]
    write_directly("patients", bulk.action("index", key_of_x, with_x["patients"][key_of_x]))

    damaged = {patient for _, patient, _ in folder.answers(archive)["instances"]}
    assert {"X", "Orphan", "Member"} <= damaged and not {"Lost", "Older"} & damaged

    sh(TODAY / "dicomseek", "upgrade", "--index", archive.name)
    with Archive(archive.name) as upgraded:
        assert "Name of X" not in str(contents(engine, archive.name))
        assert_one_run_heals(upgraded, folder, [("patient", "X")])
