"""The links from an opened study, series or instance to the series at the other ends of its references."""

from collections.abc import Callable
from itertools import islice
from typing import Any

from starlette.datastructures import QueryParams

from dicomseek.query.execution.dangling import missing_from
from dicomseek.query.execution.links import refusal_of
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.query.parsing.request import Request
from dicomseek.query.search import Search
from dicomseek.query.translation.translator import translate
from dicomseek.server.page.questions import parameters_of_references
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary.levels import Level

_MOST_MISSING = 100
_LABELS = {Demand.REFERENCED_BY: "Refers to", Demand.REFERS_TO: "Is referred to by"}


def references_of(reader: Reader, opened: Request, asked: QueryParams, search: Callable[[QueryParams], Search]) -> Any:
    """A link with its count for each direction that leads anywhere, and the first objects that are missing."""
    if not opened.conditions or any(condition.attribute.vr != "UI" for condition in opened.conditions):
        raise UsageError("Give the UIDs of one study, series or instance.")
    if refusal_of(reader):
        return {"links": [], "missing": [], "more": False}
    links = []
    for demand, label in _LABELS.items():
        parameters = parameters_of_references(asked.getlist("key"), demand)
        if "include_rejected" in asked:
            parameters.append(("include_rejected", "1"))
        if count := search(QueryParams(parameters)).count():
            links.append({"label": label, "count": count, "parameters": parameters})
    of_the_opened = translate(opened.conditions, Level.INSTANCE, opened.archive_zone).query
    missing: dict[str, None] = {}
    for dangling in missing_from(reader, of_the_opened):
        missing[dangling.described_target] = None
        if len(missing) > _MOST_MISSING:
            break
    return {"links": links, "missing": list(islice(missing, _MOST_MISSING)), "more": len(missing) > _MOST_MISSING}
