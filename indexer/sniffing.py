"""Telling from its first bytes whether a file holds other files or data sets."""

from dicomseek.indexer.json_files import is_dicom_json
from dicomseek.indexer.reader import is_dicom

# No more than a tar member's buffer holds: going back further would inflate the bundle again from its start.
SNIFFED = 4096
GZIP, BZIP2, XZ, ZIP = b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ\0", b"PK\x03\x04"
_UNREADABLE = {
    b"7z\xbc\xaf\x27\x1c": "a 7z bundle",
    b"Rar!\x1a\x07": "a RAR bundle",
    b"\x28\xb5\x2f\xfd": "a Zstandard file",
}


def is_container(start: bytes) -> bool:
    if is_dicom(start):
        return False
    is_tar = start.startswith(b"ustar", 257)
    return is_tar or start.startswith((GZIP, BZIP2, XZ, ZIP, *_UNREADABLE)) or is_dicom_json(start)


def unreadable_kind(start: bytes) -> str | None:
    """What it is, if it is a bundle that we cannot open. Skipping that in silence could hide studies."""
    return next((kind for magic, kind in _UNREADABLE.items() if start.startswith(magic)), None)
