"""Where the elements of a DICOM file begin (PS3.10 7.1)."""

from dicomseek.values.dictionary import attributes
from dicomseek.values.parsing.buffers import InMemory
from dicomseek.values.parsing.bulk_data import SEQUENCE_STARTS
from dicomseek.values.parsing.heads import Heads, key_of
from dicomseek.values.parsing.syntax import DELIMITERS, SHORT_HEAD, sniff

_PREAMBLE = 128
_PREFIX = b"DICM"
_AFTER_PREFIX = _PREAMBLE + len(_PREFIX)
_ENOUGH_ELEMENTS = 3


def is_dicom(start: bytes) -> bool:
    """Whether a file that starts with these bytes is DICOM, with or without a preamble."""
    return first_element(start) is not None


def first_element(start: bytes) -> int | None:
    """The position of the first element in a file that starts with these bytes. None if it is not DICOM."""
    if start.startswith(_PREFIX, _PREAMBLE):
        # In a file with no preamble, those letters may be part of a value.
        has_meta = start.startswith((b"\2\0", b"\0\2"), _AFTER_PREFIX)
        return _AFTER_PREFIX if has_meta or not looks_like_elements(start, 0) else 0
    if start.startswith(_PREFIX) and looks_like_elements(start, len(_PREFIX)):
        return len(_PREFIX)
    return next((at for at in (0, _PREAMBLE) if looks_like_elements(start, at)), None)


def looks_like_elements(data: bytes, at: int) -> bool:
    """Whether a few elements with different tags follow each other, in any order, from a known one."""
    buffer = InMemory(data)
    buffer.size = None  # These are only the first bytes.
    heads = Heads(buffer)
    previous = -1
    tags: set[int] = set()
    while len(tags) < _ENOUGH_ELEMENTS:
        head = heads.at(at, sniff(data, at), previous)
        if not head or head.tag in tags or head.tag in DELIMITERS:
            return False
        known_vr = attributes.public(key_of(head.tag)).vr
        is_group_length = not head.tag & 0xFFFF
        if (is_group_length and head.length != 4) or not (tags or known_vr):
            return False
        tags.add(head.tag)
        previous = head.tag
        if head.end is None or head.end + SHORT_HEAD > len(data):
            is_a_sequence = data[head.start : head.start + 4] in SEQUENCE_STARTS
            return is_a_sequence or head.vr == known_vr or len(tags) == _ENOUGH_ELEMENTS
        at = head.end
    return True
