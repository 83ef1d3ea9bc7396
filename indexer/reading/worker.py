"""Entries to documents. This is all that runs in a worker process."""

import io
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile
from typing import IO, Any, cast

import orjson

from dicomseek.indexer.documents.instance import Document, NotAnInstance, assemble, document_of
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.reader import Reader
from dicomseek.indexer.reading.reports.noting import with_text_of_json
from dicomseek.indexer.report import BY_PATTERN
from dicomseek.indexer.states import (
    CONTAINER,
    DICOMDIR,
    SPECIAL_FILE,
    UNREAD,
    NotDicom,
    Outcome,
    Task,
    Unparsed,
    Unread,
    failure,
)
from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.buffer import ReadBuffer
from dicomseek.sources.containers import file_types, json_files
from dicomseek.sources.containers.bundle import UNPACKING_ERRORS, cause_of_damage
from dicomseek.sources.containers.decompression import LARGEST_SMALL_GZIP, small_gzip_at_once
from dicomseek.sources.containers.file_types import Closed, Clutter, Compression, Format
from dicomseek.sources.files import Files, cause_of
from dicomseek.sources.interface import Content, Entry, Listed, PassedOver, Source, Stream, Unreadable
from dicomseek.sources.load import Calls
from dicomseek.sources.locations import is_in_a_bucket
from dicomseek.sources.skipping import NOTHING, Skipping
from dicomseek.sources.threads import Threads
from dicomseek.values.codecs import dicom_json
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.limits import NO_MEMORY
from dicomseek.values.parsing.bulk_data import PIXEL_DATA

_MOST_BYTES_AT_ONCE = 16 << 20
_MOST_BYTES_IN_TURNS = 2 << 20
_NANOSECONDS_A_DAY = 86_400 * 10**9


def task_of(listed: Listed) -> Task:
    if isinstance(listed, Entry):
        return Task(listed, CONTAINER if listed.content is Content.CONTAINER else UNREAD)
    if isinstance(listed, Unreadable):
        return Task(listed.entry, failure(listed.entry, listed.cause, is_damage=listed.is_damage))
    if isinstance(listed, PassedOver):
        return Task(listed.entry, NotDicom(listed.kind))
    return Task(Entry("", listed.location), SPECIAL_FILE)


def task_if_skipped(listed: Listed, skipping: Skipping) -> Task | None:
    """The task for what matches a pattern. It has no key, so it is only counted, and its record is left to pruning."""
    entry = listed.entry if isinstance(listed, Unreadable | PassedOver) else listed
    if not skipping.covers(entry.location):
        return None
    container = entry.container if isinstance(entry, Entry) else ""
    return Task(Entry("", entry.location, container=container), NotDicom(BY_PATTERN))


class Worker:
    """Several threads may use it. They wait for the store side by side, and parse in turn."""

    def __init__(self, options: ReadingOptions, files: Files | None = None, calls: Calls | None = None) -> None:
        self._options = options
        self._reader = Reader(options)
        self.turn = threading.Lock()
        """Held while parsing. Other long work in the process takes it too, or the store would seem slow."""
        self.files = files or Files()
        self._calls = calls
        self._threads = Threads()

    def finish(self, task: Task) -> Outcome:
        match task.state:
            case Unread():
                return _outcome_of(task.entry, partial(self._file, task.entry))
            case Unparsed(text):
                return self.from_header(task.entry, partial(self._header_in_json, text))
            case outcome:
                return outcome

    def _header_in_json(self, text: bytes) -> Header:
        model: Any = json_files.parsed(text)
        return with_text_of_json(dicom_json.from_json(model), self._options.exclusions, model)

    def finish_some(self, tasks: list[Task], most_at_once: int = 1) -> list[Outcome]:
        """The outcomes of the first tasks: all of them, unless their documents are large."""

        def at_once() -> int:
            if is_far:
                return most_at_once
            return self._calls.worth_at_once(most_at_once) if self._calls else 1

        outcomes = []
        size = 0
        is_far = any(is_in_a_bucket(task.entry.location) for task in tasks[:1])
        jobs = (partial(self.finish, task) for task in takewhile(lambda _: size <= _MOST_BYTES_AT_ONCE, tasks))
        for outcome in self._threads.results(jobs, at_once):
            outcomes.append(outcome)
            if isinstance(outcome, Document):
                size += len(outcome.body)
        return outcomes

    def close(self) -> None:
        self._threads.close()

    def from_header(self, entry: Entry, make: Callable[[], Header]) -> Outcome:
        def document() -> Document:
            header = self._options.exclusions.applied(make())
            return document_of(header, entry.modified, entry.key, entry.size).for_format(self._options.index_format)

        return _outcome_of(entry, document)

    def members(self, container: Source, skipping: Skipping = NOTHING) -> Iterator[Task]:
        """A task for each member. A container is read in order, so what needs its stream is done here at once."""
        for listed in container.entries():
            if skipped := task_if_skipped(listed, skipping):
                yield skipped
            elif not isinstance(listed, Entry):
                yield task_of(listed)
            elif listed.span:
                yield Task(listed, UNREAD)
            elif listed.content is Content.JSON_DATA_SET:
                with container.open(listed) as (stream, _):
                    yield Task(listed, Unparsed(stream.read(-1)))
            else:
                yield Task(listed, _outcome_of(listed, partial(self._member, container, listed)))

    def _file(self, entry: Entry) -> Outcome:
        if not self._calls:
            return self._read(entry, lambda: None)
        calls = self._calls
        began = self._calls.begin(entry.location)
        try:
            return self._read(entry, lambda: calls.took(time.monotonic() - began))
        finally:
            calls.end()

    def _read(self, entry: Entry, has_answered: Callable[[], None]) -> Outcome:
        with self.files.open(entry) as (stream, size):
            turns = _TakingTurns(stream, self.turn)
            buffer = ReadBuffer(turns, size)
            start = buffer.peek(0, self._reader.first_read)[: file_types.SNIFFED]
            has_answered()
            file_type = file_types.identify(start, cast(IO[bytes], stream), size, entry.location)
            if file_type is Format.DICOM:
                return self._document(entry, buffer, turns)
            if file_type is Compression.GZIP and entry.size <= LARGEST_SMALL_GZIP:
                content = small_gzip_at_once(buffer.peek(0, entry.size)) or b""
                if file_types.readable_by_start(content[: file_types.SNIFFED]) is Format.DICOM:
                    return self._document(entry, ReadBuffer(io.BytesIO(content), len(content)))
        match file_type:
            case Clutter(kind):
                return NotDicom(kind)
            case Closed():
                raise InvalidDicom(file_type.cause)
            case Compression():
                return self._compressed(entry)
        return CONTAINER

    def _compressed(self, file: Entry) -> Outcome:
        """The outcome of a file that was compressed on its own, or CONTAINER if it is a compressed bundle."""
        bundle = self.files.within(file)
        for first in bundle.entries():
            if isinstance(first, PassedOver) and first.entry.location == file.location:
                return NotDicom(first.kind)
            if not (isinstance(first, Entry) and first.content is Content.FILE and first.location == file.location):
                break
            with bundle.open(first) as (stream, size):
                return self._document(file._replace(may_be_excerpt=first.may_be_excerpt), ReadBuffer(stream, size))
        return CONTAINER

    def _member(self, container: Source, entry: Entry) -> Outcome:
        with container.open(entry) as (stream, size):
            return self._document(entry, ReadBuffer(stream, size))

    def _document(self, entry: Entry, buffer: ReadBuffer, turns: "_TakingTurns | None" = None) -> Document:
        with self.turn:
            if turns:
                turns.is_parsing = True
            fragment = self._reader.read(buffer)
            document = assemble(fragment, entry.modified, entry.key, entry.size)
            if entry.may_be_excerpt and not _has_pixel_data(document):
                # Of two copies the newer one stands for the instance, and the excerpt is written after the whole file.
                document = assemble(fragment, entry.modified - _NANOSECONDS_A_DAY, entry.key, entry.size)
            return document.for_format(self._options.index_format)


def _has_pixel_data(document: Document) -> bool:
    header = orjson.loads(orjson.loads(document.body)["header"])
    return any(tag in header for tag in PIXEL_DATA)


class _TakingTurns:
    """A stream whose reader lets others parse while it waits. Not for long, or many large headers would be held."""

    def __init__(self, stream: Stream, parsing: threading.Lock) -> None:
        self._stream = stream
        self._parsing = parsing
        self.is_parsing = False
        self._taken = 0

    def read(self, size: int, /) -> bytes:
        self._taken += size
        if not self.is_parsing or self._taken > _MOST_BYTES_IN_TURNS:
            return self._stream.read(size)
        self._parsing.release()
        try:
            return self._stream.read(size)
        finally:
            self._parsing.acquire()

    def seek(self, offset: int, /) -> int:
        return self._stream.seek(offset)


def _outcome_of(entry: Entry, make: Callable[[], Outcome]) -> Outcome:
    try:
        return make()
    except NotAnInstance:
        return DICOMDIR
    except InvalidDicom as error:
        return failure(entry, str(error), is_damage=True)
    except MemoryError:
        return failure(entry, NO_MEMORY)
    except UNPACKING_ERRORS as error:
        return failure(entry, cause_of_damage(error), is_damage=True)
    except OSError as error:
        return failure(entry, cause_of(error))
    except Exception as error:  # Whatever one file sets off, it must not cost the run.
        return failure(entry, f"reading it failed: {error!r}")
