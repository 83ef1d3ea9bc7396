"""Each release, installed from git, makes an index. Today's code must give its answers, also after `upgrade`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from dicomseek import Archive
from tests import samples
from tests.api.test_install import PROJECT, UV, sh
from tests.factory import encode, file_bytes, instance, write, zipped
from tests.formats.samples import STORED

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


def everything(tools, index):
    found = json.loads(sh(tools / "python", "-m", "tests.release.program", index, cwd=PROJECT))
    for command in COMMANDS:
        done = subprocess.run([tools / "dicomseek", *command.split(), "--index", index], capture_output=True, text=True)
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
    done = subprocess.run([tools / "dicomseek", "index", "--json", "--index", name, *folders], capture_output=True)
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
