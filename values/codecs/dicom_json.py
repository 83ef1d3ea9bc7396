"""Between the DICOM JSON model (PS3.18 F) and a header."""

import base64
import binascii
import re
from typing import Any

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.codecs import decoding
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import BULK_URI, Element, Header, bytes_of, note
from dicomseek.values.headers.limits import check_nesting
from dicomseek.values.names.groups import GROUPS
from dicomseek.values.parsing.bulk_data import is_bulk
from dicomseek.values.parsing.syntax import syntax
from dicomseek.values.scalars import numbers

_TAG = re.compile("[0-9A-Fa-f]{8}")
_GROUPS = tuple(group.title() for group in GROUPS)
_UTF_8 = decoding.Context(syntax(explicit=True)).within({attributes.CHARACTER_SET: ["CS", "ISO_IR 192"]})


def to_json(header: Header) -> dict[str, Any]:
    """The header in the DICOM JSON model, which has no character set and no group lengths."""
    return {
        tag: _json_element(header[tag])
        for tag in sorted(header)
        if tag != attributes.CHARACTER_SET and not tag.endswith("0000")
    }


def _json_element(element: Element) -> dict[str, Any]:
    vr, value, *_ = element
    if value is None and (uri := note(element, BULK_URI)):
        return {"vr": vr, "BulkDataURI": uri}
    if vr in vrs.BINARY and (raw := bytes_of(element)):
        return {"vr": vr, "InlineBinary": base64.b64encode(raw).decode()}
    if not value:
        return {"vr": vr}
    if vr == "SQ":
        return {"vr": vr, "Value": [to_json(item) for item in value]}
    values = [value] if vr in vrs.SINGLE_VALUED else value.split("\\")
    if vr == "PN":
        return {"vr": vr, "Value": [_json_name(name) for name in values]}
    if vr in vrs.NUMBERS:
        found = [_json_number(text.strip()) for text in values]
        if not any(isinstance(number, str) and not _is_readable(number, vr) for number in found):
            return {"vr": vr, "Value": found}
        vr = "LO"  # Under a numeric VR, one such value would make pydicom refuse the whole answer.
    return {"vr": vr, "Value": [text.rstrip(" ") or None for text in values]}


def _json_name(name: str) -> dict[str, str] | None:
    return {group: text for group, text in zip(_GROUPS, name.split("=", 2), strict=False) if text} or None


def _json_number(text: str) -> int | float | str | None:
    """A number as JSON has it. An invalid one, or an integer that a double would round, stays the stored text."""
    if not text:
        return None
    number = numbers.number(text)
    if number is None:
        return text
    if abs(number) >= numbers.LARGEST_EXACT:
        return number if isinstance(number, float) else text
    return int(number) if text.lstrip("+-").isdigit() else number


def _is_readable(text: str, vr: str) -> bool:
    return numbers.number(text) is not None or (vr in ("FL", "FD") and text in ("nan", "inf", "-inf"))


def from_json(model: Any, depth: int = 0) -> Header:
    check_nesting(depth - 1)
    if not isinstance(model, dict):
        raise InvalidDicom("a DICOM JSON data set or item must be an object")
    header: Header = {}
    for name in sorted(model, key=str.upper):
        if not _TAG.fullmatch(name) or not isinstance(model[name], dict):
            raise InvalidDicom(f'"{name[:40]}" is not a tag with an attribute object')
        header[name.upper()] = _element(name.upper(), model[name], header, depth)
    return header


def _element(tag: str, model: dict[str, Any], creators: Header, depth: int) -> Element:
    vr = model.get("vr")
    if not isinstance(vr, str) or vr not in vrs.ALL:
        vr = decoding.dictionary_vr(tag, creators)
    if "BulkDataURI" in model:
        return decoding.decode(tag, vr, None, _UTF_8, creators)
    if model.get("InlineBinary"):
        raw = inline_bytes(tag, model)
        return decoding.decode(tag, vr, None if is_bulk(tag, vr, len(raw), raw[:4]) else raw, _UTF_8, creators)
    values = model.get("Value")
    if values is None:
        values = []
    elif not isinstance(values, list):
        values = [values]
    if vr == "SQ":
        return [vr, [from_json({} if item is None else item, depth + 1) for item in values]]
    text = "\\".join(_text(value, vr) for value in values)
    if vr in vrs.BINARY:
        return decoding.decode(tag, vr, text.encode(), _UTF_8, creators)
    return [vr, text.rstrip(" \0")]


def inline_bytes(tag: str, model: dict[str, Any]) -> bytes:
    """The InlineBinary of an attribute object; empty if it has none."""
    inline = model.get("InlineBinary") or ""
    try:
        return base64.b64decode(inline[0] if isinstance(inline, list) else inline)
    except (binascii.Error, TypeError, ValueError):
        raise InvalidDicom(f"the InlineBinary of {tag} is not base64") from None


def _text(value: Any, vr: str) -> str:
    if isinstance(value, dict):
        return "=".join(str(value.get(group) or "") for group in _GROUPS).rstrip("=")
    if isinstance(value, int | float) and vr in ("FL", "FD"):
        return numbers.single_precision_text(float(value)) if vr == "FL" else repr(float(value))
    if isinstance(value, float) and value.is_integer() and vr != "DS":
        return str(int(value))
    return "" if value is None else str(value)
