"""Putting the values that attributes borrow into their fields, beside their own."""

from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from dicomseek.indexer.documents.fragments import END, members
from dicomseek.mappings.fields import PLANE
from dicomseek.values.attributes import IMAGE_PLANE

_OF_A_PLANE = IMAGE_PLANE.key.encode() + rb"\":[\"CS\",\""


class Loans(NamedTuple):
    values: dict[str, list[Any]]
    """By field."""
    fields: bytes
    names: list[bytes]
    lifted: bytes
    planes: bytes
    """The member for the field of ImagePlane."""

    def beside(self, own: bytes) -> bytes:
        """The fields of a whole document."""
        if not any([name in own for name in self.names]):  # noqa: C419 - a list is faster
            return own + self.fields
        merged = orjson.loads(b"{%b}" % own[:-1])
        for name, borrowed in self.values.items():
            its = _as_list(merged.get(name, []))
            merged[name] = _one_or_all(its + [value for value in borrowed if value not in its])
        return members(merged)


@lru_cache(maxsize=32)
def loans_of(fragment: bytes) -> Loans:
    """From the `loans` of a whole header's fragment, which neighbouring files mostly share."""
    loans = [loan.partition(b"\0") for loan in dict.fromkeys(fragment.split(END)[:-1])]
    values: dict[str, list[Any]] = {}
    for its in orjson.loads(b"[%b]" % b",".join([b"{%b}" % fields[:-1] for fields, _, _ in loans])):
        for name, value in its.items():
            values.setdefault(name, []).extend(_as_list(value))
    lifted = [member for _, _, member in loans]
    planes = [one.partition(_OF_A_PLANE)[2].partition(b"\\")[0].decode() for one in lifted if _OF_A_PLANE in one]
    return Loans(
        values,
        members({name: _one_or_all(its) for name, its in values.items()}),
        [b'"%b":' % name.encode() for name in values],
        END.join([*lifted, b""]),
        members({PLANE: _one_or_all(planes)} if planes else {}),
    )


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
