"""Getting the files of what has been found: the layer that joins the queries and `retrieve`."""

import io
import logging
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from typing import TYPE_CHECKING

from dicomseek.backend import Backend
from dicomseek.query.answers.paths import paths_of
from dicomseek.query.execution.dangling import Dangling
from dicomseek.query.execution.following import reached_from
from dicomseek.query.search import Search
from dicomseek.retrieve import conversion
from dicomseek.retrieve.decoders import Decoders
from dicomseek.retrieve.errors import Unavailable
from dicomseek.retrieve.finder import Finder
from dicomseek.retrieve.held import Held, Holdings
from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.values.dictionary.levels import Level

if TYPE_CHECKING:
    from pydicom import Dataset

_MOST_NAMED = 10


class Retrieval:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.finder = Finder(backend.settings, backend.remote_sources)
        self.decoders = Decoders()

    def holdings(self, check: Callable[[], None] | None = None, patients: list[str] | None = None) -> Holdings:
        return Holdings(self.backend.reader(check), patients)

    def check_nothing_is_excluded(self) -> None:
        if self.backend.exclusions().names:
            raise UsageError(
                "This index excludes attributes, and the files would give them away. "
                "Serve it without --retrieve and --retrieve-from."
            )

    def matching(self, search: Search, tags: Collection[str] = ()) -> Generator[Held, None, None]:
        """Every instance of the matches."""
        for scope in search.selection.scopes():
            yield from Holdings(search.reader, scope.only_patients).under(scope.level, scope.keys, tags)

    def with_referenced(
        self, search: Search, on_dangling: Callable[[Dangling], None], tags: Collection[str] = ()
    ) -> Generator[Held, None, None]:
        """Every instance of the matches, and then all that their references lead to."""
        yield from self.matching(search, tags)
        for instances in reached_from(search.reader, search.selection.scopes(), on_dangling):
            keys = [instance.keys.instance for instance in instances]
            yield from Holdings(search.reader).under(Level.INSTANCE, keys, tags)

    def warn_of_exclusions(self) -> None:
        if self.backend.exclusions().names:
            logging.getLogger("dicomseek").warning("The files hold the attributes that this index excludes.")

    def datasets(self, search: Search, *, with_referenced: bool = False) -> "Generator[Dataset, None, None]":
        """Each instance of the matches, read from its file. Those that are unavailable are raised at the end."""
        import pydicom

        self.warn_of_exclusions()
        problems = []
        instances = self.with_referenced(search, _warn_of) if with_referenced else self.matching(search)
        with closing(self.finder.each(instances)) as files:
            for held, file in files:
                try:
                    if isinstance(file, Unavailable):
                        raise file
                    data = b"".join(conversion.mended_part_10(file, self.decoders))
                except Unavailable as error:
                    problems.append(f"{held.uids[-1]} ({error})")
                    continue
                yield pydicom.dcmread(io.BytesIO(data))
        if problems:
            named = ", ".join(problems[:_MOST_NAMED])
            if len(problems) > _MOST_NAMED:
                named += ", …"
            raise DicomseekError(f"{len(problems):,} of the instances could not be retrieved: {named}.")


def paths_with_referenced(search: Search) -> Generator[str, None, None]:
    """The files of the matches, and then those of all that their references lead to."""
    yield from search.paths()
    for instances in reached_from(search.reader, search.selection.scopes(), _warn_of):
        entities = [instance.as_an_entity() for instance in instances]
        yield from paths_of(search.reader, Level.INSTANCE, entities, by_patient=True)


def _warn_of(dangling: Dangling) -> None:
    logging.getLogger("dicomseek").warning("%s", dangling)
