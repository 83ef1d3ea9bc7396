"""What pydicom or dcmdump reads, we read; and whatever we pass over or have to guess is flagged.

TEST_EXAMPLES sets the number of files for each kind of damage.
"""

import contextlib
import io
import random
import re
import subprocess
from pathlib import Path

import orjson
import pydicom
import pytest

from dicomseek.indexer.documents.instance import assemble
from dicomseek.indexer.reading.reader import Reader
from dicomseek.sources.buffer import ReadBuffer
from tests.conftest import THOROUGH
from tests.indexer.reading import damage

pytestmark = pytest.mark.filterwarnings("ignore")

DCMDUMP = Path("/usr/bin/dcmdump")
READER = Reader()


def read(data):
    return assemble(READER.read(ReadBuffer(io.BytesIO(data), len(data))))


def values(header, path=()):
    """Each value with its path of tags."""
    for tag, (vr, value, *_) in header.items():
        if vr == "SQ":
            yield from (found for item in value for found in values(item, (*path, tag)))
        elif value and tag > "0003":
            yield (*path, tag), value


def ours(document):
    return set(values(orjson.loads(orjson.loads(document.body)["header"])))


def by_pydicom(data):
    found = set()

    def walk(dataset, path):
        for tag in dataset.keys():  # noqa: SIM118
            with contextlib.suppress(Exception):
                element = dataset[tag]
                for item in element.value if element.VR == "SQ" else ():
                    walk(item, (*path, f"{tag:08X}"))
                found.add(((*path, f"{tag:08X}"), str(element.value)))

    with contextlib.suppress(Exception):
        walk(pydicom.dcmread(io.BytesIO(data), force=True), ())
    return found


def by_dcmdump(data, folder):
    (folder / "file").write_bytes(data)
    dump = subprocess.run([DCMDUMP, "-q", "-Un", folder / "file"], capture_output=True, encoding="latin-1").stdout
    found, path = set(), []
    for indent, group, element, value in re.findall(r"^( *)\((\w{4}),(\w{4})\) \w\w \[?(.*?)\]? +#", dump, re.M):
        if group != "fffe":
            path[len(indent) // 4 :] = [(group + element).upper()]
            found.add((tuple(path), value))
    return found


def damaged_files(kind, count):
    """Each file's seed, its bytes, and the values that it had."""
    for seed in range(count):
        chance, explicit = random.Random(f"{kind.__name__} {seed}"), bool(seed % 2)
        top = damage.good_file(chance)
        good = damage.file_of(top, explicit)
        try:
            kind(chance, top)
        except IndexError:
            continue
        if (data := damage.file_of(top, explicit)) != good:
            clean = read(good)
            assert ours(clean) and not clean.mended
            yield seed, data, ours(clean)


@pytest.mark.long
@pytest.mark.parametrize("kind", damage.DAMAGE, ids=lambda kind: kind.__name__)
def test_no_value_is_lost_and_the_damage_is_flagged(kind):
    files = list(damaged_files(kind, THOROUGH or 40))
    assert len(files) > 10
    for seed, data, expected in files:
        document = read(data)
        found = ours(document)
        assert document.mended, seed
        assert expected & by_pydicom(data) <= found, seed
        # Where a length or a delimiter is wrong, the depth of a value can be in doubt.
        assert {(path[-1], value) for path, value in expected} <= {(path[-1], value) for path, value in found}, seed


@pytest.mark.long
@pytest.mark.skipif(not DCMDUMP.exists(), reason="needs DCMTK")
@pytest.mark.parametrize("kind", damage.DAMAGE, ids=lambda kind: kind.__name__)
def test_what_dcmdump_reads_we_read(kind, tmp_path):
    for seed, data, expected in damaged_files(kind, THOROUGH or 20):
        assert expected & by_dcmdump(data, tmp_path) <= ours(read(data)), seed


@pytest.mark.skipif(not DCMDUMP.exists(), reason="needs DCMTK")
def test_both_of_the_others_read_a_good_file_as_we_do(tmp_path):
    data = damage.file_of(damage.good_file(random.Random(1)), explicit=True)
    public = {(path, value) for path, value in ours(read(data)) if path != ("00231001",)}
    assert len(public) > 15 and public <= by_pydicom(data) & by_dcmdump(data, tmp_path)
