"""Views: an archive without its rejected instances, or with some or all of them.

Nearly every document is in all views. One that is not lists the others in `hidden_in`. A series, study or patient with
rejected instances has a document for each view in which it differs, so that its counts and values are right in each.
"""

from enum import StrEnum
from typing import Any

from dicomseek.mappings.fields import HIDDEN_IN
from dicomseek.settings.options import Matching
from dicomseek.values.headers.rejection import Reason

# No key has it.
_SEPARATOR = "~"


class View(StrEnum):
    """Each shows what the one before it does, and more."""

    USUAL = "usual"
    WITH_QUALITY = "quality"
    """With the instances that were rejected for their quality."""
    ALL = "all"

    @classmethod
    def of(cls, matching: Matching) -> "View":
        if matching.include_rejected:
            return cls.ALL
        return cls.USUAL if matching.hide_rejected_for_quality else cls.WITH_QUALITY

    @property
    def hidden(self) -> dict[str, Any]:
        """The query for the documents that are not in this view."""
        return {"term": {HIDDEN_IN: self.value}}

    def within(self, query: dict[str, Any]) -> dict[str, Any]:
        """The query for those of its hits that are in this view, with the same scores."""
        return {"bool": {"must": [query], "must_not": [self.hidden]}}


def views_that_hide(reason: Reason) -> list[View]:
    return [View.USUAL] if reason is Reason.QUALITY else [View.USUAL, View.WITH_QUALITY]


def document_id(key: str, first_view: View) -> str:
    """The id of an entity's document, by the first of the views that it is in."""
    return key if first_view is View.USUAL else f"{key}{_SEPARATOR}{first_view}"


def key_in(document_id: str) -> str:
    return document_id.partition(_SEPARATOR)[0]
