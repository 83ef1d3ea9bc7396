"""Creating, opening and dropping the indices of an archive."""

import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dicomseek.engine.client import Engine, Refused
from dicomseek.mappings.indices import FORMAT_VERSION, PARTS, WORK, Indices, definition
from dicomseek.settings.errors import EngineError, IndexNotFound
from dicomseek.values.names.folding import ICU_VERSION

log = logging.getLogger("dicomseek")

_NO_ICU = (
    "The cluster lacks the analysis-icu plugin. On every node, run "
    "`bin/elasticsearch-plugin install analysis-icu` and restart it. On Elastic Cloud, "
    "turn the plugin on under the deployment's extensions."
)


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
    behind = {aliases[alias]: name for name, its in found.items() for alias in its["aliases"] if alias in aliases}
    for name in found.keys() - behind.values():
        raise EngineError(f'"{name}" exists, but is not ours. Choose another name with --index.')
    return behind


def record(engine: Engine, indices: Indices, facts: dict[str, Any]) -> None:
    """Change what the archive records about itself."""
    meta = {"dicomseek": describe(engine, indices, warn=False) | facts}
    engine.request("PUT", f"/{indices[WORK]}/_mapping", {"_meta": meta})


def ensure(
    engine: Engine, indices: Indices, shards: int | None, replicas: int | None, named: tuple[Indices, int] | None = None
) -> None:
    """Create what is missing, as another command may be doing too. `named` gives the indices' own names."""
    present = concrete(engine, indices)
    if WORK in present:
        # Creating it anew would hide the loss: its files count as indexed.
        for part in [part for part in PARTS if part not in present and part not in concrete(engine, indices)]:
            raise EngineError(f'"{indices[part]}" has been deleted. Restore it, or drop the index and index again.')
    names, generation = named or (indices, 1)

    def create_part(part: str) -> None:
        if part not in present:
            body = definition(part, shards=shards or 1, replicas=replicas)
            create(engine, f"{names[part]}-{generation}", body | {"aliases": {indices[part]: {}}})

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
        if error.type != "resource_already_exists_exception":
            raise


def drop(engine: Engine, indices: Indices) -> bool:
    """With what an upgrade has left. Returns whether there was anything to drop."""
    return any([drop_exactly(engine, one) for one in (indices.next, indices.former, indices)])  # noqa: C419 - all three


def drop_exactly(engine: Engine, indices: Indices) -> bool:
    if names := list(concrete(engine, indices).values()):
        engine.request("DELETE", "/" + ",".join(names))
    return bool(names)
