"""Creating, opening and dropping the indices of an archive."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.mappings.indices import FORMAT_VERSION, PARTS, WORK, Indices, definition
from dicomseek.settings.errors import EngineError, IndexNotFound
from dicomseek.values.text.folding import ICU_VERSION

log = logging.getLogger("dicomseek")

_NO_ICU = (
    "The cluster lacks the analysis-icu plugin. On every node, run "
    "`bin/elasticsearch-plugin install analysis-icu` and restart it. On Elastic Cloud, "
    "turn the plugin on under the deployment's extensions. For OpenSearch, the command is `bin/opensearch-plugin`."
)
_MINUTES_FOR_A_SNAPSHOT = 60
# Under these names an archive records where it was indexed from: other archives and buckets, and mount points.
SOURCES = "sources"
MOUNTS = "mounts"


def describe(engine: Engine, indices: Indices, *, warn: bool = True) -> dict[str, Any]:
    """What the archive records about itself. Refuses one that this release cannot read."""
    try:
        (found,) = engine.request("GET", f"/{indices[WORK]}/_mapping").values()
        recorded: dict[str, Any] = {"excluded": []} | found["mappings"]["_meta"]["dicomseek"]
    except IndexNotFound:
        raise IndexNotFound(
            f'Nothing has been indexed as "{indices.name}" yet. Run `dicomseek index FOLDER` first.'
        ) from None
    except (KeyError, ValueError):
        raise EngineError(f'"{indices[WORK]}" exists, but is not ours. Choose another name with --index.') from None
    if recorded["format"] > FORMAT_VERSION:
        raise EngineError(
            f'The index "{indices.name}" has format {recorded["format"]}, and this dicomseek reads formats up to '
            f"{FORMAT_VERSION}. Install a newer dicomseek."
        )
    if warn and recorded["icu"].split(".")[0] != ICU_VERSION.split(".")[0]:
        log.warning(
            "The index was folded by ICU %s and this is ICU %s. Run `dicomseek upgrade`, or some names may be missed.",
            recorded["icu"],
            ICU_VERSION,
        )
    return recorded


def concrete(engine: Engine, indices: Indices) -> dict[str, str]:
    """The index behind each alias that exists, by part."""
    aliases = {indices[part]: part for part in PARTS}
    found = engine.request("GET", f"/{','.join(aliases)}/_alias?ignore_unavailable=true")
    behind = {}
    for name, described in found.items():
        for alias in aliases.keys() & described["aliases"].keys():
            behind[aliases[alias]] = name
    for name in found.keys() - behind.values():
        raise EngineError(f'"{name}" exists, but is not ours. Choose another name with --index.')
    return behind


def record(engine: Engine, indices: Indices, facts: dict[str, Any]) -> None:
    """Change what the archive records about itself. None removes a fact."""
    changed = describe(engine, indices, warn=False) | facts
    meta = {"dicomseek": {name: fact for name, fact in changed.items() if fact is not None}}
    engine.request("PUT", f"/{indices[WORK]}/_mapping", {"_meta": meta})


def ensure(engine: Engine, indices: Indices, shards: int | None, replicas: int | None) -> None:
    def first(part: str) -> tuple[str, Json]:
        return f"{indices[part]}-1", definition(part, shards=shards or 1, replicas=replicas)

    create_missing(engine, indices, first)


def create_missing(engine: Engine, indices: Indices, name_and_body: Callable[[str], tuple[str, Json]]) -> None:
    """Create the indices that do not exist yet. Another command may be creating them too."""
    present = concrete(engine, indices)
    if WORK in present:
        # Creating it anew would hide the loss: its files count as indexed.
        for part in [part for part in PARTS if part not in present and part not in concrete(engine, indices)]:
            raise EngineError(f'"{indices[part]}" has been deleted. Restore it, or drop the index and index again.')

    def create_part(part: str) -> None:
        if part not in present:
            name, body = name_and_body(part)
            create(engine, name, body | {"aliases": {indices[part]: {}}})

    if WORK not in present:
        with ThreadPoolExecutor(len(PARTS)) as threads:  # The cluster then changes its state once for several.
            list(threads.map(create_part, [part for part in PARTS if part != WORK]))
        create_part(WORK)


def create(engine: Engine, name: str, body: dict[str, Any]) -> None:
    try:
        engine.request("PUT", f"/{name}", body)
    except Refused as error:
        if "icu_" in error.cause:
            raise EngineError(_NO_ICU) from None
        if "nested fields when index sort" in error.cause and (unsorted := _unsorted(body)) != body:
            create(engine, name, unsorted)  # Older versions allow only one of the two. The order only saves time.
        elif error.type != "resource_already_exists_exception":
            raise


def _unsorted(body: Json) -> Json:
    return body | {"settings": {name: value for name, value in body["settings"].items() if ".sort." not in name}}


def drop(engine: Engine, indices: Indices) -> bool:
    """Delete the indices, with those that an upgrade has left. Returns whether there was anything to drop."""
    return drop_exactly(engine, indices.next, indices.former, indices)


def drop_exactly(engine: Engine, *each: Indices) -> bool:
    """Delete these indices in one request. If a snapshot is copying one of them, wait for it to end."""
    names = [name for indices in each for name in concrete(engine, indices).values()]
    for second in range(_MINUTES_FOR_A_SNAPSHOT * 60):
        try:
            return bool(names and engine.request("DELETE", "/" + ",".join(names)))
        except Refused as error:
            if error.type != "snapshot_in_progress_exception":
                raise
        if not second:
            log.info("Waiting for a snapshot to end, before deleting the indices that it is copying")
        time.sleep(1)
    raise EngineError(f"A snapshot has run for {_MINUTES_FOR_A_SNAPSHOT} minutes. Run this again when it has ended.")
