"""Real headers as the patterns of many more files, each with its own UIDs."""

import hashlib
import re
import shutil
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pydicom
from pydicom.errors import InvalidDicomError

_IDENTIFYING = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")
_HEAD_OF_THE_ID = re.compile(rb"\x10\x00\x20\x00(?:LO..|..\0\0)", re.DOTALL)
_DIGITS_OF_A_COPY = 4


class Sample(NamedTuple):
    path: Path
    modality: str
    uids: tuple[str, ...]
    """Of its study, its series and itself."""
    is_enhanced: bool


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def samples_of(paths: Iterable[Path]) -> list[Sample]:
    """Those of the files that are DICOM instances."""
    samples = []
    for path in paths:
        try:
            with warnings.catch_warnings(action="ignore"):
                header = pydicom.dcmread(path, specific_tags=[*_IDENTIFYING, "Modality", 0x52009229])
                uids = tuple(str(header.get(keyword, "")) for keyword in _IDENTIFYING)
        except InvalidDicomError:
            continue
        if all(uids):
            samples.append(Sample(path, header.get("Modality", ""), uids, 0x52009229 in header))
    return samples


def series_of(samples: list[Sample]) -> list[list[Sample]]:
    by_series = defaultdict(list)
    for sample in samples:
        by_series[sample.uids[:2]].append(sample)
    return list(by_series.values())


def renamed(uid: bytes, copy: int) -> bytes:
    """Another UID of the same length, so that no length in the file has to change."""
    digits = str(int.from_bytes(hashlib.sha512(b"%d %b" % (copy, uid)).digest())).encode()
    return (b"2.25." + digits)[: len(uid)]


def write_copies(source: Path, folder: Path, copies: range) -> Path:
    """Writes these copies of the source's files, unless they are there. Each has its own UIDs and patients."""
    missing = [copy for copy in copies if not (folder / str(copy)).exists()]
    if not missing:
        return folder
    draft = folder.with_suffix(".draft")
    shutil.rmtree(draft, ignore_errors=True)
    for sample in samples_of(files_in(source)):
        original = sample.path.read_bytes()
        uids = sorted((uid.encode() for uid in sample.uids), key=len, reverse=True)
        for copy in missing:
            content = original
            for uid in uids:
                content = content.replace(uid, renamed(uid, copy))
            path = draft / str(copy) / sample.path.relative_to(source)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(_of_another_patient(content, copy))
    folder.mkdir(parents=True, exist_ok=True)
    for copy in missing:
        (draft / str(copy)).rename(folder / str(copy))
    return folder


def _of_another_patient(content: bytes, copy: int) -> bytes:
    """The file with the number of the copy at the start of its PatientID, if that is long enough."""
    head = _HEAD_OF_THE_ID.search(content)
    if not head:
        return content
    length = int.from_bytes(head[0][6:] if head[0][4:6] == b"LO" else head[0][4:], "little")
    number = b"%0*d" % (_DIGITS_OF_A_COPY, copy)
    if length < len(number):
        return content
    return content[: head.end()] + number + content[head.end() + len(number) :]
