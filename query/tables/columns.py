"""Answers as rows of text, for tables and CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson

from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.values.codecs import dicom_json
from dicomseek.values.dictionary import attributes, private_dictionary
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE, Aspect, Concept
from dicomseek.values.headers.header import COLUMNS, PARTS, Element, Header, elements_of, items_of, note, shown_text
from dicomseek.values.headers.lookup import at_position, reached, whole_elements
from dicomseek.values.scalars import numbers

# By level, from patient to instance.
_USUAL = (
    "PatientName PatientID PatientBirthDate PatientSex NumberOfPatientRelatedStudies",
    """PatientName PatientID StudyDate AccessionNumber ModalitiesInStudy StudyDescription
    NumberOfStudyRelatedInstances StudyInstanceUID""",
    """PatientName PatientID StudyDate Modality SeriesNumber SeriesDescription NumberOfSeriesRelatedInstances
    SeriesInstanceUID""",
    "PatientName PatientID StudyDate Modality SeriesNumber InstanceNumber SOPInstanceUID",
)
_SHORT_NAMES = {
    "ModalitiesInStudy": "Modalities",
    "NumberOfPatientRelatedStudies": "Studies",
    "NumberOfStudyRelatedInstances": "Instances",
    "NumberOfSeriesRelatedInstances": "Instances",
}
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


class Column(NamedTuple):
    path: tuple[Attribute, ...]

    @property
    def name(self) -> str:
        return attributes.path_name(self.path)

    @property
    def title(self) -> str:
        """The heading in a table. A private attribute's key stays beside its name, as many have the same name."""
        return f"{self.known_name} ({self.name})" if self.known_name else _SHORT_NAMES.get(self.name, self.name)

    @property
    def known_name(self) -> str:
        """The name of a private attribute in the private dictionary, or ""."""
        last = self.path[-1]
        return private_dictionary.look_up(f"{last.tag:08X}", last.creator).name if last.creator else ""

    @property
    def is_of_content_items(self) -> bool:
        return isinstance(self.path[0], Concept)

    def _of_content_items(self, answer: Header) -> list[Element]:
        """An element for each item, in the order of the reports. A unit that all of them share is given once."""
        found: list[Element] = (note(answer.get(CONTENT_SEQUENCE, []), COLUMNS) or {}).get(self.name, [])
        last = self.path[-1]
        is_one_unit = isinstance(last, Concept) and last.aspect is Aspect.UNIT and found == found[:1] * len(found)
        return found[:1] if is_one_unit else found

    def cell(self, answer: Header) -> str:
        elements = self.elements(answer, summed_up=not self.path[-1].position)
        return "\\".join(map(element_text, elements))

    def is_whole(self, answer: Header) -> bool:
        """Whether an answer has every value of a lower level, and not only the least and the greatest."""
        return all(note(element, PARTS) is not None for element in _in_answer(self.path[0], answer))

    def elements(self, answer: Header, *, summed_up: bool = False) -> list[Element]:
        """The column's elements in an answer: one for each item, or unless `summed_up` each part, that has it."""
        if self.is_of_content_items:
            return self._of_content_items(answer)
        *sequences, last = self.path
        holders = [answer]
        for sequence in sequences:
            holders = _items_in(sequence, holders)
        found: list[Element] = []
        for holder in holders:
            for element in _in_answer(last, holder):
                parts = None if summed_up else note(element, PARTS)
                found += parts or [element]
        if not last.position:
            return found
        distinct = {}
        for element in found:
            for picked in at_position(last, element):
                distinct[str(picked)] = picked
        return list(distinct.values())

    def all_elements(self, answer: Header, stored: Header) -> list[Element]:
        """Like `elements`, but from the stored header if borrowed values are too long for the answer to list."""
        first, *nested = self.path
        if not nested and any(map(_lacks_parts, _in_answer(first, answer))):
            return reached(first, stored)
        return self.elements(answer)


def columns_of(request: Request, *, with_all_below: bool = False) -> list[Column]:
    """The columns of a request: those that tell its entities apart, then the keys asked, then the long UID."""
    *usual, last = [Column((attributes.named(name),)) for name in _USUAL[request.level].split()]
    below = request.only_named_below if with_all_below else request.from_below
    concepts = request.shown_concepts
    shown = [
        key for key in request.keys if key.attribute.level <= request.level or key.attribute in below or key in concepts
    ]
    asked = columns_in(shown)
    by_name = {column.name: column for column in (*usual, *asked) if column.name != last.name}
    return [*by_name.values(), last]


def columns_in(keys: Iterable[Key], above: tuple[Attribute, ...] = ()) -> Iterator[Column]:
    """A column for each key, and in place of a sequence for each key in its item."""
    for key in keys:
        path = (*above, key.attribute)
        if key.item:
            yield from columns_in(key.item, path)
        else:
            yield Column(path)


def _items_in(sequence: Attribute, holders: list[Header]) -> list[Header]:
    items: list[Header] = []
    for holder in holders:
        for element in _in_answer(sequence, holder):
            items += items_of(element)
    return items


def _in_answer(attribute: Attribute, header: Header) -> list[Element]:
    """An attribute's elements in an answer, which has borrowed values in the attribute's own place."""
    return whole_elements(attribute, header) if attribute.reach is Reach.ANY_DEPTH else elements_of(attribute, header)


def _lacks_parts(element: Element) -> bool:
    """Whether the element sums up others, and does not list them."""
    has_the_note = len(element) > 2 and PARTS in element[2]
    return has_the_note and note(element, PARTS) is None


def element_text(element: Element) -> str:
    if items := items_of(element):
        return orjson.dumps(list(map(dicom_json.to_json, items))).decode()
    return shown_text(element) or ""


def csv_line(cells: Iterable[str]) -> str:
    """A line of CSV. A cell that a spreadsheet would take for a formula gets an apostrophe in front."""
    return csv_lines([cells])


def csv_lines(lines: Iterable[Iterable[str]]) -> str:
    """Several such lines as one text."""
    text = io.StringIO()
    writer = csv.writer(text)
    for cells in lines:
        # A negative number starts as a formula does.
        writer.writerow(
            ["'" + cell if _FORMULA.match(cell) and numbers.number(cell) is None else cell for cell in cells]
        )
    return text.getvalue()
