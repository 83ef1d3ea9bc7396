"""The content items that keys ask for: as the values of columns, and as the reports' trees cut down to them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from dicomseek.query.execution.entities import SOURCE, Entity, with_keys
from dicomseek.query.execution.parts import below_matches
from dicomseek.query.execution.reader import Reader
from dicomseek.query.matcher import Matcher
from dicomseek.query.parsing.conditions import Condition
from dicomseek.query.parsing.content_keys import of_the_item_itself
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import engine_sort
from dicomseek.query.translation.clauses import both, either
from dicomseek.query.translation.translator import holding
from dicomseek.values.dictionary.attributes import Attribute, path_name
from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE, Aspect, Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import content
from dicomseek.values.headers.header import COLUMNS, Element, Header, with_note, zone_of

_REPORTS_AT_ONCE = 200
_OF_A_ROOT = (content.VALUE_TYPE, content.CONCEPT_NAME, CONTENT_SEQUENCE)


def reports_of(reader: Reader, level: Level, page: list[Entity], wanted: Sequence[Attribute]) -> list[list[Header]]:
    """For each entity, the headers of its instances that have one of the concepts, in the order of their numbers."""
    if level is Level.INSTANCE or not page:
        return [entity.variants for entity in page]
    has_one = either(holding([concept]) for concept in wanted)
    query = both([with_keys(level, [entity.key for entity in page]), has_one])
    body = {"query": query, "_source": SOURCE, "sort": engine_sort((), Level.INSTANCE)}
    hits = reader.scan(Level.INSTANCE, body, reader.page_size(Level.INSTANCE, query, _REPORTS_AT_ONCE))
    found: defaultdict[str, list[Header]] = defaultdict(list)
    for key, report in below_matches(reader, level, page, Level.INSTANCE, map(Entity, hits)):
        found[key] += report.variants
    return [found[entity.key] for entity in page]


class ReportAnswering:
    """Adds the content items to the answers of one request."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._keys = request.shown_concepts
        self._conditions_by_keys: dict[tuple[Key, ...], tuple[Condition, ...]] = {}

    def add(self, answer: Header, reports: list[Header]) -> Header:
        """The answer with the cut trees in its ContentSequence, which above an instance has each root as an item."""
        columns: defaultdict[str, list[Element]] = defaultdict(list)
        trees = []
        for report in reports:
            zone = zone_of(report) or self._request.archive_zone
            shown = set()
            for name, item, element in self._found(self._keys, report, (), zone):
                columns[name].append(element)
                shown.add(id(item))
            if tree := _cut(report, shown):
                trees.append({tag: tree[tag] for tag in _OF_A_ROOT if tag in tree})
        if self._request.level is Level.INSTANCE:
            trees = [child for tree in trees for child in content.children_of(tree)]
        # Another key may have asked for the whole sequence.
        answer[CONTENT_SEQUENCE] = with_note(answer.get(CONTENT_SEQUENCE) or ["SQ", trees], COLUMNS, dict(columns))
        return answer

    def _found(
        self, keys: Sequence[Key], holder: Header, above: tuple[Concept, ...], zone: tzinfo
    ) -> Iterator[tuple[str, Header, Element]]:
        """The name of a column, an item that it shows and that item's cell, for the keys of one step."""
        by_concept: defaultdict[str, list[Key]] = defaultdict(list)
        for key in keys:
            by_concept[key.attribute.key].append(key)
        # The steps of one level have the same scope.
        named = content.named_items(_concept_of(keys[0]).scope, holder)
        for same_concept in by_concept.values():
            concept = _concept_of(same_concept[0])
            items = [item for name, item in named if concept.fits(name)]
            conditions = self._conditions(tuple(same_concept))
            matching = [item for item in items if _meets_one(conditions, item, zone)]
            for key in _one_for_each_column(same_concept):
                path = (*above, _concept_of(key))
                if key.item:
                    yield from _once_each(self._below(key.item, matching, path, zone))
                else:
                    yield from _cells(path, items if _asks_for_all(same_concept) else matching)

    def _below(
        self, keys: tuple[Key, ...], holders: list[Header], path: tuple[Concept, ...], zone: tzinfo
    ) -> Iterator[tuple[str, Header, Element]]:
        for holder in holders:
            yield from self._found(keys, holder, path, zone)

    def _conditions(self, keys: tuple[Key, ...]) -> tuple[Condition, ...]:
        """The conditions of the keys for one concept, as an item has to meet them by itself."""
        if keys not in self._conditions_by_keys:
            self._conditions_by_keys[keys] = of_the_item_itself(self._request.parser.conditions(keys, top=False))
        return self._conditions_by_keys[keys]


def _meets_one(conditions: tuple[Condition, ...], item: Header, zone: tzinfo) -> bool:
    """Whether the item is shown. Two values for one concept are met by two items, and each is shown."""
    return not conditions or any(Matcher(zone).holds(condition, item) for condition in conditions)


def _concept_of(key: Key) -> Concept:
    assert isinstance(key.attribute, Concept)
    return key.attribute


def _one_for_each_column(keys: list[Key]) -> list[Key]:
    return list({key.attribute: key for key in keys}.values())


def _asks_for_all(keys: list[Key]) -> bool:
    """Whether a key with no value stands beside those with one, and no key goes below the concept."""
    is_named_alone = any(
        not key.text and key.operator == "=" and _concept_of(key).aspect is Aspect.VALUE for key in keys
    )
    return is_named_alone and not any(key.item for key in keys)


def _cells(path: tuple[Concept, ...], items: list[Header]) -> Iterator[tuple[str, Header, Element]]:
    name = path_name(path)
    for item in items:
        if element := content.aspect_of(item, path[-1]):
            yield name, item, element
        elif path[-1].aspect is Aspect.UNIT and content.value_of(item):  # The units stay in step with the values.
            yield name, item, ["UC", ""]


def _once_each(cells: Iterator[tuple[str, Header, Element]]) -> Iterator[tuple[str, Header, Element]]:
    """Without repeats, which there are if a holder lies within another of the same concept."""
    yield from {(name, id(item)): (name, item, element) for name, item, element in cells}.values()


def _cut(item: Header, shown: set[int]) -> Header | None:
    """The item with only the children that lead to a shown one. None if it is not shown and leads to none."""
    children = [cut for child in content.children_of(item) if (cut := _cut(child, shown))]
    if not children and id(item) not in shown:
        return None
    kept = {tag: element for tag, element in item.items() if tag != CONTENT_SEQUENCE}
    if children:
        kept[CONTENT_SEQUENCE] = ["SQ", children]
    return kept
