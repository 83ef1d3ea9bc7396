"""From instances in the index to their open files. Each copy is tried until one is that instance."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain

from dicomseek.retrieve.errors import Unavailable
from dicomseek.retrieve.held import Copy, Held
from dicomseek.retrieve.instance_file import InstanceFile, reading
from dicomseek.settings.errors import DicomseekError
from dicomseek.settings.options import Settings
from dicomseek.sources.containers.sequential import Reached
from dicomseek.sources.dicomweb.connection import Connection, base_of, path_to
from dicomseek.sources.dicomweb.downloads import downloaded
from dicomseek.sources.files import Files
from dicomseek.sources.interface import Entry
from dicomseek.sources.locations import is_in_a_bucket, is_remote, is_web, lies_under
from dicomseek.sources.reopening import OnlyInOrder, Reopening

Found = tuple[Held, InstanceFile | Unavailable]
_Wanted = dict[str, dict[tuple[str, ...], tuple[Held, list[Copy]]]]
"""By location and by UIDs: an instance, and its copies that have yet to be tried."""

_NO_FILE = "it was indexed without a file"
_NOT_IN_ITS_CONTAINER = "it was indexed from DICOM JSON, or its bundle no longer holds it"
_NOT_NAMED = "it lies in an archive that the operator has not named"
_MOST_WAITING = 20_000


class Finder:
    """Opens the files of instances, wherever they lie.

    `named` gives the locations that were named for indexing. No other archive or bucket is ever reached.
    """

    def __init__(self, settings: Settings, named: Callable[[], Iterable[str]]) -> None:
        self._settings = settings
        self._named = named
        self._urls = {base_of(url): url for url in settings.retrieve_from if is_web(url)}
        self._files = Files()
        self._reopening = Reopening(self._files)
        self._connections: dict[str, Connection] = {}
        self._connecting = threading.Lock()

    def each(self, instances: Iterable[Held]) -> Generator[Found, None, None]:
        """Each instance with its file, or with why there is none.

        A file is open until the next is asked for. Members of a compressed tar come last, in its own order.
        """
        waiting: list[tuple[Held, list[Copy]]] = []
        for held in instances:
            with ExitStack() as stack:
                found, in_order = self._directly(held, stack)
                if in_order:
                    waiting.append((held, in_order))
                else:
                    yield held, found
            if len(waiting) >= _MOST_WAITING:
                yield from self._in_order(waiting)
                waiting = []
        yield from self._in_order(waiting)

    @contextmanager
    def file_of(self, held: Held) -> Iterator[InstanceFile]:
        with closing(self.each([held])) as each:
            _, found = next(each)
            if isinstance(found, Unavailable):
                raise found
            yield found

    def at_a_glance(self, held: Held) -> InstanceFile | Unavailable | None:
        """Its file, closed again, or what is wrong with it. None if that takes a download or a long pass."""
        if any(is_remote(copy.location) for copy in held.copies):
            return None
        with ExitStack() as stack:
            found, in_order = self._directly(held, stack)
        return None if in_order else found

    def archive_of(self, copy: Copy) -> Connection | None:
        """The DICOMweb archive that it lies in, if that has been named."""
        base = copy.location.rpartition("/studies/")[0]
        if not is_web(base) or (base not in self._urls and base not in self._named()):
            return None
        with self._connecting:
            if base not in self._connections:
                self._connections[base] = Connection(
                    self._urls.get(base, base), self._settings, follows_redirects=False
                )
            return self._connections[base]

    def _directly(self, held: Held, stack: ExitStack) -> tuple[InstanceFile | Unavailable, list[Copy]]:
        """Its file or why there is none, and then the copies that have yet to be tried."""
        problem = Unavailable(_NO_FILE)
        in_order = []
        for copy in sorted(held.copies, key=lambda copy: (not copy.stamp, is_remote(copy.location))):
            try:
                with ExitStack() as opened, reading():
                    file = _checked(held, copy, self._reach(held, copy, opened))
                    stack.push(opened.pop_all())
                    return file, []
            except OnlyInOrder:
                in_order.append(copy)
            except Unavailable as error:
                problem = error
            except DicomseekError as error:
                logging.getLogger("dicomseek").warning("%s", error)
                problem = Unavailable("its archive cannot be asked")
        return problem, in_order

    def _reach(self, held: Held, copy: Copy, stack: ExitStack) -> Reached:
        if archive := self.archive_of(copy):
            opened = stack.enter_context(downloaded(archive, archive.base + path_to(*held.uids)))
            return Reached(Entry("", copy.location), opened)
        if is_web(copy.location) or is_web(copy.container):
            raise Unavailable(_NOT_NAMED)
        if is_in_a_bucket(copy.location):
            for url in self._named():
                if is_in_a_bucket(url) and lies_under(copy.container or copy.location, url):
                    self._files.buckets.admit(url)
        return stack.enter_context(self._reopening.opened(copy.location, copy.container))

    def _in_order(self, waiting: list[tuple[Held, list[Copy]]]) -> Iterator[Found]:
        """Find these instances in one pass through each container. If a copy is not there, the next is tried."""
        while waiting:
            wanted: dict[str, _Wanted] = {}
            for held, copies in waiting:
                locations = wanted.setdefault(copies[0].container or copies[0].location, defaultdict(dict))
                locations[copies[0].location][held.uids] = held, copies
            waiting = []
            for container, locations in wanted.items():
                yield from self._pass_through(container, locations)
                not_found = chain.from_iterable(by_uids.values() for by_uids in locations.values())
                for held, copies in not_found:
                    if len(copies) > 1:
                        waiting.append((held, copies[1:]))
                    else:
                        yield held, Unavailable(_NOT_IN_ITS_CONTAINER)

    def _pass_through(self, container: str, wanted: _Wanted) -> Iterator[Found]:
        """The wanted instances that one container holds. What is found is taken out of `wanted`."""
        with suppress(Unavailable), reading(), closing(self._reopening.in_order(container)) as members:
            while wanted and (member := next(members, None)):
                here = wanted.get(member.entry.location, {})
                for held, copies in list(here.values()):
                    with suppress(Unavailable), reading():
                        member.opened.stream.seek(0)
                        # A bundle may hold one name twice, so its stamp does not tell which this is.
                        file = InstanceFile(held, *member, copies[0].size, is_unchanged=False)
                        del here[held.uids]
                        yield held, file
                if not here:
                    wanted.pop(member.entry.location, None)


def _checked(held: Held, copy: Copy, reached: Reached) -> InstanceFile:
    """The reached file as that of the instance. Unless its stamp is the same, its UIDs are checked."""
    stamp = reached.entry.stamp
    # What the indexer adds to a stamp begins with a colon or a plus.
    is_unchanged = bool(stamp) and f"{copy.stamp}:".startswith((f"{stamp}:", f"{stamp}+"))
    return InstanceFile(held, *reached, copy.size, is_unchanged=is_unchanged)
