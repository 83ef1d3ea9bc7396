"""What a worker process and its parent send each other. Each message carries the number of its order."""

import pickle
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any, NamedTuple

from dicomseek.engine.client import Engine
from dicomseek.engine.transports import Opener
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.states import Outcome, Task
from dicomseek.sources.buckets.bucket import Way
from dicomseek.sources.buckets.ranged import Cost

Sequel = Callable[[Engine, list[Outcome]], Any]
"""What a worker does with the outcomes of its tasks. Only what that returns goes back to the parent."""


class Order(NamedTuple):
    options: ReadingOptions
    tasks: list[Task]
    most_at_once: int
    ways: dict[str, Way]
    sequel: Sequel
    opener: Opener | None = None
    """How the worker reaches the engine. Without it, the parent sends the worker's requests."""
    patience: float = 0


class HasRead(NamedTuple):
    """The worker can read another order's tasks. It goes on with this one when the parent replies."""

    cost: Cost


class Relayed(NamedTuple):
    """A request that the parent is to send to the engine."""

    method: str
    target: str
    body: bytes | None
    content_type: str


class Logged(NamedTuple):
    level: int
    text: str


class Reply(NamedTuple):
    """What a call has returned or raised."""

    value: Any = None
    error: Exception | None = None

    @classmethod
    def of(cls, call: Callable[[], Any]) -> "Reply":
        try:
            return cls(call())
        except Exception as error:
            return cls(error=_picklable(error))

    def result(self) -> Any:
        if self.error:
            raise self.error
        return self.value


def _picklable(error: Exception) -> Exception:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception(error)))
    error.add_note("".join(traceback.format_tb(error.__traceback__)))  # A traceback is not pickled.
    return error


class Sender:
    """One end of a pipe, for several threads."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._sending = threading.Lock()

    def send(self, number: int, message: object) -> None:
        pickled = pickle.dumps((number, message))
        with self._sending:
            self._pipe.write(pickled)
            self._pipe.flush()
