"""What the rejection notes in an index have done, and what they have failed to do."""

from collections.abc import Iterator

import orjson

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json, terms
from dicomseek.mappings.fields import HEADER, INSTANCE_KEY, REJECTED, TERMS, place
from dicomseek.mappings.indices import knows_rejections
from dicomseek.mappings.views import View
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.rejection import KEY_OBJECT_SELECTION, Reason, rejection_in

ARE_REJECTED: Json = {"exists": {"field": REJECTED}}
NEEDS_AN_UPGRADE = (
    "This index holds rejection notes, which its format cannot heed, so it still finds the instances that they "
    "withdraw. Run `dicomseek upgrade`."
)
_NOTES_AT_ONCE = 50
_UIDS_AT_ONCE = 5000


def _with_title(keyword: str, values: list[str]) -> Json:
    title = place(attributes.named("ConceptNameCodeSequence"))
    slot = place(attributes.named(keyword), title).values[Kind.TEXT]
    return terms(TERMS, [slot.encode(value) for value in values])


def are_notes() -> Json:
    """The query for rejection notes, in an index of any format."""
    clauses = [
        terms("SOPClassUID", [KEY_OBJECT_SELECTION]),
        _with_title("CodeValue", list(Reason)),
        _with_title("CodingSchemeDesignator", ["DCM"]),
    ]
    return {"bool": {"filter": clauses}}


def unheeded(reader: Reader) -> Iterator[str]:
    """The keys of the instances that a note names by their UID and does not reject, each once.

    Such a note gives no series, or another study or series. A UID can be reused, so it alone rejects nothing.
    """
    reader = reader.in_view(View.ALL)
    seen = set()
    for references in batches(_references(reader), _UIDS_AT_ONCE):
        expected = terms("_id", [key for _, key in references if key])
        heeded = set(_keys_found(reader, {"bool": {"filter": [expected, ARE_REJECTED]}}))
        with_the_uids = terms("SOPInstanceUID", [uid for uid, key in references if key not in heeded])
        for key in _keys_found(reader, {"bool": {"filter": [with_the_uids], "must_not": [ARE_REJECTED]}}):
            if key not in seen:
                seen.add(key)
                yield key


def _references(reader: Reader) -> Iterator[tuple[str, str]]:
    """The UID of each instance that a note names, and the key under which the note expects it."""
    size = reader.page_size(Level.INSTANCE, are_notes(), _NOTES_AT_ONCE)
    for hit in reader.scan(Level.INSTANCE, {"query": are_notes(), "_source": [HEADER]}, size):
        if rejection := rejection_in(orjson.loads(hit["_source"][HEADER])):
            yield from rejection.keys_by_uid.items()


def _keys_found(reader: Reader, query: Json) -> Iterator[str]:
    body = {"query": query, "stored_fields": "_none_", "docvalue_fields": [INSTANCE_KEY]}
    return (hit["fields"][INSTANCE_KEY][0] for hit in reader.scan(Level.INSTANCE, body))


def warning_about_unheeded(reader: Reader) -> str | None:
    """A warning if notes have missed instances. An older format heeds no note, which is said when it is opened."""
    if not reader.finds_any(Level.INSTANCE, are_notes()) or not knows_rejections(reader.index_format):
        return None
    count = sum(1 for _ in unheeded(reader))
    if not count:
        return None
    instances = "1 instance" if count == 1 else f"{count:,} instances"
    return (
        f"Searches still find {instances} that a rejection note names with a wrong or missing study or series. "
        "See `dicomseek report --list unheeded-notes`."
    )
