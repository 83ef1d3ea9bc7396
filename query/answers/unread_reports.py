"""Telling a user how many encapsulated reports a free-text search could not look into."""

from dicomseek.mappings.report_text import with_gaps
from dicomseek.query.execution.absences import Absences
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.request import Request
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.encapsulated import Gap

LACK_TEXT = with_gaps(list(Gap))


def warnings_about_reports(reader: Reader, request: Request, absences: Absences) -> list[str]:
    """One warning if the request has free text, and some report of the archive lacks some of its text."""
    if not request.text or not absences.finds_any(reader, Level.INSTANCE, LACK_TEXT):
        return []
    count = reader.count(Level.INSTANCE, LACK_TEXT)
    subject = "1 PDF or CDA report was" if count == 1 else f"{count:,} PDF or CDA reports were"
    return [f"{subject} not searched, or only in part. See `dicomseek report --list report-text`."]
