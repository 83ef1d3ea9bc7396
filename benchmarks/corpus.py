"""Made-up studies in the headers of real scanners: pydicom's samples, private attributes included."""

import random
import struct
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import pydicom
from pydicom.data import get_testdata_file
from pydicom.datadict import dictionary_VR, tag_for_keyword
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element

SCANNERS = ("CT_small.dcm", "examples_overlay.dcm", "CT_small.dcm", "MR_small.dcm")
SLICES_IN_A_SERIES = 25
SERIES_IN_A_STUDY = 2

_SYLLABLES = "al an ber da el fen gar han in jo ka lin mar ne ol per qui ros son tan ul vik wen yam zel".split()
_DESCRIPTIONS = ("CT CHEST", "CT ABDOMEN PELVIS", "MR BRAIN", "MR KNEE LEFT", "CT HEAD", "MR SPINE LUMBAR")
_BULK = ("OB", "OW", "SQ")

Elements = dict[int, bytes]


def element(tag: int, vr: str, raw: bytes) -> bytes:
    if len(raw) % 2:
        raw += b"\0" if vr == "UI" else b" "
    return struct.pack("<HH2s" + ("xxL" if vr in _BULK else "H"), tag >> 16, tag & 0xFFFF, vr.encode(), len(raw)) + raw


def elements(**values: object) -> Elements:
    tags = {tag_for_keyword(keyword): value for keyword, value in values.items()}
    return {tag: element(tag, dictionary_VR(tag), str(value).encode()) for tag, value in tags.items()}


def template(name: str) -> Elements:
    return template_of(Path(get_testdata_file(name)))


def template_of(path: Path) -> Elements:
    """The file's header in explicit VR little endian, without its images."""
    found = {}
    for data_element in pydicom.dcmread(path, stop_before_pixels=True):
        if data_element.tag.group not in (0x0088, 0x6000):
            buffer = DicomBytesIO()
            buffer.is_little_endian = True
            buffer.is_implicit_VR = False
            write_data_element(buffer, data_element)
            found[int(data_element.tag)] = buffer.getvalue()
    return found


def made_up_name(chance: random.Random, syllables: list[str] = _SYLLABLES) -> str:
    return "^".join("".join(chance.choices(syllables, k=count)).title() for count in (3, 2))


def study_values(study: int) -> dict[str, object]:
    """Every second patient has two studies."""
    patient = study * 2 // 3
    of_patient = random.Random(-patient - 1)
    chance = random.Random(study)
    return {
        "SpecificCharacterSet": "ISO_IR 192",
        "PatientName": made_up_name(of_patient),
        "PatientID": f"ID{patient:07}",
        "PatientBirthDate": f"{date(1930, 1, 1) + timedelta(of_patient.randrange(30_000)):%Y%m%d}",
        "PatientSex": of_patient.choice("FM"),
        "StudyInstanceUID": f"2.25.{10**20 + study}",
        "StudyDate": f"{date(2015, 1, 1) + timedelta(chance.randrange(3650)):%Y%m%d}",
        "StudyTime": f"{chance.randrange(24):02}{chance.randrange(60):02}00",
        "AccessionNumber": f"A{chance.randrange(10**9):09}",
        "StudyID": study,
        "StudyDescription": chance.choice(_DESCRIPTIONS),
    }


def _slice(chance: random.Random, series_uid: str, number: int, header: Elements) -> Elements:
    """What a scanner changes from one slice to the next."""
    position = round(-200 + number * 2.5 + chance.random(), 4)
    clock = f"1015{number % 60:02}.{chance.randrange(10**6):06}"
    varied = elements(
        SOPInstanceUID=f"{series_uid}.{chance.randrange(10**9, 10**10)}.{number}",
        InstanceNumber=number,
        InstanceCreationTime=clock,
        AcquisitionTime=clock,
        ContentTime=clock,
        ImagePositionPatient=f"-158.135803\\-179.035797\\{position}",
        SliceLocation=position,
        WindowCenter=chance.randrange(30, 900),
        WindowWidth=chance.randrange(300, 1800),
    )
    if 0x00191024 in header:  # GE's mid-scan time, image location and centre of the plane.
        varied |= elements(XRayTubeCurrent=chance.randrange(100, 400))
        varied[0x00191024] = element(0x00191024, "DS", f"{number * 0.37 + chance.random():.6f}".encode())
        varied |= {tag: element(tag, "FL", struct.pack("<f", position)) for tag in (0x00271041, 0x00271044)}
    return varied


def file(header: Elements) -> bytes:
    uids = {"MediaStorageSOPClassUID": header[0x00080016], "MediaStorageSOPInstanceUID": header[0x00080018]}
    values = {keyword: raw[8:].rstrip(b"\0").decode() for keyword, raw in uids.items()}
    meta = element(0x00020001, "OB", b"\0\1")
    meta += b"".join(
        elements(**values, TransferSyntaxUID="1.2.840.10008.1.2.1", ImplementationClassUID="2.25.1").values()
    )
    start = bytes(128) + b"DICM" + element(0x00020000, "UL", struct.pack("<L", len(meta))) + meta
    return start + b"".join(header[tag] for tag in sorted(header))


def headers(
    studies: int, slices: int = SLICES_IN_A_SERIES, series: int = SERIES_IN_A_STUDY
) -> Iterator[tuple[str, bytes]]:
    """Each file's relative path, and its bytes up to the pixel data."""
    templates = [template(name) for name in SCANNERS]
    for study in range(studies):
        values = study_values(study)
        chance = random.Random(study)
        for number in range(series):
            uid = f"{values['StudyInstanceUID']}.{number + 1}"
            header = templates[study % len(templates)] | elements(
                **values,
                SeriesInstanceUID=uid,
                SeriesNumber=number + 1,
                SeriesDate=values["StudyDate"],
                SeriesDescription=chance.choice(("AXIAL", "CORONAL", "SAGITTAL")),
                FrameOfReferenceUID=f"{uid}.0",
                DeviceSerialNumber=f"SN{study % 40:04}",
            )
            for index in range(1, slices + 1):
                yield f"{study:06}/{number}/{index:05}.dcm", file(header | _slice(chance, uid, index, header))


def write(folder: Path, files: Iterator[tuple[str, bytes]], pixel_bytes: int = 512) -> Path:
    """Once for each folder. The pixel data is a hole in the file, so that large images cost no disk."""
    done = folder.with_suffix(".done")
    if not done.exists():
        for name, header in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("wb") as written:
                written.write(header + struct.pack("<HH2sxxL", 0x7FE0, 0x0010, b"OW", pixel_bytes))
                written.truncate(written.tell() + pixel_bytes)
        done.touch()
    return folder


def unlike_headers(count: int) -> Iterator[tuple[str, bytes]]:
    """Where remembering helps least: each file is its own study, and every decimal and time in it is new."""
    templates = [template(name) for name in SCANNERS]
    for study in range(count):
        values = study_values(study)
        chance = random.Random(study)
        header = templates[study % len(templates)]
        fresh = {
            b"DS": lambda chance=chance: f"{chance.uniform(-500, 500):.5f}".encode(),
            b"FL": lambda chance=chance: struct.pack("<f", chance.uniform(-500, 500)),
            b"TM": lambda chance=chance: f"10{chance.randrange(60):02}{chance.randrange(60):02}".encode(),
        }
        varied = {
            tag: element(tag, raw[4:6].decode(), fresh[raw[4:6]]()) for tag, raw in header.items() if raw[4:6] in fresh
        }
        uid = values["StudyInstanceUID"]
        of_study = elements(**values, SeriesInstanceUID=f"{uid}.1", SOPInstanceUID=f"{uid}.1.1")
        yield f"{study:06}.dcm", file(header | varied | of_study)


def multi_frame(frames: int) -> Iterator[tuple[str, bytes]]:
    """One enhanced header, with a position and an index for each frame."""

    def sequence(keyword: str, items: list[bytes]) -> bytes:
        joined = b"".join(struct.pack("<HHL", 0xFFFE, 0xE000, len(item)) + item for item in items)
        return element(tag_for_keyword(keyword), "SQ", joined)

    def frame(number: int) -> bytes:
        content = b"".join(elements(FrameComments=f"frame {number}", FrameLabel=f"L{number % 7}").values())
        position = b"".join(elements(ImagePositionPatient=f"0\\0\\{number * 0.5}").values())
        return sequence("FrameContentSequence", [content]) + sequence("PlanePositionSequence", [position])

    header = template(SCANNERS[0]) | elements(**study_values(0), NumberOfFrames=frames)
    header[0x52009230] = sequence("PerFrameFunctionalGroupsSequence", [frame(number) for number in range(frames)])
    yield "frames.dcm", file(header)
