"""Remarks on matches that hold several patients, and on rejected instances that an answer leaves out."""

from collections.abc import Callable

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import PATIENT_KEY
from dicomseek.mappings.views import View
from dicomseek.query.execution.absences import Absences
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.parts import is_divisible
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selection import Selection
from dicomseek.values.dictionary.levels import Level


def mark_of(reader: Reader, entity: Entity) -> str:
    """A few words for the row of a match that holds several patients, and an empty text for any other."""
    if not is_divisible(reader, entity):
        return ""
    held = len(entity.source[PATIENT_KEY])
    return f"{len(entity.only_patients)} of {held} patients" if entity.only_patients else f"{held} patients"


def remark_on_mixed(level: Level, count: int) -> str | None:
    if not count:
        return None
    subject = f"1 matching {level.label} holds" if count == 1 else f"{count:,} matching {level.plural} hold"
    return (
        f"{subject} instances of more than one patient. Only those of the patients who meet the keys count here. "
        "See `dicomseek report --list mixed`."
    )


def remark_on_rejected(
    reader: Reader, level: Level, select: Callable[[Reader, Json], Selection], absences: Absences
) -> str | None:
    """`select` gives the matches of the search through a reader, among the hits of a query."""
    if reader.view is View.ALL:
        return None
    hidden = reader.view.hidden
    with_all = reader.in_view(View.ALL)
    if not absences.finds_any(with_all, level, hidden):
        return None
    count = select(with_all, hidden).count()
    if not count:
        return None
    if level is Level.INSTANCE:
        noun = "instance has" if count == 1 else "instances have"
        return f"{count:,} more matching {noun} been rejected. --include-rejected shows them."
    noun = level.label if count == 1 else level.plural
    return f"Rejected instances of {count:,} matching {noun} are left out. --include-rejected shows them."
