"""Entries to documents. This is all that runs in a worker process."""

import contextlib
import io
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile

from dicomseek.indexer.documents.instance import Document, NotAnInstance, assemble, document_of
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.reader import Reader
from dicomseek.indexer.states import CONTAINER, NOT_DICOM, UNREAD, Outcome, Task, Unparsed, Unread, failure
from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.buffer import ReadBuffer
from dicomseek.sources.containers import file_types, json_files
from dicomseek.sources.containers.bundle import UNPACKING_ERRORS, cause_of_damage
from dicomseek.sources.containers.decompression import LARGEST_SMALL_GZIP, small_gzip_at_once
from dicomseek.sources.files import Files, cause_of
from dicomseek.sources.interface import Content, Entry, Listed, Source, Stream, Unreadable
from dicomseek.sources.load import Calls
from dicomseek.sources.locations import is_in_a_bucket
from dicomseek.sources.threads import Threads
from dicomseek.values.codecs import dicom_json
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.limits import NO_MEMORY

_MOST_BYTES_AT_ONCE = 16 << 20
_MOST_BYTES_IN_TURNS = 2 << 20


def task_of(listed: Listed) -> Task:
    if isinstance(listed, Entry):
        return Task(listed, CONTAINER if listed.content is Content.CONTAINER else UNREAD)
    if isinstance(listed, Unreadable):
        return Task(listed.entry, failure(listed.entry, listed.cause, is_damage=listed.is_damage))
    return Task(Entry("", listed.location), NOT_DICOM)


class Worker:
    """Several threads may use it. They wait for the store side by side, and parse in turn."""

    def __init__(self, options: ReadingOptions, files: Files | None = None, calls: Calls | None = None) -> None:
        self._options = options
        self._reader = Reader(options)
        self._parsing = threading.Lock()
        self.files = files or Files()
        self._calls = calls
        self._threads = Threads()

    def finish(self, task: Task) -> Outcome:
        match task.state:
            case Unread():
                return _outcome_of(task.entry, partial(self._file, task.entry))
            case Unparsed(text):
                return self.from_header(task.entry, lambda: dicom_json.from_json(json_files.parsed(text)))
            case outcome:
                return outcome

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
        return _outcome_of(
            entry, lambda: document_of(self._options.exclusions.applied(make()), entry.modified, entry.key, entry.size)
        )

    def members(self, container: Source) -> Iterator[Task]:
        """A task for each member. A container is read in order, so what needs its stream is done here at once."""
        for listed in container.entries():
            if not isinstance(listed, Entry):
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
            turns = _TakingTurns(stream, self._parsing)
            buffer = ReadBuffer(turns, size)
            start = buffer.peek(0, self._reader.first_read)[: file_types.SNIFFED]
            has_answered()
            if (
                start.startswith(file_types.GZIP)
                and entry.size <= LARGEST_SMALL_GZIP
                and not start.startswith(b"DICM", 128)
            ):
                content = small_gzip_at_once(buffer.peek(0, entry.size)) or b""
                buffer = ReadBuffer(io.BytesIO(content), len(content))
            with contextlib.suppress(NotAnInstance):
                return self._document(entry, buffer, turns)
        if not file_types.is_container(start):
            return NOT_DICOM
        return self._compressed(entry) if file_types.is_compressed(start) else CONTAINER

    def _compressed(self, file: Entry) -> Outcome:
        """The document of a file that was compressed on its own, or CONTAINER if it is a compressed bundle."""
        bundle = self.files.within(file)
        for first in bundle.entries():
            if not (isinstance(first, Entry) and first.content is Content.FILE and first.location == file.location):
                break
            with bundle.open(first) as (stream, size):
                return self._document(file, ReadBuffer(stream, size))
        return CONTAINER

    def _member(self, container: Source, entry: Entry) -> Outcome:
        with container.open(entry) as (stream, size):
            return self._document(entry, ReadBuffer(stream, size))

    def _document(self, entry: Entry, buffer: ReadBuffer, turns: "_TakingTurns | None" = None) -> Document:
        with self._parsing:
            if turns:
                turns.is_parsing = True
            return assemble(self._reader.read(buffer), entry.modified, entry.key, entry.size)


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
        return NOT_DICOM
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
