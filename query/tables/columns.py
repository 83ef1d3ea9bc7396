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
from dicomseek.values.headers.header import PARTS, Element, Header, elements_of, items_of, note, shown_text
from dicomseek.values.headers.lookup import at_position, whole_elements
from dicomseek.values.scalars import numbers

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
        """A private attribute's key stays beside its name, as many have the same."""
        return f"{self.known_name} ({self.name})" if self.known_name else _SHORT_NAMES.get(self.name, self.name)

    @property
    def known_name(self) -> str:
        """Of a private attribute."""
        last = self.path[-1]
        return private_dictionary.look_up(f"{last.tag:08X}", last.creator).name if last.creator else ""

    def cell(self, answer: Header) -> str:
        elements = self.elements(answer, summed_up=not self.path[-1].position)
        return "\\".join(map(element_text, elements))

    def is_whole(self, answer: Header) -> bool:
        """Whether an answer has every value of a lower level, and not only the least and the greatest."""
        return all(note(element, PARTS) is not None for element in _in_answer(self.path[0], answer))

    def elements(self, answer: Header, *, summed_up: bool = False) -> list[Element]:
        """One for each item or part that has the attribute."""
        holders, (*above, last) = [answer], self.path
        for step in above:
            holders = [item for one in holders for element in _in_answer(step, one) for item in items_of(element)]
        found = [element for holder in holders for element in _in_answer(last, holder)]
        if not summed_up:
            found = [part for element in found for part in note(element, PARTS) or [element]]
        if last.position:
            picked = [one for element in found for one in at_position(last, element)]
            return list({str(one): one for one in picked}.values())
        return found


def columns_of(request: Request, *, with_all_below: bool = False) -> list[Column]:
    """What tells the entities of the level apart, then the keys asked, then the long UID."""
    *usual, last = [Column((attributes.named(name),)) for name in _USUAL[request.level].split()]
    below = request.only_named_below if with_all_below else request.from_below
    asked = columns_in(key for key in request.keys if key.attribute.level <= request.level or key.attribute in below)
    by_name = {column.name: column for column in (*usual, *asked) if column.name != last.name}
    return [*by_name.values(), last]


def columns_in(keys: Iterable[Key], above: tuple[Attribute, ...] = ()) -> Iterator[Column]:
    for key in keys:
        path = (*above, key.attribute)
        yield from columns_in(key.item, path) if key.item else [Column(path)]


def _in_answer(attribute: Attribute, header: Header) -> list[Element]:
    """An answer has what an attribute borrows in the attribute's own place."""
    return whole_elements(attribute, header) if attribute.reach is Reach.ANY_DEPTH else elements_of(attribute, header)


def element_text(element: Element) -> str:
    if items := items_of(element):
        return orjson.dumps(list(map(dicom_json.to_json, items))).decode()
    return shown_text(element) or ""


def csv_line(cells: Iterable[str]) -> str:
    """A cell that a spreadsheet would take for a formula gets an apostrophe in front. A number is none."""
    line = io.StringIO()
    csv.writer(line).writerow("'" + c if _FORMULA.match(c) and numbers.number(c) is None else c for c in cells)
    return line.getvalue()
