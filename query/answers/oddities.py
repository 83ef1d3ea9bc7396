"""Remarks on matches that hold several patients, and on rejected instances that an answer leaves out."""

from collections.abc import Callable

from dicomseek.engine.queries import Json
from dicomseek.mappings.views import View
from dicomseek.query.execution.entities import ARE_MIXED
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selection import Selection
from dicomseek.query.translation.clauses import both
from dicomseek.values.dictionary.levels import Level


def remark_on_mixed(selection: Selection) -> str | None:
    level = selection.level
    if level not in (Level.STUDY, Level.SERIES):
        return None
    if not selection.reader.finds_any(level, both([selection.query, ARE_MIXED])):
        return None
    count = sum(len(page) for page in selection.matching(ARE_MIXED, with_headers=False))
    if not count:
        return None
    subject = f"1 matching {level.label} holds" if count == 1 else f"{count:,} matching {level.plural} hold"
    return (
        f"{subject} instances of more than one patient. Only those of the patients who meet the keys count here. "
        "See `dicomseek report --list mixed`."
    )


def remark_on_rejected(reader: Reader, level: Level, select: Callable[[Reader, Json], Selection]) -> str | None:
    """`select` gives the matches of the search through a reader, among the hits of a query."""
    if reader.view is View.ALL:
        return None
    hidden = reader.view.hidden
    with_all = reader.in_view(View.ALL)
    if not with_all.finds_any(level, hidden):
        return None
    count = select(with_all, hidden).count()
    if not count:
        return None
    if level is Level.INSTANCE:
        noun = "instance has" if count == 1 else "instances have"
        return f"{count:,} more matching {noun} been rejected. --include-rejected shows them."
    noun = level.label if count == 1 else level.plural
    return f"Rejected instances of {count:,} matching {noun} are left out. --include-rejected shows them."
