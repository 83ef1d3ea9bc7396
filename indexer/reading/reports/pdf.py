"""The text of a PDF, by PDFium. It can crash or hang on damaged data, so only the extracting process calls this."""

import re
from contextlib import closing
from importlib.util import find_spec
from typing import Any

from dicomseek.indexer.reading.reports.extracted import Extracted, from_passages
from dicomseek.values.headers.encapsulated import LONGEST_TEXT, Gap

# Readers allow other bytes before the signature.
_FURTHEST_SIGNATURE = 1024
# PDFium puts this in the place of a hyphen that ends a line.
_HYPHEN = "\ufffe"
_HYPHENATED = re.compile(rf"\b\w+(?:{_HYPHEN}\w+)+")
_WITHOUT_SPACES = "[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]"
_BREAK_WITHIN_A_WORD = re.compile(rf"(?<={_WITHOUT_SPACES})\r\n(?={_WITHOUT_SPACES})")


def is_pdf(data: bytes) -> bool:
    return b"%PDF-" in data[:_FURTHEST_SIGNATURE]


def is_extra_installed() -> bool:
    return find_spec("pypdfium2") is not None


def extract(data: bytes) -> Extracted:
    try:
        import pypdfium2
    except ImportError:
        return Extracted(gap=Gap.NO_EXTRA)
    try:
        document = pypdfium2.PdfDocument(data)
    except pypdfium2.PdfiumError as error:
        is_locked = error.err_code in (pypdfium2.raw.FPDF_ERR_PASSWORD, pypdfium2.raw.FPDF_ERR_SECURITY)
        return Extracted(gap=Gap.ENCRYPTED if is_locked else Gap.DAMAGED)
    with closing(document):
        document.init_forms()
        return _of_pages(document)


def _of_pages(document: Any) -> Extracted:
    from pypdfium2 import PdfiumError

    passages: list[str] = []
    length = 0
    gap = None
    for number in range(len(document)):
        if length > LONGEST_TEXT:
            return from_passages(passages, Gap.CUT)
        try:
            text, is_blank = _page(document, number)
        except PdfiumError:
            gap = Gap.DAMAGED
            continue
        if any(map(str.isalnum, text)):
            passages += _passages_of(text)
            length += len(" ".join(text.split()))
        elif not is_blank:
            gap = gap or Gap.SOME_SCANS
    return from_passages(passages, gap)


def _page(document: Any, number: int) -> tuple[str, bool]:
    """The text of a page, and whether nothing at all is drawn on it."""
    from pypdfium2 import raw

    with closing(document[number]) as page:
        # What was typed into a form or a comment becomes part of the page, once that is loaded again.
        raw.FPDFPage_Flatten(page, raw.FLAT_NORMALDISPLAY)
    with closing(document[number]) as page:
        return page.get_textpage().get_text_range(), raw.FPDFPage_CountObjects(page) == 0


def _passages_of(page_text: str) -> list[str]:
    """The page's text with its broken words joined, and then their parts, since a hyphen may belong to the word."""
    joined = _BREAK_WITHIN_A_WORD.sub("", page_text.replace(_HYPHEN, ""))
    return [joined, *(word.replace(_HYPHEN, "-") for word in _HYPHENATED.findall(page_text))]
