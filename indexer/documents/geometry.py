"""The slices of an instance, taken from its fragment without parsing the whole header."""

from collections.abc import Iterable
from typing import Any

import msgspec
import orjson

from dicomseek.indexer.documents.fragments import END, Fragment
from dicomseek.mappings.fields import HAS_GROUPS
from dicomseek.values.headers.borrowing import FUNCTIONAL_GROUPS
from dicomseek.values.headers.header import Header
from dicomseek.values.stacks import slices
from dicomseek.values.stacks.slices import Slice

_HAS_GROUPS = HAS_GROUPS.encode()


def _only(types: dict[str, Any]) -> Any:
    """The type of a header of which the decoder keeps these tags, and skips the others."""
    fields = [(f"tag_{tag}", kind, None) for tag, kind in types.items()]
    names = {f"tag_{tag}": tag for tag in types}
    return msgspec.defstruct("Part", fields, rename=names, omit_defaults=True)


def _sequence_of(item: Any) -> Any:
    return tuple[str, list[item]]


_ELEMENTS = dict.fromkeys(slices.TAGS, Any)
_GROUPS = _only(dict.fromkeys(slices.MACROS, _sequence_of(_only(_ELEMENTS))))
_decode_part = msgspec.json.Decoder(_only(_ELEMENTS | dict.fromkeys(FUNCTIONAL_GROUPS, _sequence_of(_GROUPS)))).decode
_decode_slices = msgspec.json.Decoder(list[Slice]).decode


def encoded_slices(whole: Fragment, facts: Header) -> bytes:
    """The slices as the members of a JSON array, which pass between processes faster than objects do."""
    if _HAS_GROUPS in whole.flags:
        header = _needed_part(whole.header)
    elif slices.POSITION in facts:
        header = facts
    else:
        return b""
    return msgspec.json.encode(slices.slices_of(header))[1:-1]


def _needed_part(members: bytes) -> Header:
    text = orjson.loads(b'"{%b}"' % members[:-1].replace(END, b","))
    try:
        header: Header = msgspec.to_builtins(_decode_part(text))
    except msgspec.ValidationError:  # A sequence has notes, or is none.
        header = orjson.loads(text)
    return header


def decoded_slices(of_instances: Iterable[bytes]) -> list[Slice]:
    return _decode_slices(b"[%b]" % b",".join(filter(None, of_instances)))
