"""Writing and reading the Native DICOM Model (PS3.19 A.1)."""

import base64
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element as XmlElement
from xml.sax.saxutils import escape, quoteattr

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import BULK_URI, Element, Header, attribute_at, bytes_of, note
from dicomseek.values.names.groups import GROUPS
from dicomseek.values.scalars import numbers

_TAG = re.compile("[0-9A-F]{8}")
_SMALL_NUMBER = re.compile("[0-9]{1,2}")
_BLOCKS = [f"{block:02X}" for block in range(0x10, 0x100)]
_COMPONENTS = ("FamilyName", "GivenName", "MiddleName", "NamePrefix", "NameSuffix")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_START = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    '<NativeDicomModel xmlns="http://dicom.nema.org/PS3.19/models/NativeDICOM" xml:space="preserve">'
)


def to_xml(header: Header) -> bytes:
    """The header as an XML document. A control character, which XML cannot hold, becomes U+FFFD."""
    text = _NOT_IN_XML.sub("\ufffd", "".join(_attributes(header))).replace("\r", "&#13;")
    return f"{_START}{text}</NativeDicomModel>".encode()


def _attributes(header: Header) -> Iterator[str]:
    for tag in sorted(header):
        if tag == attributes.CHARACTER_SET or tag.endswith("0000"):
            continue
        attribute = attribute_at(tag, header)
        if attribute.creator:
            known_by = f'tag="{tag[:4]}00{tag[6:]}" privateCreator={quoteattr(attribute.creator)}'
        elif attribute.keyword:
            known_by = f'tag="{tag}" keyword="{attribute.keyword}"'
        else:
            known_by = f'tag="{tag}"'
        element = header[tag]
        yield f'<DicomAttribute {known_by} vr="{element[0]}">'
        yield from _content(element)
        yield "</DicomAttribute>"


def _content(element: Element) -> Iterator[str]:
    vr, value, *_ = element
    if uri := note(element, BULK_URI):
        yield f"<BulkData uri={quoteattr(uri)}/>"
    elif vr in vrs.BINARY and (raw := bytes_of(element)):
        yield f"<InlineBinary>{base64.b64encode(raw).decode()}</InlineBinary>"
    elif value and vr == "SQ":
        for number, item in enumerate(value, 1):
            yield f'<Item number="{number}">'
            yield from _attributes(item)
            yield "</Item>"
    elif value:
        texts = [value] if vr in vrs.SINGLE_VALUED else value.split("\\")
        for number, text in enumerate(texts, 1):
            if vr == "PN":
                yield f'<PersonName number="{number}">{"".join(_name(text))}</PersonName>'
            else:
                yield f'<Value number="{number}">{escape(text)}</Value>'


def _name(name: str) -> Iterator[str]:
    for group, text in zip(GROUPS, name.split("=", 2), strict=False):
        if text:
            parts = zip(_COMPONENTS, text.split("^", 4), strict=False)
            inner = "".join(f"<{component}>{escape(part)}</{component}>" for component, part in parts if part)
            yield f"<{group.title()}>{inner}</{group.title()}>"


def json_model_of(data_set: XmlElement) -> dict[str, Any]:
    """A data set or an item in the DICOM JSON model, which maps onto this one (PS3.18 F.3.1)."""
    model: dict[str, Any] = {}
    private = []
    for attribute in data_set.iterfind("DicomAttribute"):
        tag = attribute.get("tag", "").upper()
        if not _TAG.fullmatch(tag):
            raise InvalidDicom(f'"{tag[:40]}" is not the tag of a DicomAttribute')
        creator = attribute.get("privateCreator")
        if creator and int(tag[:4], 16) % 2:
            private.append((tag, creator, attribute))
        else:
            model[tag] = _json_attribute(attribute)
    for tag, creator, attribute in private:
        model[tag[:4] + _block_of(creator, tag, model) + tag[6:]] = _json_attribute(attribute)
    return model


def _block_of(creator: str, tag: str, model: dict[str, Any]) -> str:
    """The block of a private attribute, which its tag usually leaves out. One is reserved if the creator has none."""
    blocks = _BLOCKS if tag[4:6] == "00" else [tag[4:6], *_BLOCKS]
    creator_tags = [f"{tag[:4]}00{block}" for block in blocks]
    for creator_tag in creator_tags:
        values = model.get(creator_tag, {}).get("Value")
        if values and str(values[0]).strip() == creator.strip():
            return creator_tag[6:]
    for creator_tag in creator_tags:
        if creator_tag not in model:
            model[creator_tag] = {"vr": "LO", "Value": [creator]}
            return creator_tag[6:]
    raise InvalidDicom(f"group {tag[:4]} has more private creators than blocks")


def _json_attribute(attribute: XmlElement) -> dict[str, Any]:
    vr = attribute.get("vr")
    values: list[Any] = []
    for child in attribute:
        if child.tag == "BulkData":
            return {"vr": vr, "BulkDataURI": child.get("uri", "")}
        if child.tag == "InlineBinary":
            return {"vr": vr, "InlineBinary": child.text}
        number = child.get("number", "")
        if child.tag != "Item" and _SMALL_NUMBER.fullmatch(number):  # Some writers leave empty values out.
            values += [None] * (int(number) - 1 - len(values))
        values.append(_json_value(child, vr))
    return {"vr": vr, "Value": values}


def _json_value(value: XmlElement, vr: str | None) -> Any:
    if value.tag == "Item":
        return json_model_of(value)
    if value.tag == "PersonName":
        return {group.tag: "^".join(group.findtext(part, "") for part in _COMPONENTS).rstrip("^") for group in value}
    if vr in ("FL", "FD") and value.text:
        number = numbers.number(value.text.strip())
        if number is not None:
            return float(number)
    return value.text
