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
_MOST_NAMES_LOOKED_FOR = 4


class Loans(NamedTuple):
    values: dict[str, Any]
    """By field."""
    lifted: bytes
    planes: bytes
    """The member for the field of ImagePlane."""

    def beside(self, own: bytes) -> bytes:
        """The fields of a whole document. Looking for a few names is quicker than parsing it."""
        if len(self.values) <= _MOST_NAMES_LOOKED_FOR and not any(
            b'"%b":' % name.encode() in own for name in self.values
        ):
            return own + members(self.values)
        parsed = orjson.loads(b"{%b}" % own[:-1])
        merged = parsed | self.values
        for name in parsed.keys() & self.values.keys():
            its = _as_list(parsed[name])
            merged[name] = _one_or_all(its + [value for value in _as_list(self.values[name]) if value not in its])
        return members(merged)


@lru_cache(maxsize=32)
def loans_of(fragment: bytes) -> Loans:
    """From the `loans` of a whole header's fragment, which neighbouring files mostly share."""
    halves = b"\0".join(dict.fromkeys(fragment.split(END))).split(b"\0")
    values: defaultdict[str, list[Any]] = defaultdict(list)
    for its in orjson.loads(b"[%b]" % b",".join(halves[:-1:2])):
        for name, value in its.items():
            values[name] += value if type(value) is list else (value,)
    lifted = END.join([*halves[1::2], b""])
    planes = [plane.decode() for plane in _PLANES.findall(lifted)]
    return Loans(
        {name: _one_or_all(its) for name, its in values.items()},
        lifted,
        members({PLANE: _one_or_all(planes)} if planes else {}),
    )


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
