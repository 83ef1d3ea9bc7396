"""Answers as typed columns, for data frames.

By default, a column is a list only if it has to be, and a private attribute's type is that of its values. Both are
known only after the last answer, so the values wait in a temporary file and memory stays flat. Fixed types are known
before the first answer.
"""

import logging
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import tzinfo
from typing import IO, Any

import orjson

from dicomseek.query.answers.answers import Answering
from dicomseek.query.execution.entities import SOURCE, Entity, with_keys
from dicomseek.query.execution.parts import below_matches
from dicomseek.query.parsing.matching_series import MATCHED_HAS
from dicomseek.query.parsing.request import request_of
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import Column, columns_of, element_text
from dicomseek.query.tables.fixed import FixedTable
from dicomseek.query.tables.shapes import Cell, Cells, Shape, Texts
from dicomseek.query.tables.stored_texts import StoredTexts
from dicomseek.settings import extras
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Element, Header, is_left_out, zone_of
from dicomseek.values.scalars import numbers

_ROWS_IN_A_GROUP = 50_000
_USUAL_PAGE_SIZE = 500


def record_batches(search: Search, *, fixed_types: bool = False) -> Any:
    """The matches as a pyarrow RecordBatchReader."""
    arrow = extras.needed("pyarrow", "parquet", "A table")
    columns = columns_of(search.request, with_all_below=True)
    if fixed_types:
        return search.list_columns.added_to(arrow, _with_fixed_types(arrow, search, columns))
    return search.list_columns.added_to(arrow, _with_learnt_types(arrow, search, columns))


def _with_fixed_types(arrow: Any, search: Search, columns: list[Column]) -> Any:
    """The search is read as the batches are. After the last, a warning names each column with unfit values."""
    table = FixedTable(arrow, columns, search.request.level)

    def batches() -> Iterator[Any]:
        with closing(_pages(search, columns)) as pages:
            yield from map(table.batch, pages)
        for warning in table.warnings():
            logging.getLogger("dicomseek").warning("%s", warning)

    return arrow.RecordBatchReader.from_batches(table.schema, batches())


def _with_learnt_types(arrow: Any, search: Search, columns: list[Column]) -> Any:
    """The search has been read to its end when this returns."""
    shapes = [Shape(column, has_several_values=column.path == (MATCHED_HAS,)) for column in columns]
    spool = tempfile.TemporaryFile()  # noqa: SIM115 - the reader closes it
    with closing(_pages(search, columns)) as pages:
        for page in map(_without_bulk_data, pages):
            for shape, cells in zip(shapes, page, strict=True):
                shape.learn(cells)
            pickle.dump(page, spool)
    schema = arrow.schema([(shape.column.name, shape.type(arrow)) for shape in shapes])

    def batches() -> Iterator[Any]:
        with spool:
            end = spool.tell()
            spool.seek(0)
            while spool.tell() < end:
                spooled = zip(shapes, pickle.load(spool), schema.types, strict=True)
                arrays = [arrow.array(shape.typed_cells(cells), arrow_type) for shape, cells, arrow_type in spooled]
                yield arrow.record_batch(arrays, schema)

    return arrow.RecordBatchReader.from_batches(schema, batches())


def write_parquet(search: Search, file: IO[bytes], *, fixed_types: bool = False) -> int:
    """Write the matches as Parquet, and return the number of rows."""
    arrow = extras.needed("pyarrow", "parquet", "Parquet")
    parquet = extras.needed("pyarrow.parquet", "parquet", "Parquet")
    reader = record_batches(search, fixed_types=fixed_types)
    group = []
    count = 0
    with parquet.ParquetWriter(file, reader.schema, compression="zstd") as writer:
        for batch in reader:
            group.append(batch)
            count += batch.num_rows
            if sum(waiting.num_rows for waiting in group) >= _ROWS_IN_A_GROUP:
                writer.write_table(arrow.Table.from_batches(group))
                group = []
        writer.write_table(arrow.Table.from_batches(group, reader.schema))
    return count


def _pages(search: Search, columns: list[Column]) -> Generator[list[Cells], None, None]:
    """For each page of matches, the cells of each column."""
    request = search.request
    search.prepare_for_a_table()
    stored_texts = StoredTexts(request, columns)
    with closing(search.pages_of_answers()) as pages:
        for page, found in pages:
            if not page:
                continue
            search.list_columns.keep(page)
            cells: dict[str, Cells] = {name: Texts(texts) for name, texts in stored_texts.of(page).items()}
            other_columns = [column for column in columns if column.name not in cells]
            if other_columns:
                answers = list(found)
                zones = [
                    zone_of(answer) or zone_of(entity.variants[0]) or request.archive_zone
                    for answer, entity in zip(answers, page, strict=True)
                ]
                for column in other_columns:
                    cells[column.name] = _cells(search, column, page, answers, zones)
            yield [cells[column.name] for column in columns]


def _cells(
    search: Search, column: Column, page: list[Entity], answers: list[Header], zones: list[tzinfo]
) -> list[Cell]:
    if column.is_of_content_items:  # Two exposures with the same dose are still two values.
        return [(column.elements(answer), zone) for answer, zone in zip(answers, zones, strict=True)]
    is_of_a_lower_level = column.path[0].level > search.request.level
    from_below = _from_the_instances(search, column, page, answers) if is_of_a_lower_level else {}
    cells = []
    for entity, answer, zone in zip(page, answers, zones, strict=True):
        elements = from_below.get(entity.key) or column.all_elements(answer, entity.variants[0])
        cells.append((_distinct(elements), zone))
    return cells


def _distinct(elements: list[Element]) -> list[Element]:
    """The elements that are not empty, each value once."""
    filled = [element for element in elements if element_text(element) or is_left_out(element)]
    if len(filled) <= 1:
        return filled
    return list({orjson.dumps([element[0], element_text(element)]): element for element in filled}.values())


def _without_bulk_data(page: list[Cells]) -> list[Cells]:
    for cells in page:
        if isinstance(cells, Texts):
            continue
        for elements, _ in cells:
            elements[:] = [element for element in elements if not is_left_out(element)]
    return page


def _from_the_instances(
    search: Search, column: Column, page: list[Entity], answers: list[Header]
) -> dict[str, list[Element]]:
    """All the elements of a lower level's column, by entity, for the entities whose answers do not have them all."""
    request = search.request
    is_lifted = column.path[0] in request.from_below
    keys = [
        entity.key for entity, answer in zip(page, answers, strict=True) if not (is_lifted and column.is_whole(answer))
    ]
    if not keys:
        return {}
    column_keys = tuple(key for key in request.keys if key.attribute == column.path[0])
    answering = Answering(request_of(column_keys, Level.INSTANCE, request.parser.matching))
    found: defaultdict[str, dict[bytes, Element]] = defaultdict(dict)
    holder = max(column.path[0].level, Level.SERIES)
    query = with_keys(request.level, keys)
    size = search.reader.page_size(holder, query, _USUAL_PAGE_SIZE)
    descendants = map(Entity, search.reader.scan(holder, {"query": query, "_source": SOURCE}, size))
    for key, below in below_matches(search.reader, request.level, page, holder, descendants):
        for element in column.all_elements(answering.answer(below.variants), below.variants[0]):
            found[key][orjson.dumps(element)] = element
    return {key: sorted(elements.values(), key=_order) for key, elements in found.items()}


def _order(element: Element) -> tuple[float, str]:
    """Sorts by the first value as a number, then by the text."""
    text = element_text(element)
    first_value = text.partition("\\")[0]
    return numbers.number(first_value) or 0, text
