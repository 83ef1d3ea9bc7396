"""Forgetting the sources that are gone. Where all are, the cause is more likely an unmounted disk: nothing is."""

import logging
import os
from collections.abc import Callable, Iterator

from dicomseek.engine.client import Engine, Json
from dicomseek.indexer.files import Walk
from dicomseek.indexer.forgetting import Forgetting
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.values.locations import location_of, path_of, url_of

log = logging.getLogger("dicomseek")

IsGone = Callable[[str], bool]


class Pruning:
    """Each method returns how many instances it forgot."""

    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._files = indices[FILES]
        self._forgetting = Forgetting(engine, indices)

    def folders(self, walk: Walk) -> int:
        unreadable = tuple(os.path.join(path, "") for path in walk.unreadable)
        warning = "None of the indexed files is left in %s. It may be an unmounted disk, so nothing is pruned."
        tops = sorted(filter(os.path.isdir, walk.tops))
        return sum(self._prune(os.path.join(top, ""), _is_gone, warning, unreadable) for top in tops)

    def studies(self, base: str, is_gone: IsGone) -> int:
        warning = "None of the indexed studies is left at %s. That may be a fault of the server, so nothing is pruned."
        return self._prune(f"{base}/studies/", is_gone, warning)

    def _prune(self, top: str, is_gone: IsGone, warning: str, spared: tuple[str, ...] = ()) -> int:
        self._engine.refresh(self._files)
        if any("instance_key" in record["_source"] and not is_gone(path) for record, path in self._under(top)):
            gone = (record for record, path in self._under(top) if not path.startswith(spared) and is_gone(path))
            return self._forgetting.forget(gone)
        if any("instance_key" in record["_source"] for record, _ in self._under(top)):
            log.warning(warning, top)
        return 0

    def _under(self, top: str) -> Iterator[tuple[Json, str]]:
        """The records, each with its file or study."""
        prefixes = [{"prefix": {"location": prefix}} for prefix in {location_of(top), url_of(top)}]
        for record in self._engine.scan(self._files, {"query": {"bool": {"should": prefixes}}}):
            yield record, path_of(record["_source"].get("container") or record["_source"]["location"])


def _is_gone(path: str) -> bool:
    try:
        return os.path.isdir(path) or not os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return True
    except OSError:
        return False
