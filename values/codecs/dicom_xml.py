"""A header in the Native DICOM Model (PS3.19 A.1)."""

import base64
import re
from collections.abc import Iterator
from xml.sax.saxutils import escape, quoteattr

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import BULK_URI, Element, Header, attribute_at, bytes_of, note
from dicomseek.values.names.groups import GROUPS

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
