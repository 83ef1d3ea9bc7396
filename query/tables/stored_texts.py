"""The columns that only repeat the text of a stored element, read for a whole page without making its answers."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import msgspec

from dicomseek.query.answers.answers import copied_tags
from dicomseek.query.execution.entities import Entity
from dicomseek.query.parsing.request import Request
from dicomseek.query.tables.columns import Column
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Reach


class _Element(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """An element whose value is text. A sequence or bulk data does not decode as one."""

    vr: str
    text: str


_ABSENT = _Element("", "")


class StoredTexts:
    """Reads those of a request's columns whose cell is the text of one element of the most frequent header."""

    def __init__(self, request: Request, columns: Sequence[Column]) -> None:
        tags = copied_tags(request)
        self._columns = [column for column in columns if _is_a_text(column, request) and column.path[0].key in tags]
        tags_by_field = {_field_of(column): column.path[0].key for column in self._columns}
        fields = [(field, _Element, _ABSENT) for field in tags_by_field]
        # The decoder passes over the elements that have no field here.
        header_type = msgspec.defstruct("Texts", fields, rename=tags_by_field, gc=False)
        self._decoder = msgspec.json.Decoder(header_type)

    def of(self, page: list[Entity]) -> dict[str, list[str]]:
        """The text of each entity, by the name of the column. It is empty where the element is absent.

        The other columns are left out, and so are those for which the page has an element that is not text.
        """
        if not self._columns:
            return {}
        try:
            headers = [self._decoder.decode(entity.header_json) for entity in page]
        except msgspec.ValidationError:
            return {}
        texts = {}
        for column in self._columns:
            elements = list(map(attrgetter(_field_of(column)), headers))
            if vrs.BINARY.isdisjoint({element.vr for element in elements}):
                texts[column.name] = [element.text for element in elements]
        return texts


def _field_of(column: Column) -> str:
    return f"tag_{column.path[0].key}"


def _is_a_text(column: Column, request: Request) -> bool:
    """Whether its text alone gives the value of a cell. A DT needs the zone of its header too."""
    attribute, *nested = column.path
    if nested or attribute.position or attribute.reach is not Reach.OWN or attribute.level > request.level:
        return False
    return attribute.has_field and attribute.vr != "DT"


def converted(texts: list[str], convert: Callable[[str], Any], *, are_strings: bool) -> list[Any]:
    """The value of each text, where each different one is converted once.

    `are_strings` says that the values are single strings, so that most texts need no converting at all.
    """
    different = set(texts)
    if are_strings:
        different = {text for text in different if not _is_its_own_value(text)}
    values = {text: convert(text) for text in different}
    return [values.get(text, text) for text in texts]


def _is_its_own_value(text: str) -> bool:
    """Whether it is one value, without padding, and with nothing to normalize."""
    return bool(text) and text.isascii() and "\\" not in text and text == text.strip(" \0")
