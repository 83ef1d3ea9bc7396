"""The files in which the instances of the matches lie."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from dicomseek.engine.queries import terms
from dicomseek.mappings.indices import FILES
from dicomseek.query.execution.entities import Scope
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.sorting import engine_sort
from dicomseek.sources.locations import path_of
from dicomseek.values.dictionary.levels import Level


def paths_of(reader: Reader, scope: Scope) -> Iterator[str]:
    """The path of every file of every instance of these entities."""
    if scope.level is Level.INSTANCE:
        yield from _paths_of_instances(reader, scope.keys)
        return
    body = {"query": scope.query, "sort": engine_sort((), Level.INSTANCE), "_source": False}
    for hits in reader.pages(Level.INSTANCE, body):
        yield from _paths_of_instances(reader, [hit["_id"] for hit in hits])


def _paths_of_instances(reader: Reader, keys: list[str]) -> Iterator[str]:
    paths_by_key: defaultdict[str, list[str]] = defaultdict(list)
    for hit in reader.scan(FILES, {"query": terms("instance_key", keys)}):
        record = hit["_source"]
        paths_by_key[record["instance_key"]].append(path_of(record["location"]))
    paths = (path for key in keys for path in sorted(paths_by_key[key]))
    # A JSON file holds many instances, and is given once for those that follow each other.
    return (path for path, _ in groupby(paths))
