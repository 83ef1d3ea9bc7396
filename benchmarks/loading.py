"""Filling one level's index straight from generated headers, with the indexer's own documents but no files."""

import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

from dicomseek.backend import Backend
from dicomseek.engine import bulk
from dicomseek.engine.bulk import batches
from dicomseek.indexer.documents.rollup import rollup_of
from dicomseek.indexer.documents.shares import Share
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import digest, patient_key


def rollup_action(level: Level, header: Header, study: str) -> bytes:
    keys = patient_key(header), digest(study), digest(study, "1")
    document = rollup_of(level, [Share(keys, header, 50, 25_000_000, ["1.2.840.10008.5.1.4.1.1.2"])])
    return bulk.action("index", keys[level], document)


def load(backend: Backend, level: Level, groups: Iterable[list[bytes]]) -> None:
    engine = backend.engine.with_patience(300)
    index = backend.indices[level]
    with ThreadPoolExecutor(1) as writer:
        previous = None
        for actions in groups:
            if previous:
                previous.result()
            previous = writer.submit(bulk.write, engine, index, actions)
        previous.result()
    engine.refresh(index)


def start_afresh(backend: Backend) -> None:
    backend.drop()
    backend.prepare()


def load_patients(backend: Backend, names: list[str]) -> None:
    start_afresh(backend)
    headers = ({"00100010": ["PN", name], "00100020": ["LO", str(number)]} for number, name in enumerate(names))
    load(backend, Level.PATIENT, batches((rollup_action(Level.PATIENT, header, "") for header in headers), 2000))


def wait_for_merges(backend: Backend) -> None:
    """They would compete with the searches that are measured."""
    target = f"/{backend.indices.name}-*/_stats/merge"
    while backend.engine.request("GET", target)["_all"]["total"]["merges"]["current"]:
        time.sleep(1)
    backend.engine.refresh(*(backend.indices[level] for level in Level))
