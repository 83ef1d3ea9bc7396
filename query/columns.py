"""Answers as rows of text, for tables and CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson

from dicomseek.query.keys import Key
from dicomseek.query.request import Request
from dicomseek.values import attributes, dicom_json, numbers, private_dictionary
from dicomseek.values.attributes import Attribute
from dicomseek.values.header import Header, elements_of, items_of, shown_text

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
        return ".".join(attribute.name for attribute in self.path)

    @property
    def title(self) -> str:
        """A private attribute's key stays beside its name, as many have the same."""
        last = self.path[-1]
        known = private_dictionary.look_up(f"{last.tag:08X}", last.creator).name if last.creator else ""
        return f"{known} ({self.name})" if known else _SHORT_NAMES.get(self.name, self.name)

    def cell(self, answer: Header) -> str:
        return "\\".join(_texts(self.path, answer))


def columns_of(request: Request) -> list[Column]:
    """What tells the entities of the level apart, then the keys asked, then the long UID."""
    *usual, last = [Column((attributes.named(name),)) for name in _USUAL[request.level].split()]
    asked = _columns(
        (key for key in request.keys if key.attribute.level <= request.level or key.attribute in request.from_below), ()
    )
    return [*dict.fromkeys(column for column in (*usual, *asked) if column != last), last]


def _columns(keys: Iterable[Key], above: tuple[Attribute, ...]) -> Iterator[Column]:
    for key in keys:
        path = (*above, key.attribute)
        yield from _columns(key.item, path) if key.item else [Column(path)]


def _texts(path: tuple[Attribute, ...], header: Header) -> Iterator[str]:
    for element in elements_of(path[0], header):
        if path[1:]:
            yield from (text for item in items_of(element) for text in _texts(path[1:], item))
        elif element[0] == "SQ" and element[1]:
            yield orjson.dumps([dicom_json.to_json(item) for item in element[1]]).decode()
        else:
            yield shown_text(element) or ""


def csv_line(cells: Iterable[str]) -> str:
    """A cell that a spreadsheet would take for a formula gets an apostrophe in front. A number is none."""
    line = io.StringIO()
    csv.writer(line).writerow("'" + c if _FORMULA.match(c) and numbers.number(c) is None else c for c in cells)
    return line.getvalue()
