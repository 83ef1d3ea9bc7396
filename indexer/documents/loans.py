"""Putting the values that attributes borrow into their fields, beside their own."""

import re
from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from dicomseek.indexer.documents.fragments import END, members
from dicomseek.mappings.fields import PLANE
from dicomseek.values.dictionary.attributes import IMAGE_PLANE

_PLANES = re.compile(re.escape(IMAGE_PLANE.key.encode() + rb"\":[\"CS\",\"") + rb"(\w+)")
_NUMBER = re.compile(rb"[-0-9][^,]*")
_MOST_NAMES_LOOKED_FOR = 12


class Loans(NamedTuple):
    """All that the attributes of one instance borrow."""

    values: dict[str, Any]
    """The borrowed values of each field."""
    lifted: bytes
    """The same as header members, which the series takes up."""
    planes: bytes
    """The member for the field of ImagePlane."""
    shared: tuple[bytes, ...]
    """A header member for each value that is lent to an attribute of the series or study."""


def beside(own_fields: bytes, borrowed: dict[str, Any]) -> bytes:
    """An instance's own fields with the borrowed values added, as members of a JSON object."""
    if not borrowed:
        return own_fields
    if len(borrowed) <= _MOST_NAMES_LOOKED_FOR:  # Looking for a few names is quicker than parsing the fields.
        spliced = _spliced(own_fields, borrowed)
        if spliced is not None:
            return spliced
    parsed = orjson.loads(b"{%b}" % own_fields[:-1])
    merged = parsed | borrowed
    for name in parsed.keys() & borrowed.keys():
        merged[name] = _merged(parsed[name], borrowed[name])
    return members(merged)


def _merged(own: Any, borrowed: Any) -> Any:
    own_values = _as_list(own)
    return _one_or_all(own_values + [value for value in _as_list(borrowed) if value not in own_values])


def _spliced(own_fields: bytes, borrowed: dict[str, Any]) -> bytes | None:
    """The result of `beside`, without parsing. None if one of the own fields differs and is more than one number."""
    added = b""
    for name, value in borrowed.items():
        start = b'"%b":' % name.encode()
        member = b"%b%b," % (start, orjson.dumps(value))
        position = own_fields.find(start)
        if position < 0:
            added += member
        elif not own_fields.startswith(member, position):
            number = _NUMBER.match(own_fields, position + len(start))
            if not number:
                return None
            merged = orjson.dumps(_merged(orjson.loads(number[0]), value))
            own_fields = own_fields[: number.start()] + merged + own_fields[number.end() :]
    return own_fields + added


@lru_cache(maxsize=32)
def loans_of(fragment: bytes) -> Loans:
    """Parses the `loans` of a whole header's fragment. Neighbouring files mostly have the same."""
    distinct_loans = dict.fromkeys(fragment.split(END))
    shared = [loan for loan in distinct_loans if loan.startswith(b"\0")]
    for loan in shared:
        del distinct_loans[loan]
    # Each loan has two halves. The last piece is the empty one after the final END.
    halves = b"\0".join(distinct_loans).split(b"\0")
    field_objects = halves[:-1:2]
    header_members = halves[1::2]
    values: defaultdict[str, list[Any]] = defaultdict(list)
    for borrowed_fields in orjson.loads(b"[%b]" % b",".join(field_objects)):
        for name, value in borrowed_fields.items():
            values[name] += value if type(value) is list else (value,)
    lifted = END.join([*header_members, b""])
    planes = [plane.decode() for plane in _PLANES.findall(lifted)]
    return Loans(
        {name: _one_or_all(field_values) for name, field_values in values.items()},
        lifted,
        members({PLANE: _one_or_all(planes)} if planes else {}),
        tuple(loan[1:] for loan in shared),
    )


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
