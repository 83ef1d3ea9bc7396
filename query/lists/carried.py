"""The columns that a list adds to the output: the row's number, its carried cells, and the days to its study."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from dicomseek.query.execution.entities import Entity, Scope
from dicomseek.query.lists.lookup import Lookup
from dicomseek.values.dictionary.levels import Level

_ROW_NUMBER = "ListRow"
_DAYS = "DaysFromDate"
_PREFIX = "List."
_JSON_KEY = "list"

Values = list[str | int | None]


class ListColumns:
    """What a search's list adds to each match. That is nothing, unless it has carried columns or asks for the nearest.

    A match that several rows find gets a line for each, as in a join.
    """

    def __init__(self, lookup: Lookup | None, level: Level) -> None:
        adds_any = lookup and (lookup.rows.carried or lookup.rows.nearest is not None)
        self._lookup = lookup if adds_any else None
        self._level = level
        self._rows = {row.number: row for row in self._lookup.rows.rows} if self._lookup else {}
        self._kept_pages: deque[list[list[Values]]] = deque()

    @property
    def adds_any(self) -> bool:
        return self._lookup is not None

    def names(self, beside: Iterable[str] = ()) -> list[str]:
        """The names of the columns. A heading that another column has, in any case, gets a prefix."""
        if not self._lookup:
            return []
        taken = {name.lower() for name in (*beside, _ROW_NUMBER, _DAYS)}
        names = [_ROW_NUMBER]
        for heading in self._lookup.rows.carried:
            name = heading
            while name.lower() in taken:
                name = _PREFIX + name
            taken.add(name.lower())
            names.append(name)
        if self._lookup.rows.nearest is not None:
            names.append(_DAYS)
        return names

    def lines(self, entity: Entity) -> list[Values]:
        """The values of each row that has found this match or its ancestor, in the order of the list."""
        if not self._lookup:
            return [[]]
        key_by_number = {}
        for key in entity.keys(self._level):
            for number in self._lookup.numbers_of(key, entity.keys(Level.PATIENT)):
                key_by_number[number] = key
        lines = []
        for number, key in sorted(key_by_number.items()):
            values: Values = [number, *(cell or None for cell in self._rows[number].carried)]
            if self._lookup.rows.nearest is not None:
                values.append(self._lookup.days[key, number])
            lines.append(values)
        # A match that has changed since the rows were looked up is still shown.
        return lines or [[None for _ in self.names()]]

    def before(self, entity: Entity, cells: Sequence[str]) -> Iterator[list[str]]:
        """The lines of text for a match whose own cells are these."""
        for values in self.lines(entity):
            yield [*("" if value is None else str(value) for value in values), *cells]

    def table(self, entities: list[Entity], lines: list[list[str]], cut: Callable[[str], str]) -> list[list[str]]:
        """A table of titles and a line for each match, with these columns in front. `cut` shortens their cells."""
        titles, *below = lines
        joined = [self.names(titles) + titles]
        for entity, cells in zip(entities, below, strict=True):
            joined += [list(map(cut, line)) for line in self.before(entity, cells)]
        return joined

    def as_json(self, entity: Entity) -> dict[str, Any]:
        """What is added to a match's object: an array with an object for each row."""
        if not self._lookup:
            return {}
        names = self.names()
        return {_JSON_KEY: [dict(zip(names, values, strict=True)) for values in self.lines(entity)]}

    def keep(self, page: list[Entity]) -> None:
        """Keep the lines of a page of matches until `added_to` comes to its batch."""
        if self._lookup:
            self._kept_pages.append(list(map(self.lines, page)))

    def added_to(self, arrow: Any, reader: Any) -> Any:
        """The RecordBatchReader with these columns in front. It must have a batch for each page that is kept."""
        if not self._lookup:
            return reader
        names = self.names(reader.schema.names)
        fields = [
            arrow.field(name, arrow.int64() if name in (_ROW_NUMBER, _DAYS) else arrow.string()) for name in names
        ]
        schema = arrow.schema([*fields, *reader.schema], reader.schema.metadata)

        def batches() -> Iterator[Any]:
            for batch in reader:
                page = self._kept_pages.popleft()
                positions = [position for position, lines in enumerate(page) for _ in lines]
                columns = zip(*(values for lines in page for values in lines), strict=True)
                arrays = [arrow.array(column, field.type) for column, field in zip(columns, fields, strict=True)]
                yield arrow.record_batch([*arrays, *batch.take(positions).columns], schema=schema)

        return arrow.RecordBatchReader.from_batches(schema, batches())

    def remarks(self, scopes: Iterable[Scope]) -> list[str]:
        """A remark if several rows find one of these matches."""
        if not self._lookup:
            return []
        numbers = (self._lookup.numbers_of(key, scope.only_patients) for scope in scopes for key in scope.keys)
        count = sum(1 for found in numbers if len(found) > 1)
        if not count:
            return []
        subject = f"1 {self._level.label} is" if count == 1 else f"{count:,} {self._level.plural} are"
        return [f"{subject} found by several rows. A table has a line for each row, and a count has each match once."]
