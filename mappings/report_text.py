"""The text of an encapsulated report in an instance document, and the flags that say how much of it is there."""

from dicomseek.mappings import fields
from dicomseek.values.headers.encapsulated import REPORT_CLASSES, Gap, gap_of, report_text
from dicomseek.values.headers.header import Header

_WHOLE = "reporttext:whole"


def _flag(gap: Gap) -> str:
    return f"reporttext:{gap}"


def lines_of(header: Header) -> list[str]:
    """What the instance's report adds to the free text."""
    return fields.words_apart(report_text(header)).splitlines()


def flags_of(header: Header) -> list[str]:
    """One flag for a report, and none for any other instance."""
    if gap := gap_of(header):
        return [_flag(gap)]
    return [_WHOLE] if report_text(header) else []


def with_gaps(gaps: list[Gap]) -> dict[str, object]:
    """A query for the reports with one of these gaps. Those that an older format holds have no flag, and are unread."""
    queries: list[dict[str, object]] = [{"terms": {fields.FLAGS: list(map(_flag, gaps))}}]
    if Gap.UNREAD in gaps:
        has_a_flag = {"terms": {fields.FLAGS: [_WHOLE, *map(_flag, Gap)]}}
        queries.append({"bool": {"filter": {"terms": {"SOPClassUID": list(REPORT_CLASSES)}}, "must_not": has_a_flag}})
    return {"bool": {"should": queries}}
