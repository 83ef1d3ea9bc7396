"""The undecoded elements of a DICOM file (PS3.10 7), however odd or large."""

from typing import NamedTuple

from dicomseek.sources.buffer import READ_AHEAD, ReadBuffer
from dicomseek.values.dictionary.attributes import TRANSFER_SYNTAX
from dicomseek.values.parsing.cursor import RawSet
from dicomseek.values.parsing.file_start import looks_like_elements
from dicomseek.values.parsing.findings import Findings, best_reading
from dicomseek.values.parsing.parser import Parser
from dicomseek.values.parsing.syntax import Truncated

DEFLATED = ("1.2.840.10008.1.2.1.99", "1.2.840.10008.1.2.4.95", "1.2.840.10008.1.2.4.205")


class Start(NamedTuple):
    meta: RawSet
    end: int
    """Where the data set begins."""
    is_deflated: bool


def start_of(buffer: ReadBuffer, first_element: int, findings: Findings) -> Start:
    parser = Parser(buffer, findings, first_element)
    meta = parser.meta_information()
    claims_deflation = raw_text(meta, TRANSFER_SYNTAX) in DEFLATED
    return Start(meta, parser.at, claims_deflation and not looks_like_elements(buffer.peek(parser.at, READ_AHEAD), 0))


def elements_of(buffer: ReadBuffer, first_element: int) -> tuple[RawSet, Findings]:
    """Parses a file. If it is deflated, the positions of bulk data are those in the inflated data set."""

    def parse(findings: Findings) -> RawSet:
        meta, at, is_deflated = start_of(buffer, first_element, findings)
        parser = Parser(buffer.inflated(at), findings) if is_deflated else Parser(buffer, findings, at)
        return parser.data_set(meta=meta)

    raw, findings = best_reading(parse)
    if not raw and not findings.defects:
        raise Truncated
    return raw, findings


def raw_text(elements: RawSet, tag: str) -> str:
    """The text of a UID or a code, or an empty string."""
    value = elements[tag].value if tag in elements else None
    return value.strip(b" \0").decode("latin_1") if isinstance(value, bytes) else ""
