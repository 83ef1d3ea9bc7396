"""Datasets and files for tests. Files are encoded by hand, so that invalid values reach them untouched."""

import io
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib

import pydicom
from pydicom import DataElement, Dataset, config
from pydicom.datadict import dictionary_VR, tag_for_keyword

EXPLICIT, IMPLICIT = "1.2.840.10008.1.2.1", "1.2.840.10008.1.2"
BIG_ENDIAN, DEFLATED = "1.2.840.10008.1.2.2", "1.2.840.10008.1.2.1.99"
SECONDARY_CAPTURE = "1.2.840.10008.5.1.4.1.1.7"
KEY_OBJECT_SELECTION = "1.2.840.10008.5.1.4.1.1.88.59"
QUALITY = "113001"
SAFETY = "113037"
WORKLIST = "113038"
RETENTION = "113039"
_PACKED = {"US": "H", "SS": "h", "UL": "L", "SL": "l", "UV": "Q", "SV": "q", "FL": "f", "FD": "d"}
_LONG = {"SQ", "UT", "UC", "UR", "UN", "OB", "OW", "OF", "OD", "OL", "OV", "UV", "SV"}


def instance(study=1, series=1, number=1, /, **attributes):
    """The attributes of one instance. None leaves one out."""
    usual = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": SECONDARY_CAPTURE,
        "Modality": "OT",
        "PatientID": f"P{study}",
        "StudyInstanceUID": f"2.25.{study}",
        "SeriesInstanceUID": f"2.25.{study}.{series}",
        "SOPInstanceUID": f"2.25.{study}.{series}.{number}",
    }
    return {name: value for name, value in (usual | attributes).items() if value is not None}


def rejection_note(code, *rejected, number=1, **attributes):
    """The attributes of a rejection note for these instances. It lies in the study of the first."""
    references = {}
    for image in rejected:
        of_study = references.setdefault(image.get("StudyInstanceUID", ""), {})
        reference = {"ReferencedSOPClassUID": image["SOPClassUID"], "ReferencedSOPInstanceUID": image["SOPInstanceUID"]}
        of_study.setdefault(image.get("SeriesInstanceUID", ""), []).append(reference)
    evidence = []
    for study, of_study in references.items():
        series = [{"SeriesInstanceUID": uid, "ReferencedSOPSequence": items} for uid, items in of_study.items()]
        evidence.append({"StudyInstanceUID": study, "ReferencedSeriesSequence": series})
    usual = {
        "SOPClassUID": KEY_OBJECT_SELECTION,
        "Modality": "KO",
        "PatientID": rejected[0]["PatientID"],
        "ConceptNameCodeSequence": [{"CodeValue": code, "CodingSchemeDesignator": "DCM"}],
        "CurrentRequestedProcedureEvidenceSequence": evidence,
    }
    study_number = int(rejected[0]["SOPInstanceUID"].split(".")[2])
    return instance(study_number, 99, number, **usual | attributes)


def universal_issuer(uid):
    return {"IssuerOfPatientIDQualifiersSequence": [{"UniversalEntityID": uid, "UniversalEntityIDType": "ISO"}]}


def _elements(attributes):
    """A name is a keyword, or a tag; a value may come with its VR, as in ("LO", "text")."""
    for name, value in attributes.items():
        tag = name if isinstance(name, int) else tag_for_keyword(name)
        vr, value = value if isinstance(value, tuple) else (dictionary_VR(tag)[:2], value)
        yield tag, vr, value


def encode(attributes, syntax=EXPLICIT, undefined=False):
    order, parts = ">" if syntax == BIG_ENDIAN else "<", []

    def head(tag, length):
        return struct.pack(order + "HHL", tag >> 16, tag & 0xFFFF, length)

    for tag, vr, value in sorted(_elements(attributes), key=lambda element: element[0]):
        if isinstance(value, bytes):
            raw = value
        elif vr == "SQ":
            items = [encode(item, syntax, undefined) for item in value]
            end = head(0xFFFEE00D, 0) * undefined
            raw = b"".join(head(0xFFFEE000, 0xFFFFFFFF if undefined else len(item)) + item + end for item in items)
            raw += head(0xFFFEE0DD, 0) * undefined
        elif vr in _PACKED:
            numbers = value if isinstance(value, list) else [] if value == "" else [value]
            raw = struct.pack(f"{order}{len(numbers)}{_PACKED[vr]}", *numbers)
        else:
            raw = value.encode()
        raw += (b"\0" if vr in ("UI", "OB") else b" ") * (len(raw) % 2)
        length = 0xFFFFFFFF if vr == "SQ" and undefined else len(raw)
        if syntax == IMPLICIT:
            parts += [head(tag, length), raw]
        else:
            size = struct.pack(order + ("xxL" if vr in _LONG else "H"), length)
            parts += [head(tag, 0)[:4], vr.encode(), size, raw]
    return b"".join(parts)


def file_bytes(attributes, syntax=EXPLICIT, undefined=False, declared=None):
    meta = encode({"FileMetaInformationVersion": b"\0\1", "TransferSyntaxUID": declared or syntax})
    body = encode(attributes, syntax, undefined)
    if syntax == DEFLATED:
        body = zlib.compress(body, wbits=-15)
    return bytes(128) + b"DICM" + encode({"FileMetaInformationGroupLength": len(meta)}) + meta + body


def write(path, attributes, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(file_bytes(attributes, **options))
    return path


def zipped(*members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as bundle:
        bundle.writestr("__MACOSX/._IM0", b"\0\5\x16\7" + bytes(200))
        for number, content in enumerate(members):
            bundle.writestr(f"scans/IM{number}", content)
    return stream.getvalue()


def tarred(*members, mode="w"):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode=mode) as bundle:
        for content in members:
            entry = tarfile.TarInfo("the same name")
            entry.size = len(content)
            bundle.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


def csa_header(version=2, **entries):
    """A Siemens CSA header. Each entry is a VR and its values; as in real ones, empty items follow them."""
    raw = b"SV10\4\3\2\1" * (version == 2) + struct.pack("<LL", len(entries), 77)
    surplus = 0
    for number, (name, (vr, *values)) in enumerate(entries.items()):
        items = [value.encode("latin-1") + b"\0" for value in values] + [b""] * (-len(values) % 6)
        surplus = len(items) if (version, number) == (1, 1) else surplus
        raw += struct.pack("<64sl4slll", name.encode() + b"\0left over", len(values), vr.encode(), 0, len(items), 77)
        for item in items:
            raw += struct.pack("<4l", len(item) + surplus, len(item), 77, len(item)) + item + bytes(-len(item) % 4)
    return raw


def dataset(attributes):
    """As pydicom reads it from a file."""
    return pydicom.dcmread(io.BytesIO(file_bytes(attributes)))


def identifier(keys):
    result = Dataset()
    for tag, vr, value in _elements(keys):
        value = [identifier(item) for item in value] if vr == "SQ" else value
        result.add(DataElement(tag, vr, value, already_converted=vr not in ("SQ", "PN"), validation_mode=config.IGNORE))
    return result


def command(*arguments):
    return [sys.executable, "-m", "dicomseek.cli", *map(str, arguments)]


def run(*arguments, **options):
    """The real command, in a process of its own."""
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "encoding": "utf-8", "timeout": 280} | options
    return subprocess.run(command(*arguments), **options)


def contents(engine, name, files=True):
    """Every document of an archive, by index and id."""
    parts = ["patients", "studies", "series", "instances", *["files"] * files]
    found = {part: {hit["_id"]: hit["_source"] for hit in engine.scan(f"{name}-{part}", {})} for part in parts}
    assert found["instances"] and found["patients"], "two empty archives would compare as equal"
    return found


def self_signed(folder):
    """A certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key
