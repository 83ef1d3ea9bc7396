"""Where each match has the parts of the search box: in which attribute, and with which value."""

from collections.abc import Iterator
from functools import cached_property

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.query.answers.text_values import Found, TextValue, holding, text_values
from dicomseek.query.execution.entities import SOURCE, Entity, scopes_of
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.search_box import MODALITY, Form, Part, parts_of
from dicomseek.query.translation.box_queries import UIDS_IN_SEQUENCES, by_uid, by_value
from dicomseek.query.translation.clauses import both, either
from dicomseek.query.translation.free_text import Word
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header, elements_of, items_of, text_of
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.scalars import times

_MOST_HEADERS_AT_ONCE = 100


class _Source:
    """The headers of a match, or of an instance below it."""

    def __init__(self, entity: Entity) -> None:
        self.headers = entity.variants

    @cached_property
    def texts(self) -> list[TextValue]:
        return text_values(self.headers)

    def with_word(self, part: Part, word: Word) -> list[Found]:
        """Where it has the word, or another reading of the word's part."""
        as_text = holding(self.texts, word.text, prefix=word.prefix, is_phrase=word.is_phrase)
        as_value = [found for header in self.headers for found in _with_value(part, header)]
        if part.form is Form.WORD:
            return as_text or as_value
        return as_value or as_text

    def with_names(self, part: Part, title: Word) -> list[Found]:
        """The people's names in it that the part's title may belong to."""
        people = [value for value in self.texts if value.attribute.vr == "PN"]
        for name in reversed(part.names):
            if in_a_name := holding(people, name, prefix=title.prefix, is_phrase=False):
                return in_a_name
        return []

    def patient_names(self) -> list[Found]:
        return [Found(value.path, value.text) for value in self.texts if value.path == "PatientName"][:1]


def found_in(reader: Reader, request: Request, page: list[Entity]) -> list[list[Found]]:
    """For each match, where it has the parts of the text. A word that is only below the matches takes a request."""
    sources = {entity.key: _Source(entity) for entity in page}
    places: dict[str, list[Found]] = {entity.key: [] for entity in page}
    for part in parts_of(request.text, request.archive_zone):
        for text in part.texts:
            word = Word(text, prefix=request.prefix and not part.is_phrase, is_phrase=part.is_phrase)
            lacking = []
            for entity in page:
                source = sources[entity.key]
                found = source.with_names(part, word) or source.with_word(part, word)
                places[entity.key] += found
                if not found:
                    lacking.append(entity)
            below = dict(_instances_below(reader, request.level, lacking, _query(request, part, word)))
            for entity in lacking:
                if entity.key in below:
                    places[entity.key] += _Source(below[entity.key]).with_word(part, word)
                elif part.form not in (Form.KEY, Form.TITLE):
                    # What is in no text has matched the patient's name in another spelling.
                    places[entity.key] += sources[entity.key].patient_names()
    return [list(dict.fromkeys(places[entity.key])) for entity in page]


def _query(request: Request, part: Part, word: Word) -> Json:
    queries = [word.in_the_text(), by_value(part, Level.INSTANCE, request.archive_zone)]
    if part.uid:
        queries.append(by_uid(part.uid))
    return either(queries)


def _instances_below(reader: Reader, level: Level, matches: list[Entity], query: Json) -> Iterator[tuple[str, Entity]]:
    """The key of each match that has an instance which the query finds, with one such instance."""
    if not matches or level is Level.INSTANCE:
        return
    size = reader.page_size(Level.INSTANCE, query, _MOST_HEADERS_AT_ONCE)
    for batch in batches(matches, size):
        within = either(scope.query for scope in scopes_of(level, batch))
        body: Json = {"query": both([within, query]), "size": len(batch), "_source": SOURCE, "track_total_hits": False}
        body["collapse"] = {"field": fields.KEYS[level]}
        body["sort"] = [{fields.ORDER: "desc"}, {fields.INSTANCE_KEY: "asc"}]
        for instance in map(Entity, reader.hits(Level.INSTANCE, body)):
            yield instance.keys(level)[0], instance


def _with_value(part: Part, header: Header) -> Iterator[Found]:
    """Where the header has one of the part's dates or values, or its UID."""
    if part.uid:
        yield from _with_uid(part.uid, header)
    keywords = list(part.keywords)
    if MODALITY in keywords and not text_of(header, attributes.named(MODALITY).key):
        keywords = ["ModalitiesInStudy"]
    wanted = {value.upper() for value in part.values}
    for keyword in keywords:
        attribute = attributes.named(keyword)
        for day in values_of(attribute, header, Kind.DATE):
            if any(interval.holds(day) for interval in part.dates):
                yield Found(keyword, times.iso_date(day))
        for value in values_of(attribute, header, Kind.TEXT):
            if value.upper() in wanted:
                yield Found(keyword, value)


def _with_uid(uid: str, header: Header) -> list[Found]:
    """The first attribute that has the UID. The file's meta information, which repeats some, is the last choice."""
    places = []
    for tag in sorted(header, key=lambda tag: tag.startswith("0002")):
        attribute = attributes.public(tag)
        if attribute.keyword.endswith("UID") and uid in values_of(attribute, header, Kind.TEXT):
            places.append(Found(attribute.keyword, uid))
    for sequence, keyword in UIDS_IN_SEQUENCES:
        for element in elements_of(attributes.named(sequence), header):
            if any(uid in values_of(attributes.named(keyword), item, Kind.TEXT) for item in items_of(element)):
                places.append(Found(f"{sequence}.{keyword}", uid))
    return places[:1]
