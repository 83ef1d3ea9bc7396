"""Noting a report's text in its header, from a file, a pydicom dataset or DICOM JSON."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dicomseek.indexer.reading.reports.extracted import Extracted
from dicomseek.sources.buffer import ReadBuffer
from dicomseek.sources.dicom_files import start_of
from dicomseek.values.codecs import dicom_json
from dicomseek.values.headers.encapsulated import DOCUMENT, LARGEST_REPORT, Gap, is_report
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.header import REPORT_GAP, REPORT_TEXT, Header, with_note
from dicomseek.values.parsing.cursor import RawSet
from dicomseek.values.parsing.findings import Findings

if TYPE_CHECKING:
    from pydicom import Dataset


def with_text_of_file(
    header: Header, exclusions: Exclusions, elements: RawSet, buffer: ReadBuffer, first_element: int
) -> Header:
    def content() -> bytes | Gap:
        _, value, _, head = elements[DOCUMENT]
        if isinstance(value, bytes):
            return value
        if head is None or head.end is None:
            return Gap.DAMAGED
        if head.length > LARGEST_REPORT:
            return Gap.TOO_LARGE
        start = start_of(buffer, first_element, Findings())
        data_set = buffer.inflated(start.end) if start.is_deflated else buffer
        return data_set.peek(head.start, head.length)

    return _with_text(header, exclusions, content)


def with_text_of_dataset(header: Header, exclusions: Exclusions, dataset: "Dataset") -> Header:
    def content() -> bytes | Gap:
        try:
            value = dataset.EncapsulatedDocument
        except (OSError, ValueError):  # Its reading was deferred, and the file has gone or changed.
            return Gap.ABSENT
        return bytes(value) if isinstance(value, bytes | bytearray) else Gap.ABSENT

    return _with_text(header, exclusions, content)


def with_text_of_json(header: Header, exclusions: Exclusions, model: dict[str, Any]) -> Header:
    return _with_text(header, exclusions, lambda: dicom_json.inline_bytes(DOCUMENT, model[DOCUMENT]))


def _with_text(header: Header, exclusions: Exclusions, content: Callable[[], bytes | Gap]) -> Header:
    """The header with its report's text, or with the reason for none. `content` is only called if that is wanted."""
    if DOCUMENT not in header or not is_report(header) or exclusions.withholds_reports:
        return header
    text, gap = _extracted(content())
    element = header[DOCUMENT]
    if text:
        element = with_note(element, REPORT_TEXT, text)
    if gap:
        element = with_note(element, REPORT_GAP, gap.value)
    return header | {DOCUMENT: element}


def _extracted(content: bytes | Gap) -> Extracted:
    from dicomseek.indexer.reading.reports.process import extractor

    if isinstance(content, Gap):
        return Extracted(gap=content)
    if not content:
        return Extracted(gap=Gap.ABSENT)
    if len(content) > LARGEST_REPORT:
        return Extracted(gap=Gap.TOO_LARGE)
    return extractor().extract(content)
