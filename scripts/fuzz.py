"""Fuzz our own parsers with atheris. Anything but a named refusal is a finding.

uv run --with atheris python -m scripts.fuzz headers|json_texts|keys|dates -max_total_time=60
"""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import atheris
import orjson

with atheris.instrument_imports(include=["dicomseek"]):
    from dicomseek import InvalidDicom, UsageError, translate
    from dicomseek.indexer.documents.instance import NotAnInstance, assemble
    from dicomseek.indexer.reading.reader import Reader
    from dicomseek.sources.buffer import ReadBuffer
    from dicomseek.sources.containers import json_files
    from dicomseek.values.codecs import dicom_json, dicom_xml, encoding
    from dicomseek.values.dictionary import attributes
    from dicomseek.values.headers.limits import MAX_NESTING
    from dicomseek.values.text.charsets import Repertoire

from tests.factory import BIG_ENDIAN, DEFLATED, EXPLICIT, IMPLICIT, file_bytes
from tests.formats.samples import STORED

# Looking for a suggestion would take nearly all the time.
attributes.closest_keyword = lambda *_, **__: None
_READER = Reader()
_TIMED = ("StudyDate", "StudyTime", "AcquisitionDateTime", "SliceThickness", "PatientAge", "0009[A]01")


def _document(reader: Reader, data: bytes) -> bytes | None:
    with contextlib.suppress(InvalidDicom, NotAnInstance):
        return assemble(reader.read(ReadBuffer(io.BytesIO(data), len(data)))).body
    return None


def headers(data: bytes) -> None:
    """A reader that has seen other files must agree with a new one, and what it stores must be answerable."""
    body = _document(_READER, data)
    assert body == _document(Reader(), data)
    if body:
        header = orjson.loads(orjson.loads(body)["header"])
        orjson.dumps(dicom_json.to_json(header))
        dicom_xml.to_xml(header)
        encoding.encode(header, Repertoire.declared("\\ISO 2022 IR 87"), explicit=True)


def json_texts(data: bytes) -> None:
    """Cutting must give the data sets that a JSON parser finds, wherever the blocks end."""
    json_files._BLOCK = 4 + len(data) % 29
    try:
        cut = [text for _, text in json_files.data_sets(io.BytesIO(data))]
    except InvalidDicom:
        cut = None
    try:
        whole = orjson.loads(data)
    except orjson.JSONDecodeError:
        return
    whole = whole if isinstance(whole, list) else [whole]
    if all(isinstance(model, dict) for model in whole) and data.count(b"{") < MAX_NESTING:
        assert cut is not None and [json_files.parsed(text) for text in cut if isinstance(text, bytes)] == whole


def keys(data: bytes) -> None:
    with contextlib.suppress(UsageError):
        translate(data[1:].decode(errors="surrogateescape").split("\n"), fuzzy=bool(data and data[0] & 1))


def dates(data: bytes) -> None:
    for keyword in _TIMED:
        with contextlib.suppress(UsageError):
            translate(keyword + data.decode(errors="replace"), level="instance", archive_timezone="Europe/Berlin")


_SEEDS = {
    headers: [
        file_bytes(sample, syntax, bool(n % 2))
        for n, sample in enumerate(STORED)
        for syntax in (EXPLICIT, IMPLICIT, BIG_ENDIAN, DEFLATED)
    ],
    json_texts: [
        json.dumps([{"00100010": {"vr": "PN", "Value": [{"Alphabetic": 'é"}{\\'}]}}] * count, indent=indent).encode()
        for count in (1, 3)
        for indent in (None, 1)
    ],
    keys: [
        "1PatientName=Mü*^?=山田 さとう".encode(),
        b"0ContentSequence.CodeValue!=a\\b\n0009[A]01>=1",
        b"0StudyDate=20240101-\nStudyTime=10-\n00080201=+0100",
    ],
    dates: [
        b"=20240101-20240202",
        b"=2024-01-31T10:00+01:00",
        b">=202401011200.5-0500",
        b"=22:30-0200",
        b"<018M",
        b"=1e5",
    ],
}

if __name__ == "__main__":
    target = next(function for function in _SEEDS if function.__name__ == sys.argv[1])
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(_SEEDS[target]):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, *sys.argv[2:]], target)
        atheris.Fuzz()
