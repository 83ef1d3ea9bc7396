"""Finding the entities of each row. The engine narrows many rows down at once, and the matcher tells them apart."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json
from dicomseek.query.execution.entities import SOURCE, Entity, add_computed
from dicomseek.query.execution.reader import Reader
from dicomseek.query.lists.conditions import Wanted, wanted_by
from dicomseek.query.matcher import entity_matches
from dicomseek.query.parsing.conditions import Condition, GroupKey, Name, Range, Text
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.rows import Row, RowList
from dicomseek.query.translation.clauses import either
from dicomseek.query.translation.plan import plan_of
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.scalars import times
from dicomseek.values.text.folding import Folding, folded_forms

_AT_ONCE, _AT_ONCE_WITHOUT_AN_ANCHOR = 1000, 3


class Lookup:
    def __init__(self, reader: Reader, request: Request, rows: RowList) -> None:
        self._reader = reader
        self._rows = rows
        self._level, self._zone = request.level, request.archive_zone
        self._is_fuzzy = request.parser.matching.fuzzy
        self.rows_of: defaultdict[str, set[int]] = defaultdict(set)
        """The numbers of the rows that each entity matches, by its key."""
        self._with_zeros: dict[Row, str] = {}
        alike: defaultdict[tuple[bool, ...], list[Wanted]] = defaultdict(list)
        for wanted in wanted_by(rows, request.parser):
            alike[tuple(map(bool, wanted.row.cells))].append(wanted)
        for group in alike.values():
            self._look_up(group)

    def unmatched(self, keys: Iterator[str]) -> list[Row]:
        """The rows that none of these entities matches."""
        found = set().union(*(self.rows_of[key] for key in keys))
        return [row for row in self._rows.rows if row.number not in found]

    def remarks(self, unmatched: list[Row]) -> Iterator[str]:
        described = self._rows.described
        yield from self._rows.remarks
        for row in unmatched:
            yield f"{described(row)} {f'was not used: {row.unusable}' if row.unusable else 'found nothing'}."
        for row, stored in sorted(self._with_zeros.items()):
            yield f"{described(row)} would match {stored}. A spreadsheet may have removed leading zeros."
        if unmatched:
            yield f"{len(unmatched):,} of {len(self._rows.rows):,} rows found nothing."
            if not self._is_fuzzy and any(attribute.vr == "PN" for attribute in self._rows.attributes):
                yield 'A name is read as "Family, Given". Try --fuzzy for other orders and spellings.'

    def _look_up(self, group: list[Wanted]) -> None:
        """The anchor is the column by which an entity's rows are found: the one with the most different cells."""
        columns = list(zip(*(wanted.with_zeros for wanted in group), strict=True))
        usable = [at for at, its in enumerate(columns) if len(set(map(type, its))) == 1 and all(map(_tokens, its))]
        holder = max(self._level, *(one.attribute.level for one in group[0].conditions))

        def query_for(conditions: Sequence[Condition]) -> Json:
            return plan_of(conditions, holder, self._zone).clause.query

        anchor = max(usable, key=lambda at: len(set(columns[at])), default=None)
        if anchor is not None:
            group.sort(key=lambda wanted: min(map(str, _tokens(wanted.conditions[anchor]))))
        for batch in batches(group, _AT_ONCE_WITHOUT_AN_ANCHOR if anchor is None else _AT_ONCE):
            by_token: defaultdict[Hashable, list[Wanted]] = defaultdict(list)
            if anchor is None:
                query = either(query_for(wanted.with_zeros) for wanted in batch)
            else:
                query = query_for([_merged([wanted.with_zeros[at] for wanted in batch]) for at in usable])
                for wanted in batch:
                    for token in _tokens(wanted.with_zeros[anchor]):
                        by_token[token].append(wanted)
            size = self._reader.page_size(holder, query, _AT_ONCE)
            for hits in self._reader.pages(holder, {"query": query, "_source": SOURCE}, size):
                page = list(map(Entity, hits))
                add_computed(self._reader, holder, page, {one.key for one in self._rows.attributes})
                for entity in page:
                    tokens = () if anchor is None else _stored_tokens(batch[0].conditions[anchor], entity.variants)
                    for wanted in batch if anchor is None else (one for t in tokens for one in by_token.get(t, ())):
                        self._compare(wanted, entity)

    def _compare(self, wanted: Wanted, entity: Entity) -> None:
        if entity_matches(wanted.conditions, entity.variants, self._zone):
            for key in entity.keys(self._level):
                self.rows_of[key].add(wanted.row.number)
        elif wanted.with_zeros != wanted.conditions and entity_matches(wanted.with_zeros, entity.variants, self._zone):
            self._with_zeros[wanted.row] = " ".join(
                f"{loose.attribute.name}={value}"
                for exact, loose in zip(wanted.conditions, wanted.with_zeros, strict=True)
                if exact != loose
                for value in _tokens(loose) & _stored_tokens(loose, entity.variants)
            )


def _tokens(condition: Condition) -> set[Hashable]:
    """Whatever meets the condition has one of these. Empty if there is no telling."""
    match condition:
        case Text(_, values, patterns):
            return {*values, *(form for pattern in patterns for form in folded_forms(pattern))}
        case Name(_, (first, *_)):
            return {form for pattern in first.patterns for form in folded_forms(pattern)}
        case Range(_, Kind.DATE | Kind.NUMBER as kind, ((first, last),)) if first is not None:
            return {first} if last == first + (times.DAY - 1) * (kind is Kind.DATE) else set()
    return set()


def _stored_tokens(like: Condition, variants: list[Header]) -> set[Hashable]:
    kind = like.kind if isinstance(like, Range) else Kind.NAME if isinstance(like, Name) else Kind.TEXT
    values = [value for header in variants for value in values_of(like.attribute, header, kind)]
    if isinstance(like, Name):
        return {form for name in values for group in name for form in folded_forms(group)}
    if isinstance(like, Text) and like.folding:
        return {form for text in values for form in folded_forms(text)}
    return set(values)


def _merged(conditions: list[Condition]) -> Condition:
    """One that each of these implies. They are of one column and one type, and have tokens."""
    first = conditions[0]
    if isinstance(first, Range):
        return replace(first, intervals=tuple({one.intervals[0] for one in conditions if isinstance(one, Range)}))
    texts = sorted({str(token) for one in conditions for token in _tokens(one)})
    if isinstance(first, Name):
        return Name(first.attribute, (GroupKey((0, 1, 2), tuple(texts)),), Folding.BOTH)
    if isinstance(first, Text) and first.folding:
        return Text(first.attribute, frozenset(), tuple(texts), Folding.BOTH)
    return Text(first.attribute, frozenset(texts))
