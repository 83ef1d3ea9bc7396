"""What an administrator has given an index, and its successor has to keep: settings, fields and aliases."""

import logging
from dataclasses import dataclass
from typing import Self

from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.mappings.indices import definition

log = logging.getLogger("dicomseek")

WRITE_BLOCK = "index.blocks.write"
_FIELD_LIMIT = "index.mapping.total_fields.limit"
_REPLICAS = "index.number_of_replicas", "index.auto_expand_replicas"
# The engine's notes about one index, and what our format decides.
_NOT_INHERITED = (
    "index.uuid",
    "index.version.",
    "index.creation_date",
    "index.provided_name",
    "index.history.",
    "index.resize.",
    "index.verified_",
    "index.routing.allocation.initial_recovery.",
    "index.remote_store.",
    "index.blocks.",
    "index.number_of_shards",
    "index.number_of_routing_shards",
    "index.sort.",
    "index.analysis.analyzer.dicom_",
    "index.analysis.filter.dicom_",
    _FIELD_LIMIT,
    *_REPLICAS,
)


@dataclass(frozen=True, slots=True)
class Predecessor:
    settings: Json
    mappings: Json
    aliases: Json

    @classmethod
    def named(cls, engine: Engine, name: str) -> Self:
        found = engine.request("GET", f"/{name}?flat_settings=true")[name]
        return cls(found["settings"], found["mappings"], found["aliases"])

    @property
    def is_write_blocked(self) -> bool:
        return self.settings.get(WRITE_BLOCK) == "true"

    def has(self, shards: int | None, replicas: int | None) -> bool:
        asked = {"index.number_of_shards": shards, "index.number_of_replicas": replicas}
        return all(number in (None, int(self.settings[name])) for name, number in asked.items())

    @property
    def _inherited(self) -> Json:
        kept = {name: value for name, value in self.settings.items() if not name.startswith(_NOT_INHERITED)}
        if kept.get("index.codec") == "best_compression":  # Our choice, which may differ from format to format.
            del kept["index.codec"]
        return kept

    def successor(self, part: str, shards: int | None, replicas: int | None) -> Json:
        """The body of the request that creates it."""
        body = definition(part, shards=shards or int(self.settings["index.number_of_shards"]), replicas=replicas)
        mappings = body["mappings"]
        settings = body["settings"]
        ours = len(mappings["properties"])
        mappings["properties"] = self.mappings["properties"] | mappings["properties"]
        mappings |= {name: self.mappings[name] for name in ("runtime",) if name in self.mappings}
        inherited = self._inherited
        if limit := settings.get(_FIELD_LIMIT):
            added = len(mappings["properties"]) - ours
            inherited[_FIELD_LIMIT] = max(limit + added, int(self.settings.get(_FIELD_LIMIT, 0)))
        if replicas is None:
            del settings["index.auto_expand_replicas"]
            inherited |= {name: self.settings[name] for name in _REPLICAS if name in self.settings}
        return body | {"settings": settings | inherited}

    def hand_over_settings(self, engine: Engine, successor: str, blocked: bool) -> None:
        """Those that have changed since the successor was created."""
        has = Predecessor.named(engine, successor).settings
        for name, value in (self._inherited | {WRITE_BLOCK: "true" if blocked else None}).items():
            if has.get(name) != value:
                try:
                    engine.request("PUT", f"/{successor}/_settings", {name: value})
                except Refused as error:
                    log.warning("%s could not be given the setting %s: %s", successor, name, error.cause)
