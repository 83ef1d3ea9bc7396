"""An open file that has been checked to be an instance, whole."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from dicomseek.retrieve import syntaxes
from dicomseek.retrieve.errors import Unavailable
from dicomseek.retrieve.held import Held
from dicomseek.settings.errors import InvalidDicom, UsageError
from dicomseek.sources.buffer import READ_AHEAD, ReadBuffer
from dicomseek.sources.containers.bundle import DAMAGE
from dicomseek.sources.dicom_files import DEFLATED, elements_of, raw_text, start_of
from dicomseek.sources.files import cause_of
from dicomseek.sources.interface import Entry, Opened
from dicomseek.values.codecs import decoding
from dicomseek.values.dictionary.attributes import TRANSFER_SYNTAX
from dicomseek.values.headers.header import text_of
from dicomseek.values.headers.identity import PATIENT_ID, SENDABLE_UID, UIDS, with_instance_uid
from dicomseek.values.parsing.buffers import reaches
from dicomseek.values.parsing.bulk_data import PIXEL_DATA
from dicomseek.values.parsing.cursor import Raw, RawSet
from dicomseek.values.parsing.file_start import first_element
from dicomseek.values.parsing.findings import Findings
from dicomseek.values.parsing.fragments import extent_of_undefined
from dicomseek.values.parsing.syntax import LONG_HEAD, SHORT_HEAD, sniff

CHUNK = 1 << 20
_PREAMBLE = 128
_PIXEL_DATA_TAG = b"\xe0\x7f\x10\0"
_CUT_OFF = "its file is cut off"
_PLAIN_ID = re.compile(r"[A-Za-z0-9 ._/:+-]{1,64}")
_IDENTIFYING = (*UIDS, PATIENT_ID, "00020003", "00080005")


@contextmanager
def reading() -> Iterator[None]:
    """Turns whatever goes wrong in reading a file into Unavailable."""
    try:
        yield
    except (InvalidDicom, UsageError) as error:
        raise Unavailable(str(error).rstrip(".")) from None
    except DAMAGE as error:
        raise Unavailable(cause_of(error) if isinstance(error, OSError) else "its bundle is damaged") from None


class InstanceFile:
    def __init__(self, held: Held, entry: Entry, opened: Opened, former_size: int, *, is_unchanged: bool) -> None:
        self.held = held
        self.entry = entry
        self.size = opened.size
        self._buffer = buffer = ReadBuffer(*opened)
        if (first := first_element(buffer.peek(0, READ_AHEAD))) is None:
            raise Unavailable("its file is no longer DICOM")
        self._first = first
        self._start = start_of(buffer, first, Findings())
        self.values = buffer.inflated(self._start.end) if self._start.is_deflated else buffer
        """What the positions of bulk data refer to."""
        self.encoding = sniff(self.values.peek(0 if self._start.is_deflated else self._start.end, SHORT_HEAD))
        declared = raw_text(self._start.meta, TRANSFER_SYNTAX)
        self.syntax = self._true_syntax(declared)
        self.is_part_10 = first > _PREAMBLE and declared == self.syntax
        if not (is_unchanged and self._ends_as_it_should()):
            self._check(is_shorter=not is_unchanged and (self.size or 0) < former_size)

    @cached_property
    def elements(self) -> RawSet:
        with reading():
            return elements_of(self._buffer, self._first)[0]

    @property
    def is_sound(self) -> bool:
        """Whether a peer that reads its data set can be expected to get through it."""
        is_as_declared = self.syntax in syntaxes.NATIVE or self.encoding.explicit
        return is_as_declared and not self.held.is_damaged and ((self.size or 0) - self._start.end) % 2 == 0

    def whole(self) -> Iterator[bytes]:
        return _chunks(self._buffer, 0, self.size)

    def data_set(self) -> Iterator[bytes]:
        return _chunks(self._buffer, self._start.end, self.size)

    def between(self, start: int, end: int) -> Iterator[bytes]:
        return _chunks(self.values, start, end)

    def extent_of(self, bulk: Raw) -> tuple[int, int]:
        """Returns where a bulk value starts and ends, without its delimiter if it has one."""
        assert bulk.head
        if bulk.head.end is not None:
            return bulk.head.start, bulk.head.end
        with reading():
            end, _ = extent_of_undefined(self.values, bulk.head.start, bulk.syntax)
        if end is None:
            raise Unavailable(_CUT_OFF)
        return bulk.head.start, end - SHORT_HEAD

    def _true_syntax(self, declared: str) -> str:
        is_compressed = SENDABLE_UID.fullmatch(declared) and declared not in (*syntaxes.NATIVE, *DEFLATED)
        if is_compressed or self._start.is_deflated:
            return declared
        if self.encoding.order == ">":
            return syntaxes.BIG_ENDIAN
        return syntaxes.EXPLICIT if self.encoding.explicit else syntaxes.IMPLICIT

    def _ends_as_it_should(self) -> bool:
        """Returns whether the file's end shows, without parsing, that its pixel data is whole.

        An unchanged file needs this check too, since the indexer takes one that is cut off in its pixel data.
        """
        size = self.size
        length = self.held.pixel_bytes
        if not length or size is None or self._start.is_deflated:
            return not length
        if self.syntax not in syntaxes.NATIVE:
            return self._buffer.probe(size - SHORT_HEAD, SHORT_HEAD) == self.encoding.sequence_end
        head = self._buffer.probe(max(size - length - LONG_HEAD, 0), LONG_HEAD)
        return _PIXEL_DATA_TAG in head and length < 1 << 32 and head.endswith(struct.pack("<L", length))

    def _check(self, *, is_shorter: bool) -> None:
        raw = self.elements
        identifying = {tag: raw[tag] for tag in _IDENTIFYING if tag in raw}
        header = with_instance_uid(decoding.decode_all(identifying, decoding.Context(self.encoding)))
        if tuple(text_of(header, tag) for tag in UIDS) != self.held.uids:
            raise Unavailable("its file now holds another instance")
        if _are_different_ids(text_of(header, PATIENT_ID), self.held.patient_id):
            raise Unavailable("its file names another patient")
        ends = (self.extent_of(raw[tag])[1] for tag in PIXEL_DATA if tag in raw and raw[tag].head)
        ends_before_them = is_shorter and self.held.pixel_bytes and PIXEL_DATA.isdisjoint(raw)
        if ends_before_them or not all(reaches(self.values, end) for end in ends):
            raise Unavailable(_CUT_OFF)


def _are_different_ids(in_the_file: str, in_the_index: str) -> bool:
    """Whether two PatientIDs surely differ. Beyond ASCII, the indexer may have decoded the bytes otherwise."""
    return all(map(_PLAIN_ID.fullmatch, (in_the_file, in_the_index))) and in_the_file != in_the_index


def _chunks(buffer: ReadBuffer, at: int, end: int | None) -> Iterator[bytes]:
    while at != end:
        wanted = CHUNK if end is None else min(CHUNK, end - at)
        with reading():
            chunk = buffer.take(at, wanted) if wanted > READ_AHEAD else buffer.probe(at, wanted)
        if len(chunk) < wanted and end is not None:
            raise Unavailable(_CUT_OFF)
        if not chunk:
            return
        at += len(chunk)
        yield chunk
