"""The text of a CDA document (HL7 CDA R2). No entity is expanded, and nothing that it refers to is fetched."""

import base64
import re
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from dicomseek.indexer.reading.reports import pdf
from dicomseek.indexer.reading.reports.extracted import Extracted, from_passages
from dicomseek.settings.text_files import encoding_of
from dicomseek.values.headers.encapsulated import Gap

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_WITHIN_A_WORD = ("sub", "sup")
_LONGEST_DECLARATION = 200


def extract(data: bytes) -> Extracted:
    try:
        root = _parsed(data)
        body = root.find("component/nonXMLBody/text")
        of_the_body = Extracted() if body is None else _of_other_body(body)
    except (expat.ExpatError, LookupError, ValueError):
        return Extracted(gap=Gap.DAMAGED)
    meanings = dict.fromkeys(element.get("displayName", "") for element in root.iter())
    passages = [of_the_body.text, " ".join(_text_within(root).split()), *meanings]
    return from_passages(passages, of_the_body.gap)


def _parsed(data: bytes) -> Element:
    """The tree without namespaces."""
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda name, attributes: builder.start(name.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda name: builder.end(name.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = _refuse_entity
    parser.Parse(_decoded(data), True)
    return builder.close()


def _refuse_entity(*_: object) -> None:
    raise ValueError("an entity could name another file, or expand without bound")


def _decoded(data: bytes) -> str:
    """The text without DICOM's padding. Expat by itself cannot read such encodings as Shift JIS."""
    declared = _DECLARED_ENCODING.match(data[:_LONGEST_DECLARATION])
    encoding = declared[1].decode() if declared else encoding_of(data)
    if declared and encoding.lower().startswith("utf-16"):  # Then the declaration could not have been read so.
        encoding = "utf-8"
    return data.decode(encoding).strip("\0 \t\r\n")


def _text_within(element: Element) -> str:
    """The element's text at any depth, without what is in Base64, such as pictures."""
    if element.get("representation") == "B64":
        return ""
    parts = [element.text or ""]
    for child in element:
        space = "" if child.tag in _WITHIN_A_WORD else " "
        parts += [space, _text_within(child), space, child.tail or ""]
    return "".join(parts)


def _of_other_body(body: Element) -> Extracted:
    """The text of a nonXMLBody in Base64. One that is written out is read with the rest of the document."""
    content = "".join(body.itertext())
    if not content.strip():
        return Extracted(gap=Gap.ABSENT)
    if body.get("representation") != "B64":
        return Extracted()
    data = base64.b64decode(content)
    media_type = body.get("mediaType", "text/plain").partition(";")[0].lower()
    if body.get("compression"):
        return Extracted(gap=Gap.OTHER_FORMAT)
    if pdf.is_pdf(data):
        return pdf.extract(data)
    if media_type == "text/plain":
        return from_passages([data.decode(encoding_of(data))])
    if media_type == "text/html":
        html = _HtmlText()
        html.feed(data.decode(encoding_of(data)))
        html.close()
        return from_passages([" ".join(html.parts)])
    return Extracted(gap=Gap.OTHER_FORMAT)


class _HtmlText(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.parts: list[str] = []

    def handle_data(self, data: str) -> None:
        if not self.cdata_elem:  # It is set within a script or a style sheet.
            self.parts.append(data)
