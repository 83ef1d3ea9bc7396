"""The data sets of a text in the Native DICOM Model (PS3.19 A.1). They are passed on as DICOM JSON."""

import re
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import orjson

from dicomseek.settings.errors import InvalidDicom
from dicomseek.settings.text_files import encoding_of
from dicomseek.sources.containers.json_files import in_memory
from dicomseek.sources.containers.sequential import Members
from dicomseek.sources.interface import Content, Entry
from dicomseek.values.codecs import dicom_xml
from dicomseek.values.headers.limits import LARGEST_HEADER, TooLarge, check_nesting, check_total

_BLOCK = 1 << 16
_ROOT = "NativeDicomModel"
_START = re.compile(rf"<(?:[\w.-]+:)?{_ROOT}[\s>]")
# Below the deepest item lie an attribute, a name, its group and its component.
_LEVELS_OF_A_VALUE = 4


def is_dicom_xml(start: bytes) -> bool:
    text = start.decode(encoding_of(start), "ignore")
    return text.lstrip().startswith("<") and bool(_START.search(text))


def members(file: Entry, stream: IO[bytes]) -> Members:
    for number, root in enumerate(_Trees().read(stream), 1):
        entry = file.member(str(number), file.location, file.modified, 0, f"data set {number}", Content.JSON_DATA_SET)
        try:
            text = orjson.dumps(dicom_xml.json_model_of(root))
        except orjson.JSONEncodeError:
            raise TooLarge("its sequences nest too deep") from None
        yield in_memory(entry, text)


class _Trees:
    """Builds the tree of each data set, within the limits on a header and without namespaces."""

    def __init__(self) -> None:
        self._builder = TreeBuilder()
        self._finished: list[Element] = []
        self._depth = 0
        self._elements = 0

    def read(self, stream: IO[bytes]) -> Iterator[Element]:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        parser.StartDoctypeDeclHandler = _refuse_doctype
        size = 0
        is_last = False
        while not is_last:
            block = stream.read(_BLOCK)
            is_last = not block
            size = len(block) if self._finished else size + len(block)
            self._finished = []
            if size > LARGEST_HEADER:
                raise TooLarge(f"a data set in it is larger than the limit of {LARGEST_HEADER >> 20} MB")
            try:
                parser.Parse(block, is_last)
            except (expat.ExpatError, LookupError, ValueError) as error:
                yield from self._finished
                if isinstance(error, InvalidDicom):
                    raise
                raise InvalidDicom(f"its XML is damaged or cut off ({error})") from None
            yield from self._finished

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if self._depth or name == _ROOT:
            check_nesting((self._depth - _LEVELS_OF_A_VALUE - 1) // 2)
            check_total(self._elements)
            self._depth += 1
            self._elements += 1
            self._builder.start(name, attributes)

    def _text(self, text: str) -> None:
        if self._depth:
            self._builder.data(text)

    def _end(self, name: str) -> None:
        if not self._depth:
            return
        element = self._builder.end(name.rpartition(":")[2])
        self._depth -= 1
        if not self._depth:
            self._finished.append(element)
            self._builder = TreeBuilder()
            self._elements = 0


def _refuse_doctype(*_: object) -> None:
    """Entities could name other files, or expand without bound."""
    raise InvalidDicom("its XML has a document type declaration, which DICOM XML has no use for and which is not read")
