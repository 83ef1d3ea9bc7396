"""A header in the Native DICOM Model (PS3.19 A.1)."""

import base64
import re
from collections.abc import Iterator
from xml.sax.saxutils import escape, quoteattr

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import BULK_URI, Header, attribute_at, bytes_of, note
from dicomseek.values.names.groups import GROUPS

_COMPONENTS = ("FamilyName", "GivenName", "MiddleName", "NamePrefix", "NameSuffix")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_START = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    '<NativeDicomModel xmlns="http://dicom.nema.org/PS3.19/models/NativeDICOM" xml:space="preserve">'
)


def to_xml(header: Header) -> bytes:
    """A control character, which XML cannot hold, becomes U+FFFD."""
    text = _NOT_IN_XML.sub("\ufffd", "".join(_attributes(header))).replace("\r", "&#13;")
    return f"{_START}{text}</NativeDicomModel>".encode()


def _attributes(header: Header) -> Iterator[str]:
    for tag in sorted(header):
        if tag == attributes.CHARACTER_SET or tag.endswith("0000"):
            continue
        attribute, (vr, value) = attribute_at(tag, header), header[tag][:2]
        if attribute.creator:
            known_by = f'tag="{tag[:4]}00{tag[6:]}" privateCreator={quoteattr(attribute.creator)}'
        else:
            known_by = f'tag="{tag}"' + f' keyword="{attribute.keyword}"' * bool(attribute.keyword)
        yield f'<DicomAttribute {known_by} vr="{vr}">'
        if uri := note(header[tag], BULK_URI):
            yield f"<BulkData uri={quoteattr(uri)}/>"
        elif vr in vrs.BINARY and (raw := bytes_of(header[tag])):
            yield f"<InlineBinary>{base64.b64encode(raw).decode()}</InlineBinary>"
        elif value:
            members = value if vr == "SQ" else [value] if vr in vrs.SINGLE_VALUED else value.split("\\")
            name = {"SQ": "Item", "PN": "PersonName"}.get(vr, "Value")
            for number, member in enumerate(members, 1):
                yield f'<{name} number="{number}">'
                yield from _attributes(member) if vr == "SQ" else _name(member) if vr == "PN" else [escape(member)]
                yield f"</{name}>"
        yield "</DicomAttribute>"


def _name(name: str) -> Iterator[str]:
    for group, text in zip(GROUPS, name.split("=", 2), strict=False):
        if text:
            parts = zip(_COMPONENTS, text.split("^", 4), strict=False)
            inner = "".join(f"<{component}>{escape(part)}</{component}>" for component, part in parts if part)
            yield f"<{group.title()}>{inner}</{group.title()}>"
