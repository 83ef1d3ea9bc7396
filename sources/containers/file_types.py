"""Telling from its first bytes whether a file holds other files or data sets."""

from dicomseek.sources.containers.json_files import holds_dicom_json, is_dicom_json
from dicomseek.values.parsing.file_start import is_dicom

# No more than a tar member's buffer holds: going back further would inflate part of the bundle again.
SNIFFED = 4096
GZIP, BZIP2, XZ, ZIP = b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ\0", b"PK\x03\x04"
_UNREADABLE = {
    b"7z\xbc\xaf\x27\x1c": "a 7z bundle",
    b"Rar!\x1a\x07": "a RAR bundle",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
}


def is_container(start: bytes) -> bool:
    return not is_dicom(start) and (_is_readable(start) or bool(why_unreadable(start)))


def is_compressed(start: bytes) -> bool:
    """On its own, with no names of members."""
    return start.startswith((GZIP, BZIP2, XZ))


def why_unreadable(start: bytes) -> str | None:
    """For what may hold instances that we cannot get at. Skipping that in silence could hide studies."""
    if kind := next((kind for magic, kind in _UNREADABLE.items() if start.startswith(magic)), None):
        return f"it is {kind}, which may hold DICOM files and cannot be read in place. Unpack it"
    if not _is_readable(start) and holds_dicom_json(start):
        return "it holds DICOM JSON behind or inside something else. Save the data sets alone"
    return None


def _is_readable(start: bytes) -> bool:
    return start.startswith(b"ustar", 257) or start.startswith((GZIP, BZIP2, XZ, ZIP)) or is_dicom_json(start)
