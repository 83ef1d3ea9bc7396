"""Telling from its first bytes whether a file holds other files or data sets."""

from dicomseek.sources.containers.json_files import holds_dicom_json, is_dicom_json
from dicomseek.values.parsing.file_start import is_dicom

# No more than a tar member's buffer holds: going back further would inflate part of the bundle again.
SNIFFED = 4096
GZIP = b"\x1f\x8b\x08"
BZIP2 = b"BZh"
XZ = b"\xfd7zXZ\0"
ZIP = b"PK\x03\x04"
_TAR = b"ustar"
_TAR_SIGNATURE_OFFSET = 257
_UNREADABLE = {
    b"7z\xbc\xaf\x27\x1c": "a 7z bundle",
    b"Rar!\x1a\x07": "a RAR bundle",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
}


def is_container(start: bytes) -> bool:
    return not is_dicom(start) and (_is_readable(start) or bool(why_unreadable(start)))


def is_compressed(start: bytes) -> bool:
    """Whether it is one compressed stream, with no names of members."""
    return start.startswith((GZIP, BZIP2, XZ))


def is_zip(start: bytes) -> bool:
    return start.startswith(ZIP)


def is_tar(start: bytes) -> bool:
    return start.startswith(_TAR, _TAR_SIGNATURE_OFFSET)


def why_unreadable(start: bytes) -> str | None:
    """The cause, if the file may hold instances that we cannot get at. Skipping it in silence could hide studies."""
    for signature, kind in _UNREADABLE.items():
        if start.startswith(signature):
            return f"it is {kind}, which may hold DICOM files and cannot be read in place. Unpack it"
    if not _is_readable(start) and holds_dicom_json(start):
        return "it holds DICOM JSON behind or inside something else. Save the data sets alone"
    return None


def _is_readable(start: bytes) -> bool:
    return is_tar(start) or is_zip(start) or is_compressed(start) or is_dicom_json(start)
