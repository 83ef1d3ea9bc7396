"""What makes the studies of an archive hard to find."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import groupby, islice
from typing import NamedTuple

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import MAX_WINDOW, Json, terms
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, VARIANTS, Flag
from dicomseek.mappings.indices import FILES
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.reader import Part, Reader
from dicomseek.query.parsing.keys import split_path
from dicomseek.query.parsing.request import UNIQUE_KEYS
from dicomseek.query.quality import namesakes
from dicomseek.query.translation.clauses import EVERYTHING
from dicomseek.settings.errors import InvalidKey
from dicomseek.sources.locations import path_of
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import (
    AS_TEXT,
    CSA_ENTRIES,
    DEFECTS,
    GUESSED,
    Header,
    attribute_at,
    holds_items,
    items_of,
    note,
    shown_text,
    text_of,
    zone_of,
)
from dicomseek.values.headers.identity import INSTANCE_UID
from dicomseek.values.names.groups import groups_of

_LONGEST_VALUE = 200
_MOST_OFFENDERS = 6
_MOST_NAMED = 20
_AT_ONCE = 10
_BORN = "PatientBirthDate"
_INVALID = {"dates": {"DA", "DT", "TM"}, "numbers": vrs.NUMBERS | {"AS", vrs.US_OR_SS}, "uids": {"UI"}}


class Case(NamedTuple):
    where: str
    """A key that finds it."""
    what: str
    """The offending values."""
    file: str = ""
    """Of an instance."""


class Finding(NamedTuple):
    name: str
    title: str
    unit: str
    cases: Callable[[], Iterator[Case]]
    total: Callable[[], int] | None = None
    """A quicker way than counting the cases."""

    def summary(self, examples: int | None) -> tuple[int, list[Case]]:
        cases = self.cases()
        first = list(islice(cases, examples))
        return self.total() if self.total else len(first) + sum(1 for _ in cases), first


def _text(header: Header, keyword: str) -> str:
    return text_of(header, attributes.named(keyword).key)


def _where(header: Header, level: Level) -> str:
    return f"{UNIQUE_KEYS[level]}={_text(header, UNIQUE_KEYS[level])}"


def _quoted(values: Iterable[str]) -> str:
    return " and ".join(f'"{value[:_LONGEST_VALUE]}"' for value in values)


def _vr_of(flag: str) -> str:
    with suppress(InvalidKey):
        return attributes.named(split_path(flag.partition(":")[2])[-1]).vr
    return ""


def _raises(flag: Flag, wanted: Callable[[str], bool], elements: Header, top: Header, creators: Header) -> bool:
    entries = Entries(Level.INSTANCE)
    entries.add(elements, zone_of(top), creators)
    return any(one.startswith(f"{flag}:") and wanted(one) for one in entries.flags)


def _offenders(header: Header, top: Header, flag: Flag, wanted: Callable[[str], bool]) -> Iterator[str]:
    """The elements that raise a flag, found by indexing each alone."""
    for tag, element in header.items():
        attribute = attribute_at(tag, header)
        vr, value, *_ = element
        if flag is Flag.MENDED and (defects := note(element, DEFECTS)):
            yield from defects if tag == INSTANCE_UID else (f"{attribute.name}: {one}" for one in defects)
        for name, entry in (note(element, CSA_ENTRIES) or {}).items():
            if _raises(flag, wanted, {tag: [vr, "", {CSA_ENTRIES: {name: entry}}]}, top, {}):
                yield f"{attributes.csa(name).name} {_quoted([str(shown_text(entry))])}"
        if holds_items(attribute, element):
            yield from (found for item in items_of(element) for found in _offenders(item, top, flag, wanted))
        elif _raises(
            flag, wanted, {tag: [vr, value, {one: note(element, one) for one in (GUESSED, AS_TEXT)}]}, top, header
        ):
            read_as = f" (read as {note(element, GUESSED)})" if flag is Flag.GUESSED else ""
            yield f"{attribute.name} {_quoted([str(value)])}{read_as}"


class Quality:
    def __init__(self, reader: Reader, fuzzy_level: int) -> None:
        self._reader = reader
        self._fuzzy_level = fuzzy_level

    def findings(self) -> list[Finding]:
        def invalid(kind: str) -> Callable[[str], bool]:
            return lambda flag: next((name for name, its in _INVALID.items() if _vr_of(flag) in its), "other") == kind

        return [
            self._flagged("wild-cards", "IDs, names and accession numbers with * or ?", Level.STUDY, Flag.WILD_CARD),
            self._flagged("invalid-dates", "Invalid dates and times", Level.INSTANCE, Flag.INVALID, invalid("dates")),
            self._flagged(
                "invalid-numbers", "Invalid numbers and ages", Level.INSTANCE, Flag.INVALID, invalid("numbers")
            ),
            self._flagged("invalid-uids", "Invalid UIDs", Level.INSTANCE, Flag.INVALID, invalid("uids")),
            self._flagged("invalid-other", "Other invalid values", Level.INSTANCE, Flag.INVALID, invalid("other")),
            self._flagged(
                "mended", "Damage that was passed over, and values that were guessed", Level.INSTANCE, Flag.MENDED
            ),
            self._flagged("character-sets", "Undeclared or wrong character sets", Level.INSTANCE, Flag.GUESSED),
            Finding(
                "disagreeing", "Instances of one study that disagree", "study", partial(self._differing, Level.STUDY)
            ),
            Finding("reused-uids", "Series and instance UIDs used more than once", "UID", self._reused_uids),
            Finding("differing-copies", "Copies of an instance that differ", "instance", self._differing_copies),
            Finding(
                "shared-ids",
                "One PatientID with several names or birth dates",
                "patient",
                partial(self._differing, Level.PATIENT, ("PatientName", "PatientBirthDate")),
            ),
            Finding(
                "split-patients", "One birth date and a close name under several IDs", "person", self._split_patients
            ),
        ]

    @cached_property
    def _flags(self) -> dict[Level, list[str]]:
        levels = Level.PATIENT, Level.STUDY, Level.INSTANCE
        buckets = (self._reader.buckets(level, EVERYTHING, [FLAGS]) for level in levels)
        return {level: [bucket["key"][FLAGS] for bucket in its] for level, its in zip(levels, buckets, strict=True)}

    def _with_flag(self, level: Level, flag: Flag, wanted: Callable[[str], bool]) -> Json:
        return terms(FLAGS, [one for one in self._flags[level] if one.startswith(f"{flag}:") and wanted(one)])

    def _entities(self, level: Level, query: Json) -> Iterator[Entity]:
        body = {"query": query, "_source": [HEADER, VARIANTS, "origin"], "sort": [KEYS[level]]}
        size = self._reader.page_size(level, query, 100)
        return map(Entity, self._reader.scan(level, body, size))

    def _files_of(self, entities: list[Entity]) -> list[str]:
        """The file that each instance was read from. Other entities have none."""
        keys = [file for entity in entities for _, _, file, _ in [entity.source.get("origin", [""] * 4)]]
        records = self._reader.get(FILES, list(filter(None, keys)), ["location"])
        return [path_of(records[key]["_source"]["location"]) if key in records else "" for key in keys]

    def _flagged(
        self, name: str, title: str, level: Level, flag: Flag, wanted: Callable[[str], bool] = bool
    ) -> Finding:
        def cases() -> Iterator[Case]:
            for some in batches(self._entities(level, self._with_flag(level, flag, wanted)), _AT_ONCE):
                for entity, file in zip(some, self._files_of(some), strict=True):
                    found = (one for header in entity.variants for one in _offenders(header, header, flag, wanted))
                    what = "; ".join(islice(dict.fromkeys(found), _MOST_OFFENDERS))
                    yield Case(_where(entity.variants[0], level), what, file)

        return Finding(
            name,
            title,
            level.label,
            cases,
            lambda: self._reader.count(level, self._with_flag(level, flag, wanted)),
        )

    def _differing(self, level: Level, keywords: tuple[str, ...] = ()) -> Iterator[Case]:
        def compared(header: Header, tag: str) -> str:
            vr, value, *_ = header.get(tag, ["", ""])
            text = str(value) if vr == "SQ" else text_of(header, tag)
            return "=".join(groups_of(text)) if attributes.public(tag).vr == "PN" else text

        query = self._with_flag(level, Flag.DISAGREE, lambda flag: not keywords or flag.partition(":")[2] in keywords)
        for entity in self._entities(level, query):
            tags = [attributes.named(one).key for one in keywords] or sorted(
                {tag for one in entity.variants for tag in one}
            )
            values = {tag: dict.fromkeys(compared(header, tag) for header in entity.variants) for tag in tags}
            if keywords:  # A missing name is not another name.
                values = {tag: dict.fromkeys(filter(None, its)) for tag, its in values.items()}
            if what := [
                f"{attributes.public(tag).name} {_quoted(islice(its, 5))}"
                for tag, its in values.items()
                if len(its) > 1
            ]:
                yield Case(_where(entity.variants[0], level), "; ".join(what))

    def _repeated(self, part: Part, fields: list[str]) -> Iterator[Json]:
        """Each combination of values that more than one document has."""
        buckets = self._reader.buckets(part, EVERYTHING, fields, size=MAX_WINDOW)
        return (bucket for bucket in buckets if bucket["doc_count"] > 1)

    def _reused_uids(self) -> Iterator[Case]:
        for level, above in ((Level.SERIES, "studies"), (Level.INSTANCE, "series")):
            for bucket in self._repeated(level, [keyword := UNIQUE_KEYS[level]]):
                yield Case(f"{keyword}={bucket['key'][keyword]}", f"in {bucket['doc_count']} {above}")

    def _differing_copies(self) -> Iterator[Case]:
        for buckets in batches(self._repeated(FILES, ["instance_key"])):
            copies: dict[str, dict[str, str]] = {bucket["key"]["instance_key"]: {} for bucket in buckets}
            for hit in self._reader.scan(FILES, {"query": terms("instance_key", list(copies))}):
                record = hit["_source"]
                _, content, *_ = record["origin"]
                copies[record["instance_key"]].setdefault(content, record["location"])
            differing = [key for key, contents in copies.items() if len(contents) > 1]
            for key, instance in self._reader.get(Level.INSTANCE, differing, [HEADER]).items():
                yield Case(_where(Entity(instance).variants[0], Level.INSTANCE), _quoted(sorted(copies[key].values())))

    def _split_patients(self) -> Iterator[Case]:
        """Patients come in the order of their birth dates, so only those of one day are held."""
        body = {
            "query": {"exists": {"field": _BORN}},
            "_source": [HEADER, VARIANTS],
            "sort": [_BORN, KEYS[Level.PATIENT]],
        }
        hits = self._reader.scan(Level.PATIENT, body)
        for _, of_one_day in groupby(hits, lambda hit: hit["sort"][0]):
            patients = [Entity(hit).variants[0] for hit in of_one_day]
            names = [groups_of(_text(patient, "PatientName")) for patient in patients]
            for cluster in namesakes.clusters(names, self._fuzzy_level) if patients[1:] else ():
                same = sorted((patients[at] for at in cluster), key=lambda one: _text(one, "PatientID"))[:_MOST_NAMED]
                ids, spellings = ([_text(one, keyword) for one in same] for keyword in ("PatientID", "PatientName"))
                what = (
                    f"born {_text(same[0], _BORN)}, PatientID {_quoted(ids)}, named {_quoted(dict.fromkeys(spellings))}"
                )
                yield Case(f"PatientName={spellings[0]}", what)
