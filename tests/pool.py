"""Archives that are emptied and used again, since creating their six indices costs more than most tests do."""

import time

import orjson

from dicomseek.indexer.upkeep import catalog
from dicomseek.mappings.indices import WORK, Indices, built_by

MOST_DOCUMENTS = 5000
_VERSIONS = ("settings.index.uuid", "settings_version", "aliases_version", "mapping_version")


class Pool:
    """Hands out the names of archives that exist and are empty."""

    def __init__(self, engine, new_name):
        self._engine = engine
        self._new_name = new_name
        self._spare = []
        self._as_created = {}

    def take(self):
        if self._spare:
            return self._spare.pop()
        name = self._new_name()
        catalog.ensure(self._engine, Indices(name), None, None)
        self._as_created[name] = self._structure(name)
        return name

    def give_back(self, name):
        """Empty the archive and keep it. One that emptying would not make as new is dropped."""
        if self._structure(name) == self._as_created[name] and self._delete_documents(name):
            self._forget_what_was_recorded(name)
            self._spare.append(name)
        else:
            catalog.drop(self._engine, Indices(name))

    def close(self):
        catalog.drop_exactly(self._engine, *map(Indices, self._spare))
        self._spare.clear()

    def _structure(self, name):
        """What changes when an index is added or replaced, or its settings, aliases or fields are."""
        wanted = ",".join(f"metadata.indices.*.{version}" for version in _VERSIONS)
        state = self._engine.request("GET", f"/_cluster/state/metadata/{name}-*,{name}@*?filter_path={wanted}")
        indices = state.get("metadata", {}).get("indices", {})
        if work := indices.get(f"{Indices(name)[WORK]}-1"):
            # Its version also counts changes to what the archive records, which can be undone.
            del work["mapping_version"]
            work["fields"] = self._work_mapping(name)["properties"]
        return indices

    def _work_mapping(self, name):
        (index,) = self._engine.request("GET", f"/{Indices(name)[WORK]}-1/_mapping").values()
        return index["mappings"]

    def _delete_documents(self, name):
        """Returns whether it has done so."""
        self._engine.refresh(f"{name}-*")
        body = {"size": MOST_DOCUMENTS, "_source": False, "version": True}
        hits = self._engine.search(f"{name}-*", body)["hits"]["hits"]
        # The engine remembers the version of a deleted document, and the indexer's versions are times in microseconds.
        now = time.time_ns() // 1000
        if len(hits) == MOST_DOCUMENTS or any(hit["_version"] > now for hit in hits):
            return False
        if not hits:
            return True
        lines = [orjson.dumps({"delete": {"_index": hit["_index"], "_id": hit["_id"]}}) + b"\n" for hit in hits]
        return not self._engine.request("POST", "/_bulk?refresh=true&filter_path=errors", b"".join(lines))["errors"]

    def _forget_what_was_recorded(self, name):
        as_new = {"dicomseek": built_by()}
        if self._work_mapping(name)["_meta"] != as_new:
            self._engine.request("PUT", f"/{Indices(name)[WORK]}/_mapping", {"_meta": as_new})
