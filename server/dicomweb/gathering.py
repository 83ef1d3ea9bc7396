"""Opening the files of one WADO answer, and keeping track of the instances that cannot be sent.

The status must say if some are missing. So the first files are read into memory before it is sent, which opens them
once. Any further files are checked beforehand and opened again when their turn comes: keeping them open would take a
descriptor for each, and would send unchecked a file that is overwritten while a slow client reads.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import NamedTuple

from dicomseek.retrieve import conversion
from dicomseek.retrieve.errors import NotConvertible, Unavailable
from dicomseek.retrieve.finder import Finder
from dicomseek.retrieve.held import Held
from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.server.records import Query

_SECONDS_TO_CHECK = 2


class Ready(NamedTuple):
    file: InstanceFile
    chunks: Iterator[bytes]


class Gathering:
    """`encode` gives the chunks to send of a file. `accepted` are the transfer syntaxes that the client takes."""

    def __init__(
        self, finder: Finder, query: Query, accepted: set[str], encode: Callable[[InstanceFile], Iterator[bytes]]
    ) -> None:
        self._finder = finder
        self._query = query
        self._accepted = accepted
        self._encode = encode
        self.problems: dict[tuple[str, ...], Unavailable | NotConvertible] = {}
        """Why each instance is not sent, by its UIDs."""
        self.stored_sizes: list[tuple[str, int]] = []
        """The transfer syntax and the size of each file that is known to go out as it is stored."""
        self._problems_in_the_status = 0

    def begin(self, instances: list[Held], bytes_to_read_ahead: int) -> Iterator[Ready]:
        """Finds the problems that can be known before the status, and returns the instances to send.

        If there are none to send, it raises the first problem.
        """
        # The filter is lazy, so it also leaves out what the checks below find.
        ready = self._ready(held for held in instances if held.uids not in self.problems)
        first = _read_ahead(ready, bytes_to_read_ahead)
        if not first:
            raise next(iter(self.problems.values()))
        for file, _ in first:
            self._note_size(file)
        opened = {file.held.uids for file, _ in first} | self.problems.keys()
        self._check(held for held in instances if held.uids not in opened)
        self._problems_in_the_status = len(self.problems)
        return self._counted(chain(first, ready))

    def raise_late_problem(self) -> None:
        """Breaks the answer off if an instance has failed since the status, so that it does not look whole."""
        if len(self.problems) > self._problems_in_the_status:
            raise list(self.problems.values())[-1]

    def _ready(self, instances: Iterable[Held]) -> Iterator[Ready]:
        """Yields those that can be sent, and notes the others. A file is open until the next is asked for."""
        with closing(self._finder.each(instances)) as each:
            for held, file in each:
                try:
                    if isinstance(file, Unavailable):
                        raise file
                    chunks = self._encode(file)
                except (Unavailable, NotConvertible) as error:
                    self._note_problem(held, error)
                    continue
                yield Ready(file, chunks)

    def _check(self, instances: Iterable[Held]) -> None:
        """Notes the problems or the sizes of as many as there is time for."""
        deadline = time.monotonic() + _SECONDS_TO_CHECK
        for held in instances:
            if time.monotonic() >= deadline:
                return
            file = self._finder.at_a_glance(held)
            if isinstance(file, Unavailable):
                self._note_problem(held, file)
            elif not conversion.may_give(held.syntax, self._accepted):
                list(self._ready([held]))  # Only trying tells, and a failure is noted.
            elif file:
                self._note_size(file)

    def _counted(self, ready: Iterable[Ready]) -> Iterator[Ready]:
        for instance in ready:
            self._query.answers += 1
            yield instance

    def _note_problem(self, held: Held, problem: Unavailable | NotConvertible) -> None:
        self.problems[held.uids] = problem
        self._query.not_sent(held.uids[-1], problem)

    def _note_size(self, file: InstanceFile) -> None:
        if file.size and file.is_part_10 and not self._accepted.isdisjoint(("*", file.syntax)):
            self.stored_sizes.append((file.syntax, file.size))


def _read_ahead(ready: Iterator[Ready], limit: int) -> list[Ready]:
    """Takes instances from `ready` until `limit` bytes of them are in memory. The last one's file may be open."""
    taken = []
    size = 0
    for file, chunks in ready:
        in_memory = []
        while size < limit and (chunk := next(chunks, None)) is not None:
            in_memory.append(chunk)
            size += len(chunk)
        taken.append(Ready(file, chain(in_memory, chunks)))
        if size >= limit:
            break
    return taken
