"""Whatever may hold DICOM is indexed or named, wherever it lies, and clutter is counted by its kind."""

import bz2
import gzip
import io
import json
import lzma
import random
import struct
import sys
import tarfile
import zipfile
import zlib
from email.message import EmailMessage
from pathlib import Path

import lz4.frame
import pytest
from pydicom.data import get_testdata_file

from dicomseek import Archive, Failure
from dicomseek.cli.output.index_report import print_report
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker, task_of
from dicomseek.indexer.states import CONTAINER, Damage, NotDicom
from dicomseek.sources.containers import allowance
from dicomseek.sources.containers.bundle import Bundle
from dicomseek.sources.files import Files
from dicomseek.sources.reopening import OnlyInOrder, Reopening
from dicomseek.sources.skipping import Skipping
from dicomseek.values.codecs.dicom_xml import to_xml
from tests.factory import file_bytes, instance, tarred, zipped
from tests.sources.containers.test_containers import FILES as SMALL_FILES
from tests.sources.containers.test_containers import MODELS, headers, outcomes

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

NOISE = random.Random(1).randbytes(100_000)
FILES = [file_bytes(instance(1, 1, number, PixelData=("OB", NOISE))) for number in (1, 2)]
TAR = tarred(*FILES)
PROGRAM = b"MZ" + NOISE
JPEG = b"\xff\xd8\xff\xe0" + NOISE
PLACES = ["on a disk", "in a ZIP", "in a ZIP in a bucket", "in a zip.gz"]


def without_ustar(tar):
    header = bytearray(tar[:512])
    header[257:] = bytes(255)
    header[148:156] = b" " * 8
    header[148:156] = b"%06o\0 " % sum(header)
    return bytes(header) + tar[512:]


def tar_header(name, kind):
    entry = tarfile.TarInfo(name)
    entry.type = kind
    return without_ustar(entry.tobuf(tarfile.GNU_FORMAT))


def orthanc(content):
    return struct.pack("<Q", len(content)) + zlib.compress(content)


def multipart(*parts, kind=b"application/dicom"):
    body = b"".join(b"--b0\r\nContent-Type: %b\r\n\r\n%b\r\n" % (kind, part) for part in parts)
    return body + b"--b0--"


def mail(*attachments):
    message = EmailMessage()
    message["From"] = "a@example.org"
    message.set_content("The scans.")
    for attachment in attachments:
        message.add_attachment(attachment, "application", "dicom", filename="IM")
    return bytes(message)


def cpio(*contents):
    bundle = b""
    for name, content in [*((b"IM", content) for content in contents), (b"TRAILER!!!", b"")]:
        fields = [0, 0o100644, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0]
        bundle += b"070701" + b"".join(b"%08X" % field for field in fields) + name + b"\0"
        bundle += bytes(-len(bundle) % 4) + content
        bundle += bytes(-len(bundle) % 4)
    return bundle


def ar(*contents):
    return b"!<arch>\n" + b"".join(b"%-48b%-10d`\n%b" % (b"IM/", len(content), content) for content in contents)


def encrypted_zip():
    bundle = bytearray(zipped(FILES[0], method=zipfile.ZIP_STORED))
    bundle[bundle.rindex(b"PK\1\2") + 8] |= 1
    return bytes(bundle)


def cabinet(*names):
    start = b"MSCF" + struct.pack("<12xL8xH", 44, len(names)).ljust(40, b"\0")
    return start + b"".join(bytes(16) + name + b"\0" for name in names) + NOISE


def found_in(tmp_path, content, place="on a disk", name="file"):
    """Each entry with its outcome. A bucket differs from a disk in that members are listed without a look inside."""
    if place != "on a disk":
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle:
            bundle.writestr(name, content)
        content = gzip.compress(packed.getvalue(), 1) if place == "in a zip.gz" else packed.getvalue()
    (tmp_path / name).write_bytes(content)
    worker = Worker(ReadingOptions())
    waiting = [task_of(worker.files.entry_at(str(tmp_path / name)))]
    found = []
    for task in waiting:
        outcome = worker.finish(task)
        if outcome == CONTAINER:
            waiting += worker.members(Bundle(worker.files, task.entry, looks_inside="bucket" not in place))
        else:
            found.append((task.entry, outcome))
    return found


def retrieved(entry):
    reopening = Reopening(Files())
    try:
        with reopening.opened(entry.location, entry.container) as reached:
            return [reached.opened.stream.read(1 << 20)]
    except OnlyInOrder:
        members = reopening.in_order(entry.container)
        return [member.opened.stream.read(1 << 20) for member in members if member.entry.location == entry.location]


READ = {
    "Orthanc's storage": tarred(*map(orthanc, FILES)),
    "zlib": zlib.compress(TAR),
    "self-extracting ZIP": PROGRAM + zipped(*FILES),
    "ZIP after a script": b"#!/bin/sh\nunzip $0\n" + zipped(*FILES),
    "joined ZIPs": zipped(FILES[0]) + zipped(FILES[1]),
    "v7 tar": without_ustar(TAR),
    "labelled tar": tar_header("Backup", b"V") + TAR,
    "joined tars": tarred(FILES[0]) + tarred(FILES[1]),
    "ZIP after a tar": tarred(FILES[0]) + zipped(FILES[1]),
    "text after a tar": TAR + b"signed\n",
    "text after gzip": gzip.compress(TAR) + bytes(9) + b"signed\n",
    "joined tar.gz and tar.bz2": gzip.compress(tarred(FILES[0])) + bz2.compress(tarred(FILES[1])),
    "pzstd": b"".join(b"\x50\x2a\x4d\x18\4\0\0\0size" + zstd.compress(part) for part in (TAR[:999], TAR[999:])),
    "lzma": lzma.compress(TAR, lzma.FORMAT_ALONE, preset=0),
    "lz4": lz4.frame.compress(TAR[:999]) + lz4.frame.compress(TAR[999:]),
    "cpio": cpio(FILES[0]) + bytes(512) + cpio(FILES[1]),
    "ar": ar(*FILES),
    "WADO-RS": multipart(*FILES),
    "two answers": multipart(FILES[0]) + b"\r\n" + multipart(FILES[1]),
    "WADO-RS with a preamble": b"This is MIME.\r\n" + multipart(*FILES),
    "WADO-RS with HTTP headers": b"HTTP/1.1 302 Found\r\nLocation: /\r\n\r\nHTTP/2 200\r\n"
    + b'content-type: multipart/related; boundary="b0"\r\n\r\n'
    + multipart(*FILES),
    "mail": mail(*FILES),
    "mbox": b"".join(b"From a@example.org Mon\n" + mail(file) + b"\n" for file in FILES),
}


@pytest.mark.parametrize("place", PLACES[:3])
@pytest.mark.parametrize("form", READ)
def test_it_is_indexed_whole_and_can_be_retrieved(tmp_path, form, place):
    found = [pair for pair in found_in(tmp_path, READ[form], place) if not isinstance(pair[1], NotDicom)]
    assert [type(outcome) for _, outcome in found] == [Document, Document]
    assert {content for entry, _ in found for content in retrieved(entry)} == set(FILES)


SEVEN_ZIP = b"7z\xbc\xaf\x27\x1c\0\4" + struct.pack("<L", zlib.crc32(bytes(20))) + bytes(20)
NAMED = [
    ("file", bytes(32768) + b"\1CD001" + NOISE, "ISO 9660"),
    ("file", bytes(32768) + b"\0BEA01" + NOISE, "UDF"),
    ("file", NOISE + b"koly".ljust(512, b"\0"), "DMG"),
    ("file", NOISE + b"conectix".ljust(512, b"\0"), "virtual machine"),
    ("file", b"PK\7\x08" + zipped(*FILES)[:65536], "split ZIP"),
    ("file", NOISE + b"PK\5\6\2\0" + bytes(16), "split ZIP"),
    ("scans.z02", NOISE, "split ZIP"),
    ("scans.zip.002", NOISE, "split file"),
    ("scans.tar.br", NOISE, "Brotli"),
    ("file", PROGRAM + SEVEN_ZIP, "7z"),
    ("file", cabinet(b"viewer.exe", b"DICOMDIR"), "cabinet"),
    ("file", b"\x1f\x9d\x90" + NOISE, "compress"),
    ("file", b"Salted__" + NOISE, "openssl"),
    ("file", b"\x8c\x0d\4\x09\3" + NOISE, "PGP"),
    ("file", encrypted_zip(), "encrypted"),
    ("file", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ("file", b'<?xml version="1.0"?>\n<file-format>\n<meta-header>\n<element tag="0002,0000">', "xml2dcm"),
    ("file", NOISE[:700] + FILES[0], "inside a format"),
    ("file", tar_header("IM", b"M") + TAR, "volume"),
    ("file", TAR + NOISE + TAR, "other data follows"),
    ("file", gzip.compress(TAR) + FILES[0], "other data follows"),
    ("file", multipart(*FILES)[:-50], "cut off"),
    ("file", cpio(*FILES)[:-200], "cut off"),
    ("file", zstd.compress(TAR)[:-50], "cut off"),
    ("file", b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n400\r\n" + multipart(*FILES), "chunks"),
    ("file", b'<!DOCTYPE a [<!ENTITY b "c">]><NativeDicomModel>&b;</NativeDicomModel>', "document type"),
    ("file", b"Exported:\n" + to_xml({"00080018": ["UI", "1.2"]}), "DICOM XML behind"),
    ("file", b"<NativeDicomModel><DicomAttribute", "cut off"),
    ("file", b"<NativeDicomModel>" + b"<DicomAttribute><Item>" * 5000, "limit of 64"),
]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("name", "content", "cause"), NAMED, ids=[cause for *_, cause in NAMED])
def test_what_cannot_be_read_is_named(tmp_path, name, content, cause, place):
    failures = [outcome for _, outcome in found_in(tmp_path, content, place, name) if isinstance(outcome, Failure)]
    assert any(isinstance(failure, Damage) and cause in failure.cause for failure in failures), failures


CLUTTER = [
    (JPEG, "JPEG image"),
    (b"", "empty file"),
    (b"%PDF-1.7" + NOISE, "PDF file"),
    (PROGRAM + b"7z\xbc\xaf\x27\x1c\0" + NOISE[:99] + b"PK\5\6" + NOISE[:99], "program"),
    (cabinet(b"viewer.exe", b"codec.dll"), "program"),
    (b"\xd0\xcf\x11\xe0" + zipped(b"theme")[:-9], "Office file"),
    (gzip.compress(bytes(344) + b"n+1\0" + NOISE), "NIfTI or NRRD volume"),
    (zlib.compress(b"blob 9\0" + FILES[0]), "Git object"),
    (b"x^2 + y^2\n", "text file"),
    (b"-- A comment\nSELECT 1;\n", "text file"),
    (mail(), "text file"),
    (NOISE, "unknown file"),
    (Path(get_testdata_file("DICOMDIR")).read_bytes(), "DICOMDIR"),
]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("content", "kind"), CLUTTER, ids=[kind for _, kind in CLUTTER])
def test_clutter_is_counted_by_its_kind(tmp_path, content, kind, place):
    assert [outcome for _, outcome in found_in(tmp_path, content, place)] == [NotDicom(kind)]


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.zip", b"PK\5\6" + bytes(18)), ("a.tar", bytes(10240)), ("a.js.br", NOISE), ("a.gpg", b"\x99\2\r\4time\1")],
    ids=["empty ZIP", "empty tar", "script", "public key"],
)
def test_a_suspicious_name_does_not_fail_what_is_harmless(tmp_path, name, content):
    assert [type(outcome) for _, outcome in found_in(tmp_path, content, name=name)] == [NotDicom]


def test_metadata_as_xml_or_json_gives_the_headers_of_the_files(tmp_path):
    expected = headers(outcomes(tmp_path, zipped(*SMALL_FILES)))
    in_json = multipart(json.dumps(MODELS).encode(), kind=b"application/dicom+json")
    assert headers(outcomes(tmp_path, in_json)) == expected
    for header in expected:
        del header["00080005"]
    in_xml = multipart(*map(to_xml, expected), kind=b"application/dicom+xml")
    assert headers(outcomes(tmp_path, in_xml)) == expected


def test_orthancs_copy_of_a_header_is_older_than_the_whole_file(tmp_path):
    content = tarred(orthanc(FILES[0]), orthanc(file_bytes(instance())))
    whole, excerpt = outcomes(tmp_path, content)
    assert whole.keys == excerpt.keys
    assert whole.origin.modified > excerpt.origin.modified


@pytest.mark.parametrize("compress", [zstd.compress, lz4.frame.compress, zlib.compress, orthanc])
def test_each_compression_keeps_to_the_limit(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(allowance, "MOST_INFLATED", 1 << 20)
    monkeypatch.setattr(allowance, "GREATEST_RATIO", 20)
    assert "inflates" in outcomes(tmp_path, compress(tarred(FILES[0]) + bytes(8 << 20)))[-1].cause


@pytest.mark.parametrize(
    ("pattern", "location", "is_skipped"),
    [
        ("*.iso", "/data/scans/a/b.iso", True),
        ("*.iso", "/data/scans/b.iso.txt", False),
        ("viewer/", "/data/scans/viewer/x/y", True),
        ("a.zip", "/data/scans/a.zip!/IM1", True),
        ("IM1", "s3://bucket/a.zip!/IM1", True),
        ("a.zip!/old", "/data/scans/a.zip!/old/IM1", True),
        ("/data/scans/a/*", "/data/scans/a/b/c", True),
        ("a/b", "/data/scans/aa/b", False),
        ("data", "/data/scans/IM1", False),
        ("*", "https://pacs/studies/1", False),
    ],
)
def test_what_a_pattern_matches(pattern, location, is_skipped):
    assert Skipping([pattern], ["/data/scans"]).covers(location) == is_skipped


@pytest.mark.long
def test_patterns_are_counted_and_pruning_forgets_what_they_match(tmp_path, archive, capsys):
    (tmp_path / "kept").write_bytes(file_bytes(instance(2)))
    (tmp_path / "old").write_bytes(file_bytes(instance(3)))
    (tmp_path / "photo").write_bytes(JPEG)
    (tmp_path / "a.7z").write_bytes(SEVEN_ZIP)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as bundle:
        bundle.writestr("new", FILES[0])
        bundle.writestr("old/inner.tar", tarred(FILES[1]))
    report = archive.index(tmp_path)
    (failure,) = report.failures
    assert report.indexed == 4 and "--skip" in failure.cause

    with Archive(archive.name, skip=["*.7z", "old"]) as skipping:
        report = skipping.index(tmp_path)
        assert (report.failures, report.skipped_by_kind) == ([], {"pattern": 3, "JPEG image": 1})
        assert archive.count(level="instance") == 4
        assert skipping.index(tmp_path, prune=True).pruned == 2
        assert archive.count(level="instance") == 2
    print_report(report, as_json=True)
    printed = capsys.readouterr()
    assert "Skipped 3 by pattern, and 1 not DICOM: 1 JPEG image." in printed.err
    assert json.loads(printed.out)["skipped_by_kind"] == report.skipped_by_kind
    assert archive.index(tmp_path).indexed == 2
