"""What makes the studies of an archive hard to find."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import groupby, islice
from typing import NamedTuple

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import MAX_WINDOW, Json, terms
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, PATIENT_KEY, REJECTED, VARIANTS, Flag
from dicomseek.mappings.indices import FILES, counts_slice_gaps
from dicomseek.mappings.views import View
from dicomseek.query.answers.unread_reports import LACK_TEXT
from dicomseek.query.execution import links
from dicomseek.query.execution.dangling import Dangling, missing_from
from dicomseek.query.execution.entities import ARE_MIXED, Entity
from dicomseek.query.execution.reader import Part, Reader
from dicomseek.query.parsing.keys import split_path
from dicomseek.query.parsing.request import UNIQUE_KEYS
from dicomseek.query.quality import gaps, namesakes, rejected, reports
from dicomseek.query.quality.offenders import FlagFilter, flags_among, offenders, quoted
from dicomseek.query.translation.clauses import EVERYTHING, either, negated
from dicomseek.settings.errors import InvalidKey
from dicomseek.sources.locations import path_of
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import without_loans
from dicomseek.values.headers.encapsulated import Gap, gap_of
from dicomseek.values.headers.header import (
    Header,
    text_of,
)
from dicomseek.values.headers.identity import SERIES_UID, STUDY_UID, issuer_name, patient_key
from dicomseek.values.headers.rejection import Reason
from dicomseek.values.names.groups import groups_of

_MOST_DIFFERING = 5
_HEADERS_AT_ONCE = 100
_MOST_OFFENDERS = 6
_MOST_NAMED = 20
_AT_ONCE = 10
_REFERENCES_AT_ONCE = 100
MISSING_REFERENCES = "missing-references"
_BORN = "PatientBirthDate"
_OF_IDENTITY = ("PatientID", "IssuerOfPatientID", "PatientName", _BORN)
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
        """The number of cases, and the first few of them."""
        cases = self.cases()
        first = list(islice(cases, examples))
        count = self.total() if self.total else len(first) + sum(1 for _ in cases)
        return count, first


def _text(header: Header, keyword: str) -> str:
    return text_of(header, attributes.named(keyword).key)


def _where(header: Header, level: Level) -> str:
    return f"{UNIQUE_KEYS[level]}={_text(header, UNIQUE_KEYS[level])}"


def _kind_of_invalid_value(flag: str) -> str:
    """One of the names in _INVALID, or "other"."""
    try:
        vr = attributes.named(split_path(flag.partition(":")[2])[-1]).vr
    except InvalidKey:
        return "other"
    for kind, vrs_of_kind in _INVALID.items():
        if vr in vrs_of_kind:
            return kind
    return "other"


def _compared_text(header: Header, tag: str) -> str:
    """The value in the form in which those of two variants are compared."""
    vr, value, *_ = header.get(tag, ["", ""])
    text = str(value) if vr == "SQ" else text_of(header, tag)
    return "=".join(groups_of(text)) if attributes.public(tag).vr == "PN" else text


def _differences(variants: list[Header], keywords: tuple[str, ...]) -> Iterator[str]:
    """A description of each attribute in which the variants differ: of those named, or else of all."""
    if keywords:
        tags = [attributes.named(keyword).key for keyword in keywords]
    else:
        tags = sorted({tag for header in variants for tag in without_loans(header)})
    for tag in tags:
        values = dict.fromkeys(_compared_text(header, tag) for header in variants)
        if keywords:
            values.pop("", None)  # A missing name is not another name.
        if len(values) > 1:
            yield f"{attributes.public(tag).name} {quoted(islice(values, _MOST_DIFFERING))}"


def _of_issuer(patient: Header) -> str:
    """The words that name the issuer of the patient's ID, if it has one."""
    issuer = issuer_name(patient)
    return f" (issued by {quoted([issuer])})" if issuer else ""


def _one_person(patients: list[Header]) -> Case:
    """The case of several patients who seem to be one person."""
    named = sorted(patients, key=lambda patient: _text(patient, "PatientID"))[:_MOST_NAMED]
    ids = " and ".join(quoted([_text(patient, "PatientID")]) + _of_issuer(patient) for patient in named)
    spellings = [_text(patient, "PatientName") for patient in named]
    what = f"born {_text(named[0], _BORN)}, PatientID {ids}, named {quoted(dict.fromkeys(spellings))}"
    return Case(f"PatientName={spellings[0]}", what)


def _described_patient(header: Header) -> str:
    patient_id = quoted([_text(header, "PatientID")])
    return f"PatientID {patient_id}{_of_issuer(header)}, named {quoted([_text(header, 'PatientName')])}"


class Quality:
    """The findings of the report. Each asks the engine only when its cases or its total are wanted."""

    def __init__(self, reader: Reader, fuzzy_level: int) -> None:
        self._reader = reader
        self._with_rejected = reader.in_view(View.ALL)
        self._fuzzy_level = fuzzy_level

    def findings(self) -> list[Finding]:
        def invalid(kind: str) -> FlagFilter:
            return lambda flag: _kind_of_invalid_value(flag) == kind

        findings = [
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
            Finding("odd-reports", "Reports with a malformed item or an unknown unit", "instance", self._odd_reports),
            Finding(
                "disagreeing", "Instances of one study that disagree", "study", partial(self._differing, Level.STUDY)
            ),
            Finding("mixed", "Studies that hold instances of several patients", "study", self._mixed),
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
            Finding(
                "rejected",
                "Instances that a rejection note has withdrawn",
                "instance",
                self._rejected,
                partial(self._with_rejected.count, Level.INSTANCE, rejected.ARE_REJECTED),
            ),
            Finding("unheeded-notes", "Instances that a rejection note names and misses", "instance", self._unheeded),
            *self._slice_gaps(),
            Finding(
                "report-text",
                "PDF and CDA reports whose text is missing, or some of it",
                "instance",
                self._without_text,
                partial(self._reader.count, Level.INSTANCE, LACK_TEXT),
            ),
        ]
        if not links.refusal_of(self._reader):
            title = "References to objects that the archive lacks"
            findings.append(Finding(MISSING_REFERENCES, title, "reference", self._missing, self._count_missing))
        return findings

    @cached_property
    def _flags(self) -> dict[Level, list[str]]:
        """Every flag that some document has, by level."""
        return {
            level: [bucket["key"][FLAGS] for bucket in self._reader.buckets(level, EVERYTHING, [FLAGS])]
            for level in (Level.PATIENT, Level.STUDY, Level.INSTANCE)
        }

    def _with_flag(self, level: Level, flag: Flag, wanted: FlagFilter) -> Json:
        return terms(FLAGS, flags_among(self._flags[level], flag, wanted))

    def _entities(self, level: Level, query: Json) -> Iterator[Entity]:
        body = {"query": query, "_source": [HEADER, VARIANTS, PATIENT_KEY, "origin"], "sort": [KEYS[level]]}
        size = self._reader.page_size(level, query, _HEADERS_AT_ONCE)
        return map(Entity, self._reader.scan(level, body, size))

    def _files_of(self, entities: list[Entity]) -> list[str]:
        """The file that each instance was read from. Other entities have none."""
        keys = []
        for entity in entities:
            _, _, file_key, _ = entity.source.get("origin", ("", "", "", ""))
            keys.append(file_key)
        records = self._reader.get(FILES, list(filter(None, keys)), ["location"])
        return [path_of(records[key]["_source"]["location"]) if key in records else "" for key in keys]

    def _odd_reports(self) -> Iterator[Case]:
        for some in batches(self._entities(Level.INSTANCE, reports.ARE_ODD), _AT_ONCE):
            for entity, file in zip(some, self._files_of(some), strict=True):
                (header,) = entity.variants
                what = "; ".join(islice(dict.fromkeys(reports.oddities_in(header)), _MOST_OFFENDERS))
                yield Case(_where(header, Level.INSTANCE), what, file)

    def _flagged(self, name: str, title: str, level: Level, flag: Flag, wanted: FlagFilter = bool) -> Finding:
        def cases() -> Iterator[Case]:
            for some in batches(self._entities(level, self._with_flag(level, flag, wanted)), _AT_ONCE):
                for entity, file in zip(some, self._files_of(some), strict=True):
                    found = (text for header in entity.variants for text in offenders(header, header, flag, wanted))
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
        """The entities whose instances disagree: in the named attributes, or else in any."""
        query = self._with_flag(level, Flag.DISAGREE, lambda flag: not keywords or flag.partition(":")[2] in keywords)
        for entity in self._entities(level, query):
            if what := "; ".join(_differences(entity.variants, keywords)):
                if level is Level.PATIENT:
                    what += _of_issuer(entity.variants[0])
                yield Case(_where(entity.variants[0], level), what)

    def _slice_gaps(self) -> list[Finding]:
        """The finding, if the index can tell. A count of 0 would say that every series is whole."""
        if not counts_slice_gaps(self._reader.index_format):
            return []

        def cases() -> Iterator[Case]:
            for series in self._entities(Level.SERIES, gaps.HAVE_GAPS):
                yield Case(_where(series.variants[0], Level.SERIES), gaps.described(series.variants[0]))

        total = partial(self._reader.count, Level.SERIES, gaps.HAVE_GAPS)
        return [Finding(gaps.FINDING, "Series with slices missing from a stack", "series", cases, total)]

    def _rejected(self) -> Iterator[Case]:
        body = {"query": rejected.ARE_REJECTED, "_source": [HEADER, "origin", REJECTED], "sort": list(KEYS[1:])}
        size = self._with_rejected.page_size(Level.INSTANCE, rejected.ARE_REJECTED, _HEADERS_AT_ONCE)
        for some in batches(map(Entity, self._with_rejected.scan(Level.INSTANCE, body, size)), _AT_ONCE):
            for entity, file in zip(some, self._files_of(some), strict=True):
                reason = Reason(entity.source[REJECTED])
                yield Case(_where(entity.variants[0], Level.INSTANCE), f"{reason.label} ({reason})", file)

    def _unheeded(self) -> Iterator[Case]:
        for keys in batches(rejected.unheeded(self._reader), _AT_ONCE):
            some = list(map(Entity, self._reader.get(Level.INSTANCE, keys, [HEADER, "origin"]).values()))
            for entity, file in zip(some, self._files_of(some), strict=True):
                header = entity.variants[0]
                what = f"in series {text_of(header, SERIES_UID)} of study {text_of(header, STUDY_UID)}"
                yield Case(_where(header, Level.INSTANCE), what, file)

    def _dangling(self) -> Iterator[Dangling]:
        """The references to what the archive lacks. What a rejection note names is meant to be gone."""
        return missing_from(self._reader, negated(rejected.are_notes()))

    def _count_missing(self) -> int:
        return sum(1 for _ in self._dangling())

    def _missing(self) -> Iterator[Case]:
        for some in batches(self._dangling(), _REFERENCES_AT_ONCE):
            keys = sorted({dangling.referrer.keys.instance for dangling in some})
            referrers = list(map(Entity, self._reader.get(Level.INSTANCE, keys, ["origin"]).values()))
            files = dict(zip((referrer.key for referrer in referrers), self._files_of(referrers), strict=True))
            for dangling in some:
                file = files.get(dangling.referrer.keys.instance, "")
                yield Case(f"SOPInstanceUID={dangling.referrer.uid}", f"refers to {dangling.described_target}", file)

    def _without_text(self) -> Iterator[Case]:
        for some in batches(self._entities(Level.INSTANCE, LACK_TEXT), _AT_ONCE):
            for entity, file in zip(some, self._files_of(some), strict=True):
                gap = gap_of(entity.variants[0]) or Gap.UNREAD
                yield Case(_where(entity.variants[0], Level.INSTANCE), gap.explanation, file)

    def _mixed(self) -> Iterator[Case]:
        # An older format does not flag these studies, but their instances disagree on who the patient is.
        disagreeing = self._with_flag(Level.STUDY, Flag.DISAGREE, lambda flag: flag.partition(":")[2] in _OF_IDENTITY)
        for study in self._entities(Level.STUDY, either([ARE_MIXED, disagreeing])):
            if not study.is_mixed:
                continue
            patients: dict[str, Header] = {}
            for header in study.variants:
                patients.setdefault(patient_key(header), header)
            what = "; ".join(map(_described_patient, islice(patients.values(), _MOST_NAMED)))
            yield Case(_where(study.variants[0], Level.STUDY), what)

    def _repeated(self, part: Part, fields: list[str]) -> Iterator[Json]:
        """Each combination of values that more than one document has."""
        buckets = self._reader.buckets(part, EVERYTHING, fields, size=MAX_WINDOW)
        return (bucket for bucket in buckets if bucket["doc_count"] > 1)

    def _reused_uids(self) -> Iterator[Case]:
        for level, above in ((Level.SERIES, "studies"), (Level.INSTANCE, "series")):
            keyword = UNIQUE_KEYS[level]
            for bucket in self._repeated(level, [keyword]):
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
                yield Case(_where(Entity(instance).variants[0], Level.INSTANCE), quoted(sorted(copies[key].values())))

    def _split_patients(self) -> Iterator[Case]:
        """The people who seem to have several IDs. Patients are read by birth date, so only one day's are held."""
        body = {
            "query": {"exists": {"field": _BORN}},
            "_source": [HEADER, VARIANTS],
            "sort": [_BORN, KEYS[Level.PATIENT]],
        }
        hits = self._reader.scan(Level.PATIENT, body)
        for _, of_one_day in groupby(hits, lambda hit: hit["sort"][0]):
            patients = [Entity(hit).variants[0] for hit in of_one_day]
            if len(patients) < 2:
                continue
            names = [groups_of(_text(patient, "PatientName")) for patient in patients]
            for cluster in namesakes.clusters(names, self._fuzzy_level):
                yield _one_person([patients[position] for position in cluster])
