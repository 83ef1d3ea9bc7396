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
_RIGHT_TO_LEFT = re.compile("[\u0590-\u065f\u066e-\u06ef\u06fa-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]{2,}")
# Bullets and other symbols often have no character.
_TOLERATED_SHARE_OF_UNKNOWN = 0.1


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
            text, gap_of_page = _page(document, number)
        except PdfiumError:
            gap = Gap.DAMAGED
            continue
        gap = gap or gap_of_page
        passages += _passages_of(text)
        length += len(" ".join(text.split()))
    return from_passages(passages, gap)


def _page(document: Any, number: int) -> tuple[str, Gap | None]:
    """The text of a page, and why it may show more than that."""
    from pypdfium2 import raw

    with closing(document[number]) as page:
        # What was typed into a form or a comment becomes part of the page, once that is loaded again.
        raw.FPDFPage_Flatten(page, raw.FLAT_NORMALDISPLAY)
    with closing(document[number]) as page:
        characters = page.get_textpage()
        text = characters.get_text_range()
        count = characters.count_chars()
        unknown = 0
        for at in range(count):
            if raw.FPDFText_HasUnicodeMapError(characters, at) == 1 or not raw.FPDFText_GetUnicode(characters, at):
                unknown += 1
        if unknown > count * _TOLERATED_SHARE_OF_UNKNOWN:
            return text, Gap.GLYPHS
        if any(map(str.isalnum, text)):
            return text, None
        is_blank = raw.FPDFPage_CountObjects(page) == 0
        return "", None if is_blank else Gap.SOME_SCANS


def _passages_of(page_text: str) -> list[str]:
    """The page's text with its broken words joined, and then the words that may be meant otherwise.

    A hyphen that ends a line may belong to its word, and Arabic or Hebrew may have been stored from left to right.
    """
    joined = _BREAK_WITHIN_A_WORD.sub("", page_text.replace(_HYPHEN, ""))
    hyphenated = [word.replace(_HYPHEN, "-") for word in _HYPHENATED.findall(page_text)]
    turned_round = " ".join(_RIGHT_TO_LEFT.findall(joined))[::-1]
    return [joined, *hyphenated, turned_round]
