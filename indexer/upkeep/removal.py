"""Removing entities for good."""

import logging

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.indices import Indices
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.identity import OF_A_PATIENT, entity_key_in

_KEYS_IN_A_MARK = 10_000


def remove(engine: Engine, indices: Indices, level: Level, keys: list[str], index_format: int) -> None:
    """Give tombstones to entities, or to patients' parts of them. Settling then deletes their instances."""
    for batch in bulk.batches(keys, _KEYS_IN_A_MARK):
        mark = Mark(engine, indices)
        mark.stale.at(level).update(
            map(entity_key_in, batch)
        )  # An earlier release may have left a rollup with nothing below it.
        Tombstones(engine, indices).place(batch, mark, index_format)
        mark.close()


def repeat_removals(engine: Engine, indices: Indices) -> None:
    """Have the next settling delete whatever lies under any tombstone."""
    for batch in bulk.batches(Tombstones(engine, indices).keys(), _KEYS_IN_A_MARK):
        mark = Mark(engine, indices)
        mark.stale.removed.update(batch)
        mark.close()


def keep_removed(engine: Engine, indices: Indices, before: Exclusions, after: Exclusions) -> None:
    """A patient's key is made of attributes that can be excluded, so other exclusions would bring them back."""
    changed = [part for part in map(attributes.public, OF_A_PATIENT) if before.covers(part) != after.covers(part)]
    if changed and Tombstones(engine, indices).extend_to_studies():
        logging.getLogger("dicomseek").warning(
            "Whether %s is excluded changes how patients are told apart. Check those who were removed: "
            "their studies that were indexed then stay out, but others may come in.",
            changed[0].name,
        )
