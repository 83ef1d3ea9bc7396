"""An archive's engine, indices and settings, as Archive, the command line and the servers share them."""

import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from dicomseek.engine.client import Engine
from dicomseek.engine.connect import connect
from dicomseek.indexer import catalog
from dicomseek.indexer.report import IndexReport
from dicomseek.mappings.indices import Indices
from dicomseek.query.request import Request
from dicomseek.query.search import Search
from dicomseek.query.sorting import sort_keys
from dicomseek.values.settings import Settings

if TYPE_CHECKING:
    from elasticsearch import Elasticsearch

    from dicomseek.indexer.run import Run


class Backend:
    """Nothing is started or reached before the first call that needs it."""

    def __init__(self, settings: Settings, client: "Elasticsearch | None" = None) -> None:
        self.settings = settings
        self.indices = Indices(settings.index)
        self._client = client
        self._engine: Engine | None = None
        self._connecting = threading.Lock()
        self._format_checked = False

    @property
    def engine(self) -> Engine:
        with self._connecting:
            self._engine = self._engine or connect(self.settings, self._client)
            return self._engine

    def close(self) -> None:
        if self._engine:
            self._engine.close()
        self._engine = None

    def search(
        self,
        request: Request,
        sort: str | Sequence[str] = (),
        offset: int = 0,
        limit: int | None = None,
        check: Callable[[], None] | None = None,
    ) -> Search:
        order = sort_keys(sort, request.level)
        if not self._format_checked:
            catalog.describe(self.engine, self.indices)
            self._format_checked = True
        return Search(
            self.engine.checking(check) if check else self.engine, self.indices, request, order, offset, limit
        )

    def run(self, progress: Callable[[IndexReport], None] | None = None) -> "Run":
        from dicomseek.indexer.run import Run

        catalog.ensure(self.engine, self.indices, self.settings)
        return Run(self.engine, self.indices, self.settings, progress)

    def drop(self) -> bool:
        self._format_checked = False
        return catalog.drop(self.engine, self.indices)
