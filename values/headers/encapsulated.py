"""What a header holds of an encapsulated PDF or CDA report (PS3.3 A.45): its text, or why it lacks that."""

from enum import StrEnum

from dicomseek.values.headers.header import REPORT_GAP, REPORT_TEXT, Header, note, text_of

DOCUMENT = "00420011"
MIME_TYPE = "00420012"
REPORT_CLASSES = ("1.2.840.10008.5.1.4.1.1.104.1", "1.2.840.10008.5.1.4.1.1.104.2")
REPORT_TYPES = ("application/pdf", "text/xml")
_SOP_CLASS = "00080016"

# docs/encapsulated-reports.md states these limits.
LARGEST_REPORT = 64 << 20
LONGEST_TEXT = 100_000
MOST_SECONDS = 10


class Gap(StrEnum):
    """Why some or all of a report's text is not in the index."""

    SCAN = "scan"
    SOME_SCANS = "somescans"
    GLYPHS = "glyphs"
    ENCRYPTED = "encrypted"
    DAMAGED = "damaged"
    OTHER_FORMAT = "format"
    TOO_LARGE = "large"
    TOO_SLOW = "slow"
    CUT = "cut"
    ABSENT = "absent"
    NO_EXTRA = "noextra"
    WITHHELD = "withheld"
    UNREAD = "unread"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Gap.SCAN: "it has no text, as a scan has none",
    Gap.SOME_SCANS: "some of its pages are pictures without text",
    Gap.GLYPHS: "its fonts do not say which characters they draw, so some of its text may be wrong",
    Gap.ENCRYPTED: "it needs a password",
    Gap.DAMAGED: "it is damaged, or its XML declares entities",
    Gap.OTHER_FORMAT: "its content is in a format that is not read",
    Gap.TOO_LARGE: f"it is larger than the limit of {LARGEST_REPORT >> 20} MB",
    Gap.TOO_SLOW: f"reading it takes longer than the limit of {MOST_SECONDS} seconds",
    Gap.CUT: f"its text is cut at the limit of {LONGEST_TEXT:,} characters",
    Gap.ABSENT: "the source did not give EncapsulatedDocument, or that is excluded",
    Gap.NO_EXTRA: "the extra `pdf` was not installed. Install it, and run `dicomseek index` again",
    Gap.WITHHELD: "its text is withheld, since it may repeat excluded attributes",
    Gap.UNREAD: "it has not been read yet. Run `dicomseek index` again",
}


def is_report(header: Header) -> bool:
    """Whether the instance says that it holds a PDF or a CDA document. Some private SOP classes do too."""
    return text_of(header, _SOP_CLASS) in REPORT_CLASSES or text_of(header, MIME_TYPE).lower() in REPORT_TYPES


def report_text(header: Header) -> str:
    """The text that was taken from the instance's report; empty if there is none."""
    return note(header.get(DOCUMENT, []), REPORT_TEXT) or ""


def gap_of(header: Header) -> Gap | None:
    """Why the header lacks some of its report's text. None if it has it all, or is not that of a report."""
    element = header.get(DOCUMENT, [])
    if noted := note(element, REPORT_GAP):
        return Gap(noted)
    if note(element, REPORT_TEXT) or not is_report(header):
        return None
    return Gap.UNREAD if element else Gap.ABSENT
