"""Which values are bulk data, and so are passed over. It is told from their head and their first four bytes."""

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs

PIXEL_DATA = frozenset({"7FE00008", "7FE00009", "7FE00010"})
LONGEST_BINARY = 1024
# Longer values of these kinds are still read, as they may turn out to be text or a CSA header.
LONGEST_TEXT_IN_OB = 64 << 10
LONGEST_UNKNOWN = 1 << 20
LONGEST_CSA = 4 << 20

ITEM_STARTS = (b"\xfe\xff\x00\xe0", b"\xff\xfe\xe0\x00")
SEQUENCE_STARTS = (*ITEM_STARTS, b"\xfe\xff\xdd\xe0", b"\xff\xfe\xe0\xdd")


def is_bulk(tag: str, vr: str | None, length: int, start: bytes) -> bool:
    if tag in PIXEL_DATA:
        return length > 0
    if length <= LONGEST_BINARY or (attributes.may_be_csa(tag) and length <= LONGEST_CSA):
        return False
    if vr is None or vr == "UN":
        vr = attributes.public(tag).vr or "UN"
    if vr == "UN":
        return length > LONGEST_UNKNOWN and start not in ITEM_STARTS
    return vr in vrs.BINARY and (vr != "OB" or length > LONGEST_TEXT_IN_OB or b"\0" in start)


def is_sequence(tag: str, vr: str | None, start: bytes) -> bool:
    """Whether a value should hold items."""
    if vr is not None and vr != "UN":
        return vr == "SQ"
    known = attributes.public(tag)
    return known.vr == "SQ" or (not known.vr and not known.keyword and start in SEQUENCE_STARTS)
