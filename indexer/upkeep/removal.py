"""Removing entities for good."""

import logging
from collections.abc import Callable

from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.indices import Indices
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.identity import OF_A_PATIENT


def remove(engine: Engine, indices: Indices, level: Level, keys: list[str], settle: Callable[[], None]) -> int:
    """Returns the number of instances. When it does, the rollups above them are up to date as well."""
    count = Tombstones(engine, indices).bury(level, keys)
    settle()
    return count


def keep_removed(engine: Engine, indices: Indices, before: Exclusions, after: Exclusions) -> None:
    """A patient's key is made of attributes that can be excluded, so other exclusions would bring them back."""
    changed = [part for part in map(attributes.public, OF_A_PATIENT) if before.covers(part) != after.covers(part)]
    if changed and Tombstones(engine, indices).extend_to_studies():
        logging.getLogger("dicomseek").warning(
            "Whether %s is excluded changes how patients are told apart. Check those who were removed: "
            "their studies that were indexed then stay out, but others may come in.",
            changed[0].name,
        )
