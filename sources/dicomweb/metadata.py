"""The headers of a study's instances, from the highest level at which the server gives them whole."""

import logging
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import NamedTuple
from urllib.parse import unquote

from requests import ConnectionError

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.capped.interface import Refused
from dicomseek.sources.capped.known import PATIENT_ID
from dicomseek.sources.capped.paging import Pager
from dicomseek.sources.containers import json_files
from dicomseek.sources.containers.sequential import Members, Reached, Sequential
from dicomseek.sources.dicomweb.connection import (
    ATTEMPTS,
    NOT_DICOM_JSON,
    TRANSFER_ERRORS,
    Connection,
    Refusal,
    cause_of,
    path_to,
)
from dicomseek.sources.dicomweb.downloads import downloaded
from dicomseek.sources.dicomweb.omissions import missing_sequence
from dicomseek.sources.dicomweb.searches import Searches
from dicomseek.sources.dicomweb.waiting import StillBusy
from dicomseek.sources.interface import Content, Entry, Unreadable
from dicomseek.sources.load import Limit
from dicomseek.values.codecs import dicom_json
from dicomseek.values.dictionary.attributes import CHARACTER_SET
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import text_of
from dicomseek.values.headers.identity import UIDS
from dicomseek.values.headers.limits import TooLarge

log = logging.getLogger("dicomseek")

_NOT_OFFERED = (400, 403, 404, 405, 406, 413, 501)
# A header with fewer attributes is always checked against the instance's own, and of the others the first few are.
_FEW_ATTRIBUTES = 60
_ALWAYS_CHECKED = 3
_HELD_WHILE_CHECKING = 100
# RetrieveAETitle, InstanceAvailability, RetrieveURL and AvailableTransferSyntaxUID
_ADDED_BY_SERVERS = ("00080054", "00080056", "00081190", "00083002")

Uids = tuple[str, ...]


class Instance(NamedTuple):
    uids: Uids
    text: bytes
    """Its header, as DICOM JSON."""
    patient_id: str
    missing_sequence: str


class Metadata:
    """Fetches headers, and learns for the whole archive which levels have no metadata and which have only part."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._searches = Searches(connection)
        self._missing_levels: set[Level] = set()
        self._thin_levels: set[Level] = set()
        self._checks = Counter[Level]()

    def of(self, uids: Uids, is_checked: bool = False) -> Iterator[Instance]:
        """Yields each instance of a study or a series. Only one request is open at a time."""
        level = Level(len(uids))
        if level in self._missing_levels:
            yield from self._of_each(self._children_of(uids))
            return
        instances = self._fetch(uids)
        try:
            first = next(instances, None)
        except Refusal as refusal:
            if level is Level.INSTANCE or refusal.status not in _NOT_OFFERED:
                raise
            children = self._children_of(uids, refusal)
            first_child = next(children, None)
            if not first_child:
                raise
            yield from self._of_each(chain([first_child], children))
            self._missing_levels.add(level)
            return
        if not first:
            return
        if level in self._thin_levels:
            parts = dict.fromkeys(instance.uids[: level + 1] for instance in chain([first], instances))
            yield from self._of_each(parts)
        elif level is Level.INSTANCE or is_checked or self._is_trusted(level, first):
            yield first
            yield from instances
        else:
            held = [first, *islice(instances, _HELD_WHILE_CHECKING)]
            instances.close()
            self._check(level, first)
            if len(held) <= _HELD_WHILE_CHECKING and level not in self._thin_levels:
                yield from held
            else:
                yield from self.of(uids, is_checked=True)

    def _of_each(self, children: Iterable[Uids]) -> Iterator[Instance]:
        for uids in children:
            yield from self.of(uids)

    def _is_trusted(self, level: Level, instance: Instance) -> bool:
        return self._checks[level] >= _ALWAYS_CHECKED and len(_tags_in(instance.text)) >= _FEW_ATTRIBUTES

    def _check(self, level: Level, instance: Instance) -> None:
        """Marks the level as thin if the instance's own metadata has more, where the server offers that."""
        own_tags: set[str] = set()
        try:
            for whole in self._fetch(instance.uids):
                own_tags |= _tags_in(whole.text)
        except Refusal as refusal:
            if refusal.status not in _NOT_OFFERED:
                raise
        self._checks[level] += 1
        if not _tags_in(instance.text).issuperset(own_tags) and level not in self._thin_levels:
            self._thin_levels.add(level)
            log.info("The server's %s metadata leaves attributes out, so a lower level is asked.", level.label)

    def _children_of(self, uids: Uids, earlier_refusal: Refusal | None = None) -> Iterator[Uids]:
        """Searches for the series of a study, or the instances of a series."""
        tag = UIDS[len(uids)]
        path = f"{path_to(*uids)}/{Level(len(uids) + 1).plural}"
        try:
            for page in Pager().pages(partial(self._searches.page, path, {}), lambda match: text_of(match, tag)):
                for match in page.matches:
                    yield (*uids, text_of(match, tag))
                if page.objection:
                    raise Refused(f"the server does not list all of it: {page.objection}")
        except Refusal as refusal:
            raise earlier_refusal or refusal from None

    def _fetch(self, uids: Uids) -> Generator[Instance, None, None]:
        with self._connection.get(f"{self._connection.base}{path_to(*uids)}/metadata") as response:
            for _, text in json_files.data_sets(response.raw):
                if isinstance(text, TooLarge):
                    raise text
                elements = _elements_in(text)
                header = dicom_json.from_json({tag: elements[tag] for tag in (*UIDS, PATIENT_ID) if tag in elements})
                lower_uids = [text_of(header, tag) for tag in UIDS[1:]]
                yield Instance((uids[0], *lower_uids), text, text_of(header, PATIENT_ID), missing_sequence(elements))


def _elements_in(text: bytes) -> dict[str, object]:
    model = json_files.parsed(text)
    return model if isinstance(model, dict) else {}


def _tags_in(text: bytes) -> set[str]:
    """The tags that have a value, without those that a server may add or leave out as it likes."""
    tags = set()
    for tag, element in _elements_in(text).items():
        has_value = isinstance(element, dict) and "Value" in element
        if has_value and tag > CHARACTER_SET and tag not in _ADDED_BY_SERVERS:
            tags.add(tag.upper())
    return tags


class Study(Sequential):
    """One study of the archive, as a container of its instances' headers."""

    def __init__(self, connection: Connection, metadata: Metadata, study: Entry, limit: Limit) -> None:
        self._connection = connection
        self._metadata = metadata
        self._study = study
        self._limit = limit

    def members(self) -> Members:
        given: set[Uids] = set()
        copies: set[tuple[Uids, str]] = set()
        for _ in range(ATTEMPTS):
            try:
                yield from self._members_not_in(given, copies)
            except UnicodeError:  # JSON can spell half of a surrogate pair, which no URL can hold.
                cause = NOT_DICOM_JSON
            except TRANSFER_ERRORS as error:
                cause = cause_of(error)
                # The connection repeats a request that gets no answer; this repeats one whose answer is cut.
                if isinstance(error, Refused | StillBusy | TooLarge | ConnectionError):
                    break
            else:
                cause = self._shortfall(len(copies))
                break
        if cause:
            yield Unreadable(self._study.member("", self._study.location), cause)

    def _members_not_in(self, given: set[Uids], copies: set[tuple[Uids, str]]) -> Members:
        """Yields the instances that earlier attempts have not given, and adds them to both sets.

        A server that holds an instance under two PatientIDs counts both copies.
        """
        uid = self._study.location.rpartition("/studies/")[2]
        incomplete = []
        with self._limit.taken():
            for instance in self._metadata.of((unquote(uid),)):
                copies.add((instance.uids, instance.patient_id))
                if instance.missing_sequence:
                    incomplete.append(instance)
                elif instance.uids not in given:
                    given.add(instance.uids)
                    yield json_files.in_memory(self._entry_of(instance, Content.JSON_DATA_SET), instance.text)
            # These come last, so that only one request is open at a time.
            for instance in incomplete:
                if instance.uids not in given:
                    given.add(instance.uids)
                    yield from self._from_file(instance)

    def _from_file(self, instance: Instance) -> Members:
        """Yields an instance's file. If that cannot be had, it yields the metadata, and a failure of the study."""
        entry = self._entry_of(instance, Content.FILE)
        with ExitStack() as stack:
            try:
                opened = stack.enter_context(downloaded(self._connection, entry.location))
            except InvalidDicom as error:
                # Under the study's own stamp, the next run would take the file for unchanged.
                in_part = entry._replace(content=Content.JSON_DATA_SET, stamp=f"{entry.stamp} in part")
                yield json_files.in_memory(in_part, instance.text)
                cause = (
                    f"the metadata of its instance {instance.uids[-1]} lacks {instance.missing_sequence}, "
                    f"and the file cannot be retrieved: {error}"
                )
                yield Unreadable(self._study.member("", self._study.location), cause)
            else:
                yield Reached(entry, opened)

    def _entry_of(self, instance: Instance, content: Content) -> Entry:
        url = self._study.location.rpartition("/studies/")[0] + path_to(*instance.uids)
        return self._study.member(url, url, content=content)

    def _shortfall(self, count: int) -> str:
        """The cause of the failure if so many instances are too few, or else an empty string."""
        if count == 0:
            return "the server gave no instance"
        if count < self._study.size:
            return f"the server gave {count} of its {self._study.size} instances"
        return ""
