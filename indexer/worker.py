"""Sources to documents. This is all that runs in a worker process."""

import os
import signal
import threading
import time
from collections.abc import Callable
from enum import Enum, auto
from functools import cache

from dicomseek.indexer.documents import Document, NotAnInstance, assemble, document_of
from dicomseek.indexer.files import unreadable
from dicomseek.indexer.json_files import parsed
from dicomseek.indexer.reader import Reader
from dicomseek.indexer.report import Failure
from dicomseek.indexer.sniffing import SNIFFED, is_container
from dicomseek.indexer.sources import Recipe, Source
from dicomseek.indexer.window import Stream, Window
from dicomseek.settings.errors import InvalidDicom
from dicomseek.values import dicom_json
from dicomseek.values.header import Header
from dicomseek.values.locations import path_of

BYTES_IN_A_BATCH = 16 << 20
NO_MEMORY = "there is not enough memory to read it"


class Step(Enum):
    OPEN = auto()
    """The source is a file that has yet to be opened."""
    UNPACK = auto()
    """The file holds any number of instances."""


Outcome = Document | Failure | None
"""None for what is no DICOM instance."""
Item = tuple[Source, Outcome | Step | bytes]
"""A source, and what has been made of it so far. Bytes are a data set in DICOM JSON."""


def outcome_of(source: Source, make: Callable[[], Document]) -> Outcome:
    try:
        return make()
    except NotAnInstance:
        return None
    except InvalidDicom as error:
        return source.failure(str(error))
    except MemoryError:
        return source.failure(NO_MEMORY)
    except OSError as error:
        return unreadable(path_of(source.location), error)
    except Exception as error:  # Whatever one file sets off, it must not cost the run.
        return source.failure(f"reading it failed: {error!r}")


class Worker:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._reader = Reader(recipe)

    def finish(self, item: Item) -> Outcome | Step:
        source, state = item
        if isinstance(state, bytes):
            return self.from_header(source, lambda: dicom_json.from_json(parsed(state)))
        if state is not Step.OPEN:
            return state
        try:
            with open(path_of(source.location), "rb", buffering=0) as stream:
                outcome = self.from_stream(source, stream, source.size)
                return Step.UNPACK if outcome is None and is_container(_start_of(stream)) else outcome
        except OSError as error:
            return unreadable(path_of(source.location), error)

    def finish_some(self, items: list[Item]) -> list[Outcome | Step]:
        """The outcomes of the first items: all of them, unless their documents are large."""
        outcomes, size = [], 0
        for item in items:
            outcomes.append(outcome := self.finish(item))
            if isinstance(outcome, Document) and (size := size + len(outcome.body)) > BYTES_IN_A_BATCH:
                break
        return outcomes

    def from_stream(self, source: Source, stream: Stream, size: int | None) -> Outcome:
        return outcome_of(
            source, lambda: assemble(self._reader.read(Window(stream, size)), source.modified, source.key, source.size)
        )

    def from_header(self, source: Source, make: Callable[[], Header]) -> Outcome:
        return outcome_of(
            source,
            lambda: document_of(self._recipe.exclusions.applied(make()), source.modified, source.key, source.size),
        )


_worker_of_this_process = cache(Worker)


def finish_some(recipe: Recipe, items: list[Item]) -> list[Outcome | Step]:
    return _worker_of_this_process(recipe).finish_some(items)


def prepare_process(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _start_of(stream: Stream) -> bytes:
    stream.seek(0)
    return stream.read(SNIFFED)
