"""A file past a limit is refused by name, in little memory, and costs no other file."""

import gzip
import json
import lzma
import resource
import struct
import tarfile
import zipfile
import zlib
from itertools import chain, repeat

import pytest

from tests.factory import DEFLATED, IMPLICIT, dataset, encode, file_bytes, instance, run, write

# The node must not be started under the cap.
pytestmark = [pytest.mark.long, pytest.mark.usefixtures("address")]

MEMORY_CAP = 400 << 20
MB = 1 << 20
UNDEFINED = 0xFFFFFFFF
CONTENT, TEXT, DOCUMENT, WAVEFORMS, WAVEFORM = 0x0040A730, 0x0040A160, 0x00420011, 0x54000100, 0x54001010
ITEM, ITEM_END, SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
START = file_bytes(instance(), IMPLICIT)
JSON_START = dataset(instance()).to_json().encode()[:-1]


def head(tag, length):
    return struct.pack("<HHL", tag >> 16, tag & 0xFFFF, length)


def megabytes(count, unit=b"\0"):
    return repeat(unit * (MB // len(unit)), count)


def nest(depth, size):
    """The heads of sequences around a text of this size."""
    heads = head(TEXT, size)
    for _ in range(depth):
        heads = head(CONTENT, size + len(heads) + 8) + head(ITEM, size + len(heads)) + heads
    return heads


def plain(path, parts):
    with path.open("wb") as file:
        file.writelines(parts)


def gzipped(path, parts):
    """Members of a gzip file are read as one stream, so each part is compressed once."""
    compressed = {}
    plain(path, (compressed.get(part) or compressed.setdefault(part, gzip.compress(part)) for part in parts))


def deflated(path, parts):
    deflater = zlib.compressobj(1, wbits=-15)
    meta = bytes(128) + b"DICM" + encode({"TransferSyntaxUID": DEFLATED})
    plain(path, [meta, *map(deflater.compress, chain([encode(instance(), IMPLICIT)], parts)), deflater.flush()])


def zipped(method):
    def write_it(path, parts):
        with zipfile.ZipFile(path, "w", method, compresslevel=1) as bundle, bundle.open("IM1", "w") as member:
            member.writelines(parts)

    return write_it


def tar_entry(kind, size):
    entry = tarfile.TarInfo("IM1")
    entry.type, entry.size = kind, size
    return entry.tobuf(tarfile.GNU_FORMAT)


def xz_with_a_huge_dictionary():
    data = bytearray(lzma.compress(START))
    data[16] = 38  # In the first block's header, which then needs its checksum again.
    data[20:24] = struct.pack("<L", zlib.crc32(data[12:20]))
    return bytes(data)


def past_the_limits():
    """Each with how it is written, its parts, and words of its refusal."""
    size, members, nesting, inflated = "limit of 64 MB", "limit of 4,000,000", "deeper than the limit of 64", "1 GB"
    opened = head(CONTENT, UNDEFINED) + head(ITEM, UNDEFINED)
    value = JSON_START + b', "0040A730": {"vr": "SQ", "Value": ['
    return {
        "one value": (deflated, [head(TEXT, 900 * MB), *megabytes(70)], size),
        "many values": (deflated, [opened, *megabytes(70, head(TEXT, 4088) + bytes(4088))], size),
        "items": (gzipped, [START, head(CONTENT, UNDEFINED), *megabytes(60, head(ITEM, 0))], "limit of 500,000"),
        "items in many sequences": (
            gzipped,
            [START, *[head(0x00411001 + n, MB // 2) + head(ITEM, 0) * (MB // 16) for n in range(100)]],
            members,
        ),
        "endless nesting": (gzipped, [START, *megabytes(60, opened)], nesting),
        "nesting around a large value": (deflated, [nest(70, 60 * MB), *megabytes(60)], nesting),
        "a deflated document": (deflated, [head(DOCUMENT, 3000 * MB), *megabytes(1)], inflated),
        "a gzipped document": (gzipped, [START, head(DOCUMENT, 3000 * MB), *megabytes(3000)], inflated),
        "a ZIP in gzip": (gzipped, [b"PK\3\4", *megabytes(3000)], inflated),
        "a ZIP by bzip2": (zipped(zipfile.ZIP_BZIP2), [START, head(TEXT, 450 * MB), *megabytes(450)], size),
        "a name in a tar": (gzipped, [tar_entry(tarfile.GNUTYPE_LONGNAME, 900 * MB), *megabytes(900)], "16 MB"),
        "attributes in a tar": (gzipped, [tar_entry(tarfile.XHDTYPE, 900 * MB), *megabytes(900)], "16 MB"),
        "an xz dictionary": (plain, [xz_with_a_huge_dictionary()], "Memory usage limit"),
        "a JSON string": (gzipped, [value + b'"', *megabytes(900, b"x")], size),
        "a JSON line": (gzipped, [JSON_START + b'}\n{"a": "', *megabytes(900, b"x")], size),
        "JSON items": (gzipped, [value, *megabytes(60, b"{}, ")], members),
        "JSON items on a line": (gzipped, [JSON_START + b"}\n" + value, *megabytes(60, b"{}, ")], members),
        "JSON lists": (gzipped, [b"[" + value, *megabytes(60, b"[")], members),
        "JSON nesting": (gzipped, [b"[" + value, *megabytes(60, b'{"0040A730":{"Value":[')], nesting),
        "endless JSON lines": (gzipped, [JSON_START + b"}\n", *megabytes(3000, b" " * 4095 + b"\n")], inflated),
    }


def under_the_cap(archive, folder):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    result = run("index", "--index", archive.name, "--json", folder, preexec_fn=cap)
    assert result.stdout, result.stderr
    return result.returncode, {one["source"]: one["cause"] for one in json.loads(result.stdout)["failures"]}


@pytest.mark.slow
def test_refusals_under_a_memory_cap(archive, tmp_path):
    files = past_the_limits()
    for name, (write_it, parts, _) in files.items():
        write_it(tmp_path / name, parts)
    write(tmp_path / "z, the last", instance(2))
    status, causes = under_the_cap(archive, tmp_path)
    causes = {source.removeprefix(f"{tmp_path}/").removesuffix("!/IM1"): cause for source, cause in causes.items()}
    assert {name: causes.get(name) for name, (*_, words) in files.items() if words not in causes.get(name, "")} == {}
    assert (status, len(causes), archive.count(PatientID="P2")) == (1, len(files), 1)


@pytest.mark.slow
def test_large_files_within_the_limits_need_no_more(archive, tmp_path):
    def begun(study):
        return file_bytes(instance(study), IMPLICIT)

    label = encode({"MultiplexGroupLabel": "EEG"}, IMPLICIT)
    waveform = [label, head(WAVEFORM, 500 * MB), *megabytes(500)]
    size, ends = len(label) + 8 + 500 * MB, head(ITEM_END, 0) + head(SEQUENCE_END, 0)
    gzipped(tmp_path / "defined", [begun(1), head(WAVEFORMS, size + 8), head(ITEM, size), *waveform])
    gzipped(tmp_path / "undefined", [begun(2), head(WAVEFORMS, UNDEFINED), head(ITEM, UNDEFINED), *waveform, ends])
    gzipped(tmp_path / "deep", [begun(3), nest(60, 8 * MB), *megabytes(8, b"word" + b" " * 60)])
    last = encode({"ContentLabel": "LAST"}, IMPLICIT)
    for study, method in ((4, zipfile.ZIP_BZIP2), (5, zipfile.ZIP_LZMA)):
        zipped(method)(tmp_path / f"{study}.zip", [begun(study), head(DOCUMENT, 300 * MB), *megabytes(300), last])
    assert under_the_cap(archive, tmp_path) == (0, {})
    assert archive.count() == 5
    assert archive.count("WaveformSequence.MultiplexGroupLabel=EEG") == archive.count(ContentLabel="LAST") == 2
