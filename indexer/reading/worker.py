"""Entries to documents. This is all that runs in a worker process."""

import contextlib
import io
from collections.abc import Callable, Iterator
from functools import partial

from dicomseek.indexer.documents.instance import Document, NotAnInstance, assemble, document_of
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.reader import Reader
from dicomseek.indexer.states import CONTAINER, NOT_DICOM, UNREAD, Outcome, Task, Unparsed, Unread, failure
from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources import file_types, json_files
from dicomseek.sources.buffer import ReadBuffer
from dicomseek.sources.bundles.bundle import UNPACKING_ERRORS, cause_of_damage
from dicomseek.sources.bundles.decompression import LARGEST_SMALL_GZIP, small_gzip_at_once
from dicomseek.sources.files import Files, cause_of
from dicomseek.sources.interface import Content, Entry, Listed, Source, SpecialFile, Unreadable
from dicomseek.values import dicom_json
from dicomseek.values.header import Header
from dicomseek.values.limits import NO_MEMORY

_MOST_BYTES_AT_ONCE = 16 << 20


def task_of(listed: Listed) -> Task:
    match listed:
        case Unreadable(entry, cause):
            return Task(entry, failure(entry, cause))
        case SpecialFile(location):
            return Task(Entry("", location), NOT_DICOM)
        case Entry():
            return Task(listed, CONTAINER if listed.content is Content.CONTAINER else UNREAD)


class Worker:
    def __init__(self, options: ReadingOptions) -> None:
        self._options = options
        self._reader = Reader(options)
        self._files = Files()

    def finish(self, task: Task) -> Outcome:
        match task.state:
            case Unread():
                return _outcome_of(task.entry, partial(self._file, task.entry))
            case Unparsed(text):
                return self.from_header(task.entry, lambda: dicom_json.from_json(json_files.parsed(text)))
            case outcome:
                return outcome

    def finish_some(self, tasks: list[Task]) -> list[Outcome]:
        """The outcomes of the first tasks: all of them, unless their documents are large."""
        outcomes, size = [], 0
        for task in tasks:
            outcomes.append(outcome := self.finish(task))
            if isinstance(outcome, Document) and (size := size + len(outcome.body)) > _MOST_BYTES_AT_ONCE:
                break
        return outcomes

    def from_header(self, entry: Entry, make: Callable[[], Header]) -> Outcome:
        return _outcome_of(
            entry, lambda: document_of(self._options.exclusions.applied(make()), entry.modified, entry.key, entry.size)
        )

    def members(self, container: Source) -> Iterator[Task]:
        """A container is read in order, so what needs its stream is done here and not left to the task."""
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

    def read_again(self, key: str, location: str, is_member: bool) -> Document | None:
        """What a file, or its member with this key, holds now."""
        try:
            file = self._files.entry_at(location)
        except OSError:
            return None
        tasks = self.members(self._files.within(file)) if is_member else [Task(file, UNREAD)]
        outcome = next((self.finish(task) for task in tasks if task.entry.key == key), None)
        return outcome if isinstance(outcome, Document) else None

    def _file(self, entry: Entry) -> Outcome:
        with self._files.open(entry) as (stream, size):
            buffer = ReadBuffer(stream, size)
            start = buffer.peek(0, file_types.SNIFFED)
            if (
                start.startswith(file_types.GZIP)
                and entry.size <= LARGEST_SMALL_GZIP
                and not start.startswith(b"DICM", 128)
            ):
                content = small_gzip_at_once(buffer.peek(0, entry.size)) or b""
                buffer = ReadBuffer(io.BytesIO(content), len(content))
            with contextlib.suppress(NotAnInstance):
                return self._document(entry, buffer)
        if entry.span or not file_types.is_container(start):
            return NOT_DICOM
        return self._compressed(entry) if file_types.is_compressed(start) else CONTAINER

    def _compressed(self, file: Entry) -> Outcome:
        """A file that was compressed on its own counts as that file, and needs no turn as a container."""
        bundle = self._files.within(file)
        for first in bundle.entries():
            if not (isinstance(first, Entry) and first.content is Content.FILE and first.location == file.location):
                break
            with bundle.open(first) as (stream, size):
                return self._document(file, ReadBuffer(stream, size))
        return CONTAINER

    def _member(self, container: Source, entry: Entry) -> Outcome:
        with container.open(entry) as (stream, size):
            return self._document(entry, ReadBuffer(stream, size))

    def _document(self, entry: Entry, buffer: ReadBuffer) -> Document:
        return assemble(self._reader.read(buffer), entry.modified, entry.key, entry.size)


def _outcome_of(entry: Entry, make: Callable[[], Outcome]) -> Outcome:
    try:
        return make()
    except NotAnInstance:
        return NOT_DICOM
    except InvalidDicom as error:
        return failure(entry, str(error))
    except MemoryError:
        return failure(entry, NO_MEMORY)
    except UNPACKING_ERRORS as error:
        return failure(entry, cause_of_damage(error))
    except OSError as error:
        return failure(entry, cause_of(error))
    except Exception as error:  # Whatever one file sets off, it must not cost the run.
        return failure(entry, f"reading it failed: {error!r}")
