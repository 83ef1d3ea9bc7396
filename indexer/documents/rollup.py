"""The document of a series, study or patient, from what its instances share."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

import orjson
import xxhash

from dicomseek.engine.queries import Json
from dicomseek.indexer.documents import lifting
from dicomseek.indexer.documents.fragments import is_shared
from dicomseek.indexer.documents.instance import order_of
from dicomseek.mappings import fields
from dicomseek.mappings import variants as stored_variants
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import PATIENT_KEY, SERIES_KEY, STUDY_KEY
from dicomseek.mappings.lifted import Lifted, attribute_of
from dicomseek.mappings.views import View
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import derived
from dicomseek.values.headers.borrowing import BORROWED, without_loans
from dicomseek.values.headers.header import Header, split_values, text_of, zone_of
from dicomseek.values.stacks import layout
from dicomseek.values.stacks.gaps import gaps_in_a_header, slice_gaps

_MODALITY = "00080060"
_MODALITIES_IN_STUDY = "00080061"
_SOP_CLASSES_IN_STUDY = "00080062"
_PATIENT_RELATED_STUDIES = "00201200"
_PATIENT_RELATED_SERIES = "00201202"
_PATIENT_RELATED_INSTANCES = "00201204"
_STUDY_RELATED_SERIES = "00201206"
_STUDY_RELATED_INSTANCES = "00201208"
_SERIES_RELATED_INSTANCES = "00201209"
_LONGEST_REMEMBERED = 256


class Share(NamedTuple):
    """The instances of one series that agree on every attribute of the series and above."""

    keys: tuple[str, str, str]
    header: Header
    instances: int
    size: int
    sop_classes: list[str]
    lifted: Lifted | None = None
    """The lifted values of the whole series. None in format 1, and while a run is still writing the series."""
    checksum: int | None = None
    """The sum of the instances' checksums, by which `check` tells that a rollup is current. None before format 3."""
    hidden_in: tuple[View, ...] = ()
    """The views for which other shares count instead, if the series has rejected instances."""


def shared_part(header: Header, level: Level) -> Header:
    """The elements that an entity of this level takes from an instance."""
    return {tag: element for tag, element in header.items() if is_shared(tag, level)}


def distinct_values(headers: Iterable[Header], tag: str) -> list[str]:
    values: set[str] = set()
    for header in headers:
        values.update(split_values(text_of(header, tag), "CS"))
    values.discard("")
    return sorted(values)


def rollups_in_each_view(level: Level, shares: list[Share]) -> dict[View, Json]:
    """The documents of one entity, each under the first view that it is in. Without rejected instances it has one."""
    if not any(share.hidden_in for share in shares):
        return {View.USUAL: rollup_of(level, shares)} if shares else {}
    # Each view adds to the one before it, so two with the same number of instances have the same ones.
    views_by_count: defaultdict[int, list[View]] = defaultdict(list)
    for view in View:
        views_by_count[sum(share.instances for share in shares if view not in share.hidden_in)].append(view)
    views_by_count.pop(0, None)
    rollups = {}
    for views in views_by_count.values():
        first = views[0]
        rollups[first] = rollup_of(level, [share for share in shares if first not in share.hidden_in])
        if hidden_in := [view for view in View if view not in views]:
            rollups[first][fields.HIDDEN_IN] = hidden_in
    return rollups


def rollup_of(level: Level, shares: list[Share]) -> Json:
    """The document of one entity. It does not depend on the order of the shares."""
    counts: Counter[bytes] = Counter()
    for share in shares:
        counts[orjson.dumps(shared_part(share.header, level), option=orjson.OPT_SORT_KEYS)] += share.instances
    ranked = _most_frequent_first(counts)
    variants: list[Header] = [orjson.loads(variant) for variant in ranked]
    patients = sorted({share.keys[Level.PATIENT] for share in shares})
    studies = sorted({share.keys[Level.STUDY] for share in shares})
    series = sorted({share.keys[Level.SERIES] for share in shares})
    instances = counts.total()
    size = sum(share.size for share in shares)

    lifted = None
    level_fields: Json
    if level is Level.PATIENT:
        computed = _counts(
            {
                _PATIENT_RELATED_STUDIES: len(studies),
                _PATIENT_RELATED_SERIES: len(series),
                _PATIENT_RELATED_INSTANCES: instances,
            }
        )
        level_fields = {}
    elif level is Level.STUDY:
        modalities = distinct_values((share.header for share in shares), _MODALITY)
        computed = _counts({_STUDY_RELATED_SERIES: len(series), _STUDY_RELATED_INSTANCES: instances})
        computed[_MODALITIES_IN_STUDY] = ["CS", "\\".join(modalities)]
        computed[_SOP_CLASSES_IN_STUDY] = ["UI", "\\".join(_sop_classes_of(shares))]
        level_fields = {STUDY_KEY: studies[0], "size": size} | _below_a_study(shares)
    else:
        computed = _counts({_SERIES_RELATED_INSTANCES: instances})
        holds: Json = {"instances": instances, "sop_classes": _sop_classes_of(shares)}
        level_fields = {STUDY_KEY: studies[0], "size": size, SERIES_KEY: series[0], "holds": holds}
        lifted = shares[0].lifted
        if lifted:
            level_fields |= _below_a_series(lifted)
        gaps = slice_gaps(layout.unpacked(lifted.slices)) if lifted and lifted.slices else None
        if gaps is not None:
            variants = [variant | gaps_in_a_header(gaps) for variant in variants]
            level_fields[attributes.SLICE_GAPS.keyword] = gaps

    checksums = _checksums_by_patient(shares)
    if checksums:
        level_fields[fields.CHECKSUM] = sum(checksums.values())
        if level is Level.SERIES:
            holds["checksums"] = checksums

    stored = stored_variants.pack(
        [(header | computed, counts[key]) for header, key in zip(variants, ranked, strict=True)]
    )
    searchable = _searchable(level, variants, computed, lifted)
    if len(patients) > 1:
        searchable[fields.FLAGS].append(fields.MIXED)
    return searchable | stored | level_fields | {PATIENT_KEY: patients}


def _most_frequent_first(counts: Counter[bytes]) -> list[bytes]:
    """The variants in order. Those that differ only in what they borrow count together, as their files agree."""
    if len(counts) == 1:
        return list(counts)
    stated = {variant: orjson.dumps(without_loans(orjson.loads(variant))) for variant in counts}
    totals: Counter[bytes] = Counter()
    for variant, count in counts.items():
        totals[stated[variant]] += count

    def rank(variant: bytes) -> tuple[int, int, int, bytes]:
        return -totals[stated[variant]], xxhash.xxh3_64_intdigest(stated[variant]), -counts[variant], variant

    return sorted(counts, key=rank)


def _checksums_by_patient(shares: list[Share]) -> dict[str, int]:
    """Empty unless every share has one."""
    sums: defaultdict[str, int] = defaultdict(int)
    for share in shares:
        if share.checksum is None:
            return {}
        sums[share.keys[Level.PATIENT]] += share.checksum
    return dict(sorted(sums.items()))


def _sop_classes_of(shares: list[Share]) -> list[str]:
    uids: set[str] = set()
    for share in shares:
        uids.update(share.sop_classes)
    return sorted(uids)


def _below_a_series(lifted: Lifted) -> Json:
    """The fields in which a series stores its lifted values, and holds the text and the planes of its instances."""
    return lifting.words_below([lifted]) | lifting.planes_of(lifted) | {fields.LIFTED: lifted.packed().decode()}


def _below_a_study(shares: list[Share]) -> Json:
    """The fields in which a study holds the values and the text below it. Empty if any series lacks lifted values."""
    variants: defaultdict[str, list[Header]] = defaultdict(list)
    lifted: dict[str, Lifted] = {}
    for share in shares:
        if not share.lifted:
            return {}
        variants[share.keys[Level.SERIES]].append(share.header)
        lifted[share.keys[Level.SERIES]] = share.lifted
    are_few = len(lifted) <= lifting.MOST_SERIES
    series = []
    if are_few:
        series = [lifting.series_in_a_study(variants[key], lifted[key]) for key in sorted(lifted)]
    return lifting.words_below(list(lifted.values()), has_values=are_few) | {fields.SERIES: series}


def _counts(counts: dict[str, int]) -> Header:
    return {tag: ["IS", str(count)] for tag, count in counts.items()}


@lru_cache(maxsize=8192)
def _entries_of(with_suffixes: bool, tag: str, vr: str, value: str, zone: tzinfo | None) -> Entries:
    """The entries of one element. They are cached, since neighbouring entities share most of their values."""
    entries = Entries(Level.STUDY if with_suffixes else Level.SERIES)
    entries.add({tag: [vr, value]}, zone, {})
    return entries


def _searchable(level: Level, variants: list[Header], computed: Header, lifted: Lifted | None) -> dict[str, Any]:
    """The searchable part of a patient's, study's or series' document: the values of every variant."""
    entries = Entries(level)
    first, *others = map(without_loans, variants)
    zone = zone_of(first)
    for tag, element in (first | computed).items():
        vr, value, *notes = element
        if isinstance(value, str) and not notes and len(value) <= _LONGEST_REMEMBERED:
            entries.update(_entries_of(level in fields.SUFFIX_LEVELS, tag, vr, value, zone))
        else:
            entries.add({tag: element}, zone, {})
    for variant in others:
        differing = [tag for tag in first | variant if variant.get(tag) != first.get(tag)]
        if attributes.TIMEZONE in differing:  # Another zone gives the same DT another meaning.
            elements = variant
        else:
            elements = {tag: variant[tag] for tag in differing if tag in variant}
        entries.add(elements, zone_of(variant), {})
        for tag in differing:
            entries.flag(fields.place(attributes.public(tag)), fields.Flag.DISAGREE)
    _add_loans(entries, variants)
    if lifted:
        lifting.add_lifted(entries, lifted, zone)
    age = None
    if level is not Level.PATIENT:
        age = _add_ages(entries, variants)

    document = entries.field_values()
    if age is not None:
        document[fields.AGE] = int(age)
    document[fields.TERMS] = list(entries.terms)
    document[fields.FLAGS] = list(entries.flags)
    document[fields.TEXT] = "\n".join(dict.fromkeys(entries.text))
    document[fields.ORDER] = order_of(first)
    return document


def _add_loans(entries: Entries, variants: list[Header]) -> None:
    """Adds what the entity's own attributes borrow in each variant."""
    tags = {tag for variant in variants for tag in variant if tag.startswith(BORROWED)}
    for tag in sorted(tags):
        distinct = {str(variant.get(tag)): variant.get(tag) for variant in variants}
        for element in filter(None, distinct.values()):
            entries.add_shared_loans({tag: element})
        if len(distinct) > 1:
            entries.flag(fields.place(attribute_of(tag)), fields.Flag.LOANS_DIFFER)


def _add_ages(entries: Entries, variants: list[Header]) -> float | None:
    """Adds the AgeAtStudy of each variant, and returns that of the most frequent one in years."""
    ages = [derived.years_at_study(variant) for variant in variants]
    for variant in variants:
        entries.add_age(variant)
    if len(set(ages)) > 1:
        entries.flag(fields.place(attributes.AGE_AT_STUDY), fields.Flag.DISAGREE)
    return ages[0]
