"""Where the elements of a DICOM file begin (PS3.10 7.1)."""

from dicomseek.values import attributes
from dicomseek.values.syntax import UNDEFINED_LENGTH, Truncated, sniff

_PREAMBLE = 128


def is_dicom(start: bytes) -> bool:
    """Whether a file that starts with these bytes is DICOM, with or without a preamble."""
    return first_element(start) is not None


def first_element(start: bytes) -> int | None:
    if start.startswith(b"DICM", _PREAMBLE):
        return _PREAMBLE + 4
    if start.startswith(b"DICM") and looks_like_elements(start, 4):
        return 4
    return next((at for at in (0, _PREAMBLE) if looks_like_elements(start, at)), None)


def looks_like_elements(data: bytes, at: int) -> bool:
    """Without a preamble: three rising tags, from a known one no later than the SOP Instance UID's group."""
    tags: list[int] = []
    try:
        while len(tags) < 3:
            tag, _, length, start = sniff(data, at).head(data, at)
            known = attributes.public(f"{tag:08X}").vr
            if (tag <= tags[-1]) if tags else (tag >> 16 > 8 or not known or (tag == 0 and length != 4)):
                return False
            tags.append(tag)
            if length == UNDEFINED_LENGTH:
                return known == "SQ"
            at = start + length
    except Truncated:
        return False
    return True
