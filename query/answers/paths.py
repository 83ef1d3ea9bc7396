"""The files in which the instances of the matches lie."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from dicomseek.engine.queries import terms
from dicomseek.mappings.fields import PATIENT_KEY
from dicomseek.mappings.indices import FILES
from dicomseek.query.execution.entities import Entity, scopes_of
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.sorting import engine_sort
from dicomseek.sources.locations import path_of
from dicomseek.values.dictionary.levels import Level


def paths_of(reader: Reader, level: Level, page: list[Entity], *, by_patient: bool) -> Iterator[str]:
    """The path of every file of every instance of these matches.

    With `by_patient`, a copy is left out if it names another patient than the instance now does.
    """
    if level is Level.INSTANCE:
        patients = {instance.key: instance.keys(Level.PATIENT)[0] for instance in page}
        yield from _paths_of_instances(reader, patients, by_patient)
        return
    wanted = {"sort": engine_sort((), Level.INSTANCE), "_source": False, "docvalue_fields": [PATIENT_KEY]}
    for scope in scopes_of(level, page):
        for hits in reader.pages(Level.INSTANCE, {"query": scope.query} | wanted):
            patients = {hit["_id"]: hit["fields"][PATIENT_KEY][0] for hit in hits}
            yield from _paths_of_instances(reader, patients, by_patient or bool(scope.only_patients))


def _paths_of_instances(reader: Reader, patients: dict[str, str], by_patient: bool) -> Iterator[str]:
    """`patients` has the key of each instance's patient, by the key of the instance."""
    if not patients:
        return
    paths_by_key: defaultdict[str, list[str]] = defaultdict(list)
    for hit in reader.scan(FILES, {"query": terms("instance_key", list(patients))}):
        record = hit["_source"]
        key = record["instance_key"]
        if not by_patient or record.get(PATIENT_KEY) in (None, patients[key]):
            paths_by_key[key].append(path_of(record["location"]))
    paths = (path for key in patients for path in sorted(paths_by_key[key]))
    # A JSON file holds many instances, and is given once for those that follow each other.
    yield from (path for path, _ in groupby(paths))
