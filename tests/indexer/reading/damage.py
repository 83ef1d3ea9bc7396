"""Good files made at random, and the ways in which writers and editors damage them."""

import struct
from dataclasses import dataclass, field

from pydicom.datadict import dictionary_VR, tag_for_keyword

from tests.factory import EXPLICIT, IMPLICIT, encode, instance

UNDEFINED = 0xFFFFFFFF
ITEM_END, SEQUENCE_END = struct.pack("<HHL", 0xFFFE, 0xE00D, 0), struct.pack("<HHL", 0xFFFE, 0xE0DD, 0)
PIXELS = 0x7FE00010
_TOP = "StudyDate AccessionNumber SeriesDescription PatientName ProtocolName Rows PerformedProcedureStepID ContentLabel"
_INNER = "CodeValue CodeMeaning ReferencedSOPInstanceUID SliceThickness Columns RequestedProcedureID TextValue"
_SEQUENCES = "ProcedureCodeSequence ReferencedImageSequence RequestAttributesSequence ContentSequence"


@dataclass
class Node:
    """An element, or with the tag 0xFFFEE000 an item. The fields after `members` are for damage."""

    tag: int
    vr: str = ""
    value: bytes = b""
    members: "list[Node] | None" = None
    is_open: bool = False
    before: bytes = b""
    after: bytes = b""
    off_by: int = 0
    has_delimiter: bool | None = None
    other_encoding: bool = False
    written_vr: bytes = b""
    parent: "Node | None" = field(default=None, repr=False, compare=False)

    @property
    def is_item(self):
        return self.tag == 0xFFFEE000

    def encoded(self, explicit):
        explicit ^= self.other_encoding
        body = self.value if self.members is None else b"".join(one.encoded(explicit) for one in self.members)
        if self.is_open if self.has_delimiter is None else self.has_delimiter:
            body += ITEM_END if self.is_item else SEQUENCE_END
        length = UNDEFINED if self.is_open else max(len(body) + self.off_by, 0)
        head = struct.pack("<HH", *divmod(self.tag, 0x10000))
        if self.is_item or not explicit:
            head += struct.pack("<L", length)
        else:
            layout = "<xxL" if self.vr in ("SQ", "OB", "OW", "UT") else "<H"
            head += (self.written_vr or self.vr.encode()) + struct.pack(layout, length)
        return self.before + head + body + self.after

    def walk(self):
        for member in self.members or ():
            member.parent = self
            yield member
            yield from member.walk()


def _leaf(keyword, value):
    tag = tag_for_keyword(keyword)
    return Node(tag, dictionary_VR(tag), encode({keyword: value}, IMPLICIT)[8:])


def _members(chance, keywords, depth):
    members = []
    for keyword in chance.sample(keywords.split(), chance.randint(1, 5)):
        number = chance.randrange(10, 60_000)
        forms = {"DA": "20240131", "US": number, "DS": str(number), "UI": f"1.2.{number}", "CS": f"C{number}"}
        members.append(_leaf(keyword, forms.get(dictionary_VR(keyword), f"text {number}")))
    for keyword in chance.sample(_SEQUENCES.split(), chance.randint(not depth, max(2 - depth, 0))):
        is_open = chance.random() < 0.5
        items = [
            Node(0xFFFEE000, members=_members(chance, _INNER, depth + 1), is_open=is_open ^ (chance.random() < 0.2))
            for _ in range(chance.randint(1, 3))
        ]
        members.append(Node(tag_for_keyword(keyword), "SQ", members=items, is_open=is_open))
    return sorted(members, key=lambda member: member.tag)


def fragments(*frames, offsets=()):
    items = [struct.pack(f"<{len(offsets)}L", *offsets), *frames]
    return b"".join(struct.pack("<HHL", 0xFFFE, 0xE000, len(item)) + item for item in items)


def good_file(chance):
    members = _members(chance, _TOP, 0) + [_leaf(*pair) for pair in instance().items()]
    members += [Node(0x00230010, "LO", b"ACME"), Node(0x00231001, "OB", b"\1\2\3\4")]
    if chance.random() < 0.7:
        members.append(Node(PIXELS, "OW", chance.randbytes(chance.choice([8, 400, 200_000]))))
    return Node(0, members=sorted(members, key=lambda member: member.tag))


def file_of(top, explicit):
    meta = encode({"TransferSyntaxUID": EXPLICIT if explicit else IMPLICIT})
    body = top.before + b"".join(member.encoded(explicit) for member in top.members) + top.after
    return bytes(128) + b"DICM" + encode({"FileMetaInformationGroupLength": len(meta)}) + meta + body


def _one(chance, top, wanted):
    """Raises IndexError if the file has no place for this damage."""
    return chance.choice([node for node in top.walk() if wanted(node)])


def _is_sequence(node):
    return node.vr == "SQ"


def _pixels(top):
    if top.members[-1].tag != PIXELS:
        top.members.append(Node(PIXELS, "OW", bytes(8)))
    return top.members[-1]


def _is_followed(node):
    """At the end of a file, what lacks its delimiter or is too long cannot be told from what is cut off."""
    while node.parent.parent:
        node = node.parent
    return node is not node.parent.members[-1]


def zeros_between_elements(chance, top):
    _one(chance, top, lambda node: node.parent is top).before = bytes(chance.choice([1, 2, 4, 8, 12, 16, 301, 70_000]))


def zeros_in_a_sequence(chance, top):
    _one(chance, top, lambda node: node.parent is not top).before = bytes(chance.choice([2, 4, 8, 16]))


def an_element_after_the_pixel_data(chance, top):
    _pixels(top)
    top.members.remove(moved := _one(chance, top, lambda node: node.parent is top and node.tag != PIXELS))
    top.members.append(moved)


def elements_out_of_order(chance, top):
    at = chance.randrange(len(top.members) - 1)
    top.members[at : at + 2] = top.members[at + 1], top.members[at]


def a_thumbnail_in_mid_header(chance, top):
    top.members.insert(chance.randrange(1, len(top.members) - 1), Node(PIXELS, "OW", bytes(64)))


def a_wrong_offset_table_and_a_late_element(chance, top):
    an_element_after_the_pixel_data(chance, top)
    frames = [chance.randbytes(chance.choice([2, 300, 90_000])) for _ in range(3)]
    pixels = top.members[-2]
    pixels.vr, pixels.is_open = "OB", True
    pixels.value = fragments(*frames, offsets=[0, 4, chance.choice([6, 300, 90_002, 10**9])])


def an_item_without_its_delimiter(chance, top):
    _one(chance, top, lambda node: node.is_item and node.is_open).has_delimiter = False


def a_sequence_without_its_delimiter(chance, top):
    _one(chance, top, lambda node: _is_sequence(node) and node.is_open and _is_followed(node)).has_delimiter = False


def neither_delimiter(chance, top):
    _pixels(top)
    sequence = _one(chance, top, lambda node: _is_sequence(node) and node.is_open and node.members[-1].is_open)
    sequence.has_delimiter = sequence.members[-1].has_delimiter = False


def a_length_and_a_delimiter(chance, top):
    _one(chance, top, lambda node: node.members and not node.is_open).has_delimiter = True


def an_extra_delimiter(chance, top):
    node = _one(chance, top, lambda node: node.members)
    node.after = ITEM_END if node.is_item else SEQUENCE_END


def a_stray_delimiter(chance, top):
    _one(chance, top, lambda node: node.parent is top).after = chance.choice([ITEM_END, SEQUENCE_END])


def a_wrong_item_length(chance, top):
    _one(chance, top, lambda node: node.is_item and not node.is_open).off_by = chance.choice(
        [-8, -4, -2, 2, 8, 16, 400]
    )


def a_wrong_sequence_length(chance, top):
    sequence = _one(chance, top, lambda node: _is_sequence(node) and not node.is_open and _is_followed(node))
    sequence.off_by = chance.choice([-8, -4, -2, 2, 4, 8])


def items_in_the_other_encoding(chance, top):
    for item in _one(chance, top, _is_sequence).members:
        item.other_encoding = True


def an_element_in_the_other_encoding(chance, top):
    _one(chance, top, lambda node: node.members is None and node.tag != PIXELS).other_encoding = True


def bytes_that_are_no_vr(chance, top):
    node = _one(chance, top, lambda node: not node.is_item and node.tag != PIXELS and node.tag >> 16 & 1 == 0)
    node.written_vr = chance.choice([b"--", b"  ", b"\0\0", b"??", b"ZZ", b"xs"])


def bytes_of_undefined_length(chance, top):
    _one(chance, top, lambda node: node.vr == "OB").is_open = True


def command_elements(chance, top):
    rest = encode({"AffectedSOPClassUID": "1.2.3", "CommandField": 1}, IMPLICIT)
    top.before = encode({"CommandGroupLength": len(rest)}, IMPLICIT) * chance.randrange(2) + rest


def stray_bytes_at_the_end(chance, top):
    top.after = chance.choice(
        [b"\x1a", b"\xff\xff", b"--boundary--\r\n", b"\x01" + chance.randbytes(chance.randrange(60))]
    )


def stray_bytes_between_elements(chance, top):
    _one(chance, top, lambda node: node.parent is top and node is not top.members[0]).before = b"stray\xff" * 3


DAMAGE = [
    zeros_between_elements,
    zeros_in_a_sequence,
    an_element_after_the_pixel_data,
    elements_out_of_order,
    a_thumbnail_in_mid_header,
    a_wrong_offset_table_and_a_late_element,
    an_item_without_its_delimiter,
    a_sequence_without_its_delimiter,
    neither_delimiter,
    a_length_and_a_delimiter,
    an_extra_delimiter,
    a_stray_delimiter,
    a_wrong_item_length,
    a_wrong_sequence_length,
    items_in_the_other_encoding,
    an_element_in_the_other_encoding,
    bytes_that_are_no_vr,
    bytes_of_undefined_length,
    command_elements,
    stray_bytes_at_the_end,
    stray_bytes_between_elements,
]
