"""Answers as typed columns, for data frames.

A column is a list only if it has to be, and a private attribute's type is that of its values. Both are known only
after the last answer, so the values wait in a temporary file and memory stays flat.
"""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import IO, Any

import orjson

from dicomseek.query.answers.answers import Answering
from dicomseek.query.execution.entities import SOURCE, Entity, with_keys
from dicomseek.query.parsing.request import request_of
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import Column, columns_of, element_text
from dicomseek.settings import extras
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Element, Header, meanings, split_values, zone_of
from dicomseek.values.scalars import numbers, times

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ROWS_IN_A_GROUP = 50_000
_INTEGERS = frozenset("IS US SS UL SL UV SV".split()) | {vrs.US_OR_SS}


@dataclass(slots=True)
class _Shape:
    """What the cells of one column have needed so far."""

    column: Column
    vrs: set[str] = field(default_factory=set)
    has_several_elements: bool = False
    has_several_values: bool = False
    has_fractions: bool = False
    has_text: bool = False

    def learn(self, elements: list[Element]) -> None:
        self.has_several_elements |= len(elements) > 1
        for element in elements:
            self.vrs.add(vr := self.column.path[-1].vr or element[0])
            values = _texts(element, vr)
            self.has_several_values |= len(values) > 1
            if vr in _INTEGERS or not self.column.path[-1].vr:
                found = [numbers.number(value) for value in values if value]
                self.has_text |= None in found
                self.has_fractions |= any(one is not None and (one % 1 or abs(one) >= 2**63) for one in found)

    @property
    def kind(self) -> Kind:
        if vr := self.column.path[-1].vr:
            return Kind.TEXT if vr == "PN" else vrs.kind_of(vr)
        kinds = {Kind.NUMBER if vr == "UN" and not self.has_text else vrs.kind_of(vr) for vr in self.vrs}
        return kinds.pop() if len(kinds) == 1 and Kind.NAME not in kinds else Kind.TEXT

    @property
    def is_integer(self) -> bool:
        return (self.vrs or {self.column.path[-1].vr}) <= _INTEGERS and not self.has_fractions

    def type(self, arrow: Any) -> Any:
        found = {
            Kind.NUMBER: arrow.int64() if self.is_integer else arrow.float64(),
            Kind.DATE: arrow.date32(),
            Kind.TIME: arrow.time64("us"),
            Kind.DATETIME: arrow.timestamp("us", "UTC"),
        }.get(self.kind, arrow.string())
        for _ in range(self.has_several_values + self.has_several_elements):
            found = arrow.list_(found)
        return found

    def cells(self, rows: list[tuple[list[Element], tzinfo]]) -> Iterator[Any]:
        kind, is_integer = self.kind, self.is_integer
        for elements, zone in rows:
            wholes = [self._values(element, kind, is_integer, zone) for element in elements]
            its = wholes if self.has_several_values else [values[0] for values in wholes]
            yield None if not its else its if self.has_several_elements else its[0]

    def _values(self, element: Element, kind: Kind, is_integer: bool, zone: tzinfo) -> list[Any]:
        attribute = self.column.path[-1]
        texts = _texts(element, vr := attribute.vr or element[0])
        if kind is Kind.TEXT:
            return [text or None for text in texts]
        each = (dict(meanings(attribute, ["DS" if vr == "UN" else vr, text], zone)).get(kind) for text in texts)
        return [None if meaning is None else _typed(kind, meaning, is_integer) for meaning in each]


def _texts(element: Element, vr: str) -> list[str]:
    return [element_text(element)] if element[0] == "SQ" else split_values(element_text(element), vr)


def _typed(kind: Kind, meaning: Any, is_integer: bool) -> float | date | time:
    if kind is Kind.NUMBER:
        return int(meaning) if is_integer else float(meaning)
    moment = _EPOCH + timedelta(microseconds=min(max(meaning, times.FIRST_DAY), times.LAST_DAY + times.DAY - 1))
    return moment.date() if kind is Kind.DATE else moment.time() if kind is Kind.TIME else moment


def record_batches(search: Search) -> Any:
    """A pyarrow RecordBatchReader. The search has been read to its end when this returns."""
    arrow = extras.needed("pyarrow", "parquet", "A table")
    shapes = [_Shape(column) for column in columns_of(search.request, with_all_below=True)]
    spool = tempfile.TemporaryFile()  # noqa: SIM115 - the reader closes it
    with closing(_pages(search, [shape.column for shape in shapes])) as pages:
        for page in pages:
            for shape, cells in zip(shapes, page, strict=True):
                for elements, _ in cells:
                    shape.learn(elements)
            pickle.dump(page, spool)
    schema = arrow.schema([(shape.column.name, shape.type(arrow)) for shape in shapes])

    def batches() -> Iterator[Any]:
        with spool:
            end, _ = spool.tell(), spool.seek(0)
            while spool.tell() < end:
                columns = zip(shapes, pickle.load(spool), schema.types, strict=True)
                yield arrow.record_batch([arrow.array(shape.cells(its), one) for shape, its, one in columns], schema)

    return arrow.RecordBatchReader.from_batches(schema, batches())


def write_parquet(search: Search, file: IO[bytes]) -> int:
    """Returns the number of rows."""
    arrow, parquet = (extras.needed(name, "parquet", "Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    reader, group, count = record_batches(search), [], 0
    with parquet.ParquetWriter(file, reader.schema, compression="zstd") as writer:
        for batch in reader:
            group.append(batch)
            count += batch.num_rows
            if sum(one.num_rows for one in group) >= _ROWS_IN_A_GROUP:
                writer.write_table(arrow.Table.from_batches(group))
                group = []
        writer.write_table(arrow.Table.from_batches(group, reader.schema))
    return count


def _pages(search: Search, columns: list[Column]) -> Generator[list[list[tuple[list[Element], tzinfo]]], None, None]:
    """For each column and entity: the different elements that are not empty, and the zone of their times."""
    request = search.request
    with closing(search.pages_of_answers()) as pages:
        for page, found in (pair for pair in pages if pair[0]):
            answers = list(found)
            zones = [
                zone_of(one) or zone_of(its.variants[0]) or request.archive_zone
                for one, its in zip(answers, page, strict=True)
            ]
            cells = []
            for column in columns:
                whole = (
                    _from_the_instances(search, column, page, answers) if column.path[0].level > request.level else {}
                )
                each = (
                    whole.get(one.key) or column.elements(answer) for one, answer in zip(page, answers, strict=True)
                )
                cells.append(list(zip(map(_distinct, each), zones, strict=True)))
            yield cells


def _distinct(elements: list[Element]) -> list[Element]:
    return list({orjson.dumps(element[:2]): element for element in elements if element_text(element)}.values())


def _from_the_instances(
    search: Search, column: Column, page: list[Entity], answers: list[Header]
) -> dict[str, list[Element]]:
    """For the entities whose answers do not have all the values."""
    request = search.request
    is_lifted = column.path[0] in request.from_below
    keys = [one.key for one, answer in zip(page, answers, strict=True) if not (is_lifted and column.is_whole(answer))]
    own = tuple(key for key in request.keys if key.attribute == column.path[0])
    answering = Answering(request_of(own, Level.INSTANCE, request.parser.matching))
    found: defaultdict[str, dict[bytes, Element]] = defaultdict(dict)
    holder = max(column.path[0].level, Level.SERIES)
    query = with_keys(request.level, keys)
    size = search.reader.page_size(holder, query, 500) if keys else 0
    for below in map(Entity, search.reader.scan(holder, {"query": query, "_source": SOURCE}, size) if keys else ()):
        for element in column.elements(answering.answer(below.variants)):
            for key in below.keys(request.level):
                found[key][orjson.dumps(element)] = element
    return {key: sorted(its.values(), key=_order) for key, its in found.items()}


def _order(element: Element) -> tuple[float, str]:
    return numbers.number((text := element_text(element)).partition("\\")[0]) or 0, text
