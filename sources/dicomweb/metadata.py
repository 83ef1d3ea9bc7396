"""The headers of a study's instances, from the highest level at which the server gives them whole."""

import logging
from collections import Counter
from collections.abc import Generator, Iterator
from itertools import chain, islice
from urllib.parse import unquote

from requests import ConnectionError

from dicomseek.settings.errors import UsageError
from dicomseek.sources.containers import json_files
from dicomseek.sources.containers.sequential import Members, Sequential
from dicomseek.sources.dicomweb.connection import ATTEMPTS, TRANSFER_ERRORS, Connection, Refusal, cause_of, path_to
from dicomseek.sources.dicomweb.searches import Searches
from dicomseek.sources.interface import Content, Entry, Unreadable
from dicomseek.sources.load import Limit
from dicomseek.values.codecs import dicom_json
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import text_of
from dicomseek.values.headers.identity import UIDS
from dicomseek.values.headers.limits import TooLarge

log = logging.getLogger("dicomseek")

_NOT_OFFERED = (400, 403, 404, 405, 406, 413, 501)
# A header with fewer attributes is always checked against the instance's own, and of the others the first few are.
_FEW_ATTRIBUTES, _ALWAYS_CHECKED = 60, 3
_HELD_WHILE_CHECKING = 100
_ADDED = ("00080054", "00080056", "00081190", "00083002")

Uids = tuple[str, ...]


class Metadata:
    """It learns, for the whole archive, which levels have no metadata and which have only part of it."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._searches = connection, Searches(connection)
        self._missing, self._thin, self._checks = set[Level](), set[Level](), Counter[Level]()

    def of(self, uids: Uids, is_checked: bool = False) -> Iterator[tuple[Uids, bytes]]:
        """Each instance of a study or a series, with its own UIDs. Only one request is open at a time."""
        if (level := Level(len(uids))) in self._missing:
            yield from chain.from_iterable(map(self.of, self._searched(uids)))
            return
        try:
            first = next(instances := self._given(uids), None)
        except Refusal as refusal:
            if (
                level is Level.INSTANCE
                or refusal.status not in _NOT_OFFERED
                or not (below := self._searched(uids, refusal))
            ):
                raise
            yield from chain.from_iterable(map(self.of, below))
            self._missing.add(level)
            return
        if not first:
            return
        if level in self._thin:
            yield from chain.from_iterable(
                map(self.of, dict.fromkeys(its[: level + 1] for its, _ in chain([first], instances)))
            )
        elif level is Level.INSTANCE or is_checked or self._is_trusted(level, first[1]):
            yield from chain([first], instances)
        else:
            held = [first, *islice(instances, _HELD_WHILE_CHECKING)]
            instances.close()
            self._check(level, *first)
            yield from held if len(held) <= _HELD_WHILE_CHECKING and level not in self._thin else self.of(uids, True)

    def _is_trusted(self, level: Level, text: bytes) -> bool:
        return self._checks[level] >= _ALWAYS_CHECKED and len(_tags_in(text)) >= _FEW_ATTRIBUTES

    def _check(self, level: Level, uids: Uids, text: bytes) -> None:
        """Against the metadata of the instance itself, where the server has that."""
        try:
            own = [tags for _, its in self._given(uids) for tags in _tags_in(its)]
        except Refusal as refusal:
            if refusal.status not in _NOT_OFFERED:
                raise
            own = []
        self._checks[level] += 1
        if not _tags_in(text).issuperset(own) and level not in self._thin:
            self._thin.add(level)
            log.info("The server's %s metadata leaves attributes out, so a lower level is asked.", level.label)

    def _searched(self, uids: Uids, reason: Refusal | None = None) -> list[Uids]:
        """The series of a study, or the instances of a series."""
        tag, path = UIDS[len(uids)], f"{path_to(*uids)}/{Level(len(uids) + 1).plural}"
        try:
            return [(*uids, text_of(one, tag)) for one in self._searches.all_of({}, tag, path)]
        except Refusal as refusal:
            raise reason or refusal from None

    def _given(self, uids: Uids) -> Generator[tuple[Uids, bytes], None, None]:
        with self._connection.get(f"{self._connection.base}{path_to(*uids)}/metadata") as response:
            for _, text in json_files.data_sets(response.raw):
                if not isinstance(text, bytes):
                    raise text
                model = json_files.parsed(text)
                own = dicom_json.from_json(
                    {tag: model[tag] for tag in UIDS if isinstance(model, dict) and tag in model}
                )
                yield (uids[0], *(text_of(own, tag) for tag in UIDS[1:])), text


def _tags_in(text: bytes) -> set[str]:
    """Without what a server may add or leave out as it likes."""
    model = json_files.parsed(text)
    elements = model.items() if isinstance(model, dict) else ()
    return {
        tag.upper()
        for tag, one in elements
        if tag > "00080005" and tag not in _ADDED and isinstance(one, dict) and "Value" in one
    }


class Study(Sequential):
    def __init__(self, metadata: Metadata, study: Entry, limit: Limit) -> None:
        self._metadata, self._study, self._limit = metadata, study, limit

    def members(self) -> Members:
        study, given = self._study, set[Uids]()
        base, _, uid = study.location.rpartition("/studies/")
        for attempt in range(ATTEMPTS):
            try:
                with self._limit.taken():
                    for uids, text in self._metadata.of((unquote(uid),)):
                        if uids not in given:
                            given.add(uids)
                            url = base + path_to(*uids)
                            yield json_files.in_memory(study.member(url, url, content=Content.JSON_DATA_SET), text)
                if len(given) >= max(study.size, 1):
                    return
                cause = (
                    f"the server gave {len(given)} of its {study.size} instances"
                    if given
                    else "the server gave no instance"
                )
            except UsageError:
                raise
            except (*TRANSFER_ERRORS, ValueError) as error:
                # The connection repeats a request that gets no answer; this repeats one whose answer is cut.
                if not isinstance(error, Refusal | TooLarge | ConnectionError) and attempt < ATTEMPTS - 1:
                    continue
                cause = cause_of(error)
            yield Unreadable(study.member("", study.location), cause)
            return
