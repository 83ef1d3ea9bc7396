"""Telling from its content what a file is: DICOM, a container that is read or one that is not, or clutter."""

import io
import re
import struct
import tarfile
import zlib
from dataclasses import dataclass
from enum import Enum, auto
from typing import IO

from dicomseek.sources.containers import json_files, mime_files, signatures, xml_files, zip_files
from dicomseek.values.parsing.file_start import is_dicom

# No more than a tar member's buffer holds: going back further would inflate part of the bundle again.
SNIFFED = 4096
# How much of either end is searched, of a file whose first bytes do not tell that it is read.
SEARCHED = 66 << 10
ORTHANC_PREFIX = 8
_LONGEST_STUB = 2 << 20
_FOOTER = 512


class Format(Enum):
    DICOM = auto()
    ZIP = auto()
    TAR = auto()
    CPIO = auto()
    AR = auto()
    MIME = auto()
    JSON = auto()
    XML = auto()


class Compression(Enum):
    """One compressed stream, with no names of members."""

    GZIP = auto()
    BZIP2 = auto()
    XZ = auto()
    LZMA = auto()
    ZSTANDARD = auto()
    LZ4 = auto()
    ZLIB = auto()
    ORTHANC = auto()
    """The size in eight bytes, and then zlib."""


@dataclass(frozen=True)
class Closed:
    """It may hold instances that we cannot get at. Skipping it in silence could hide studies."""

    reason: str

    @property
    def cause(self) -> str:
        return f"{self.reason}, or leave it out with --skip"


@dataclass(frozen=True)
class Clutter:
    kind: str


FileType = Format | Compression | Closed | Clutter

_SIGNATURES: dict[re.Pattern[bytes], Format | Compression] = {
    re.compile(rb"PK\x03\x04"): Format.ZIP,
    re.compile(rb"07070[127][0-9A-Fa-f]{70}|(?s:\xc7\x71.{24}[^\0]+\0)"): Format.CPIO,
    re.compile(rb"!<arch>\n"): Format.AR,
    re.compile(rb"\x1f\x8b\x08"): Compression.GZIP,
    re.compile(rb"BZh[1-9]"): Compression.BZIP2,
    re.compile(rb"\xfd7zXZ\0"): Compression.XZ,
    re.compile(rb"(?s)\x5d\0[\0\x10\x20\x40\x80]..(?:\xff{8}|.{5}\0\0\0)\0"): Compression.LZMA,
    # The second is a skippable frame (RFC 8878 3.1.2).
    re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"): Compression.ZSTANDARD,
    re.compile(rb"\x04\x22\x4d\x18"): Compression.LZ4,
}
_EMBEDDED_DICOM = re.compile(rb"(?s)DICM\x02\0(?:\0\0UL\x04\0.{4}\x02\0|\x01\0OB\0\0\x02\0\0\0)")
_EMBEDDED_XML = re.compile(rb'DicomAttribute [^>]{0,99}tag="00080018"[^>]{0,99}>\s*<[\w:]*Value')
_EMBEDDED_RAR = re.compile(rb"(?s)Rar!\x1a\x07(?:\0..\x73|\x01\0.{5}\x01)")
_EMBEDDED_7Z = re.compile(rb"(?s)7z\xbc\xaf\x27\x1c\0.(.{4})(.{20})")
_CONTROL_CHARACTER = re.compile(rb"[\0-\x08\x0e-\x19]")
_PROGRAM_NAME = re.compile(rb"(?i)[._](?:dll|exe|sys|ocx|inf|msi)\b")
_DICOM_NAME = re.compile(rb"(?i)\.(?:dcm|ima|zip)\0|DICOMDIR|[\\\0]IM?G?_?\d+\0")
_OUTLOOK_ATTACHMENT = "__attach_version".encode("utf_16_le")
# Where the directory starts, and how many files it lists.
_CABINET_HEADER = struct.Struct("<16xL8xH")
_USUAL_ZLIB = 0x78


def identify(start: bytes, stream: IO[bytes], size: int | None, location: str = "") -> FileType:
    """What a file is. Unless its first bytes tell that it is read, more is searched, which moves the stream.

    `size` is None where reaching the end is costly, and only that of a program is then looked at.
    """
    return readable_by_start(start) or _by_search(start, stream, size, location)


def readable_by_start(start: bytes) -> Format | Compression | None:
    if start.startswith(b"DICM", 128):
        return Format.DICOM
    if is_tar(start):
        return Format.TAR
    for signature, found in _SIGNATURES.items():
        if signature.match(start):
            return found
    # Orthanc's size may look like a tag, so this comes before DICOM without a preamble.
    if start[5:ORTHANC_PREFIX] == bytes(3) and _is_zlib(start[ORTHANC_PREFIX:]):
        return Compression.ORTHANC
    if mime_files.is_mime(start):
        return Format.MIME
    if is_dicom(start):
        return Format.DICOM
    if _is_zlib(start):
        return Compression.ZLIB
    if json_files.is_dicom_json(start):
        return Format.JSON
    if xml_files.is_dicom_xml(start):
        return Format.XML
    return None


def is_tar(start: bytes) -> bool:
    """Whether it starts with a tar header. That of the oldest format, and a label, have only their checksum to show."""
    if start.startswith((b"ustar\0", b"ustar  \0"), 257):
        return True
    try:
        tarfile.TarInfo.frombuf(start[: tarfile.BLOCKSIZE], "latin_1", "strict")
    except tarfile.HeaderError:
        return False
    return True


def is_padding(rest: bytes) -> bool:
    """Whether what follows a bundle's end can be ignored. `rest` is its first `SEARCHED` bytes."""
    if len(rest) >= SEARCHED:
        return False
    return isinstance(identify(rest[:SNIFFED], io.BytesIO(rest), len(rest)), Clutter)


def _is_zlib(start: bytes) -> bool:
    """Whether it inflates. Its header of two bytes (RFC 1950 2.2) would also match some text."""
    if not start or start[0] & 0x0F != zlib.DEFLATED or start[0] > _USUAL_ZLIB:
        return False
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(start, SEARCHED)
    except zlib.error:
        return False
    return inflater.eof or len(content) >= SNIFFED // 2 or is_dicom(content)


def _by_search(start: bytes, stream: IO[bytes], size: int | None, location: str) -> Format | Closed | Clutter:
    kind = _kind_of_clutter(start)
    if kind in (signatures.EMPTY, signatures.VOLUME, signatures.GIT, signatures.MAC):
        return Clutter(kind)
    stream.seek(0)
    wanted = _LONGEST_STUB if kind in (signatures.PROGRAM, signatures.OFFICE) else SEARCHED
    head = stream.read(wanted)
    if len(head) < wanted:
        size = len(head)
    for signature, reason in signatures.CLOSED.items():
        if signature.match(head):
            is_installer = reason == signatures.CABINET and _names_only_programs(head)
            return Clutter(signatures.PROGRAM) if is_installer else Closed(reason)
    if kind == signatures.OFFICE:  # Its theme is a ZIP, which is not the file's own.
        has_dicom = _EMBEDDED_DICOM.search(head) or (_OUTLOOK_ATTACHMENT in head and zip_files.START in head)
        return Closed(signatures.EMBEDDED) if has_dicom else Clutter(kind)
    if size is None and kind == signatures.PROGRAM:
        size = stream.seek(0, io.SEEK_END)
    if size is not None:
        found = _by_end(head if size == len(head) else _tail(stream, size), stream, size)
        if found:
            return found
    inside = _in_a_program(head) if kind == signatures.PROGRAM else _in_other_data(head, kind, location)
    return Closed(inside) if inside else Clutter(kind)


def _kind_of_clutter(start: bytes) -> str:
    if not start:
        return signatures.EMPTY
    for signature, kind in signatures.CLUTTER.items():
        if signature.match(start):
            return kind
    is_text = start.startswith((b"\xff\xfe", b"\xfe\xff")) or not _CONTROL_CHARACTER.search(start)
    return signatures.TEXT if is_text else signatures.UNKNOWN


def _tail(stream: IO[bytes], size: int) -> bytes:
    stream.seek(max(size - SEARCHED, 0))
    return stream.read(SEARCHED)


def _by_end(tail: bytes, stream: IO[bytes], size: int) -> Format | Closed | None:
    footer = tail[-_FOOTER:]
    if footer.startswith(b"koly"):
        return Closed(signatures.DMG)
    if footer.startswith(b"conectix"):
        return Closed(signatures.VIRTUAL_DISK)
    match zip_files.ending_of(tail, stream, size):
        case zip_files.Ending.WHOLE:
            return Format.ZIP
        case zip_files.Ending.SPLIT:
            return Closed(signatures.SPLIT_ZIP)
    return None


def _names_only_programs(cabinet: bytes) -> bool:
    """Whether the directory of a cabinet is that of an installer, as on the CD of a viewer."""
    if len(cabinet) < _CABINET_HEADER.size:
        return False
    directory_at, count = _CABINET_HEADER.unpack_from(cabinet)
    names = re.findall(rb"(?s).{16}([^\0]*\0)", cabinet[directory_at:])[:count]
    text = b"\0" + b"".join(names)
    return len(names) == count and bool(_PROGRAM_NAME.search(text)) and not _DICOM_NAME.search(text)


def _in_a_program(head: bytes) -> str | None:
    """The reason to name a self-extracting bundle. A program that merely knows a signature has no valid header."""
    if _EMBEDDED_RAR.search(head):
        return signatures.RAR
    for checksum, header in _EMBEDDED_7Z.findall(head):
        if zlib.crc32(header) == int.from_bytes(checksum, "little"):
            return signatures.SEVEN_ZIP
    return None


def _in_other_data(head: bytes, kind: str, location: str) -> str | None:
    if head.startswith(zip_files.SPLIT_START):
        return signatures.SPLIT_ZIP
    is_an_empty_tar = len(head) <= tarfile.RECORDSIZE and not head.strip(b"\0")
    if kind == signatures.UNKNOWN and not is_an_empty_tar:
        for name, reason in signatures.CLOSED_BY_NAME.items():
            if name.search(location.lower()):
                return reason
    if _EMBEDDED_DICOM.search(head):
        return signatures.EMBEDDED
    if json_files.holds_dicom_json(head):
        return signatures.WRAPPED_JSON
    if _EMBEDDED_XML.search(head):
        return signatures.WRAPPED_XML
    return None
