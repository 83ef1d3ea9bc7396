"""The document of a series, study or patient, from what its instances share."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import orjson
import xxhash

from dicomseek.engine.queries import Json
from dicomseek.indexer.documents import forms, nesting
from dicomseek.indexer.documents.forms import Forms
from dicomseek.indexer.documents.instance import order_of
from dicomseek.indexer.documents.nesting import Nested
from dicomseek.indexer.documents.shares import MODALITIES_HELD, Share, StoredSeries, modalities_of, shared_part
from dicomseek.mappings import fields
from dicomseek.mappings import variants as stored_variants
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import PATIENT_KEY, SERIES_KEY, STUDY_KEY, Flag
from dicomseek.mappings.lifted import Lifted
from dicomseek.mappings.views import View
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import derived
from dicomseek.values.headers.borrowing import BORROWED, without_loans
from dicomseek.values.headers.header import Header, zone_of
from dicomseek.values.stacks import layout
from dicomseek.values.stacks.gaps import gaps_in_a_header, slice_gaps

_MODALITIES_IN_STUDY = "00080061"
_SOP_CLASSES_IN_STUDY = "00080062"
_PATIENT_RELATED_STUDIES = "00201200"
_PATIENT_RELATED_SERIES = "00201202"
_PATIENT_RELATED_INSTANCES = "00201204"
_STUDY_RELATED_SERIES = "00201206"
_STUDY_RELATED_INSTANCES = "00201208"
_SERIES_RELATED_INSTANCES = "00201209"


def rollups_in_each_view(level: Level, shares: list[Share], modalities: str | None = None) -> dict[View, Json]:
    """The documents of one entity, each under the first view that it is in. Without rejected instances it has one."""
    if not any(share.hidden_in for share in shares):
        return {View.USUAL: rollup_of(level, shares, modalities)} if shares else {}
    # Each view adds to the one before it, so two with the same number of instances have the same ones.
    views_by_count: defaultdict[int, list[View]] = defaultdict(list)
    for view in View:
        views_by_count[sum(share.instances for share in shares if view not in share.hidden_in)].append(view)
    views_by_count.pop(0, None)
    rollups = {}
    for views in views_by_count.values():
        first = views[0]
        rollups[first] = rollup_of(level, [share for share in shares if first not in share.hidden_in], modalities)
        if hidden_in := [view for view in View if view not in views]:
            rollups[first][fields.HIDDEN_IN] = hidden_in
    return rollups


def rollup_of(level: Level, shares: list[Share], modalities: str | None = None) -> Json:
    """The document of one entity. It does not depend on the order of the shares.

    `modalities` is the ModalitiesInStudy that a series is to hold.
    """
    variants, counts = _variants_of(shares, level)
    patients = sorted({share.keys[Level.PATIENT] for share in shares})
    _, study, series = shares[0].keys
    computed = _computed(level, shares)
    size = sum(share.size for share in shares)
    checksums = _checksums_by_patient(shares)

    further: list[Forms] = []
    level_fields: Json
    if level is Level.PATIENT:
        level_fields = _below_a_patient(shares)
    elif level is Level.STUDY:
        level_fields = {STUDY_KEY: study, "size": size} | _below_a_study(shares)
    else:
        holds: Json = {"instances": sum(counts), "sop_classes": _sop_classes_of(shares)}
        if checksums:
            holds["checksums"] = checksums
        level_fields = {STUDY_KEY: study, "size": size, SERIES_KEY: series, "holds": holds}
        lifted = None
        if below := shares[0].below:
            lifted = below.lifted
            level_fields |= _below_a_series(lifted, is_format_2=not checksums)
            further.append(below.forms(zone_of(variants[0])))
        if modalities is not None:
            holds[MODALITIES_HELD] = modalities
            if lifted and len(modalities) <= fields.LONGEST_VALUE:
                level_fields[fields.HOLDS_LIFTED].append(fields.STUDY_MODALITIES)
                further.append(forms.of_element(level, _MODALITIES_IN_STUDY, ["CS", modalities], None))
        gaps = slice_gaps(layout.unpacked(lifted.slices)) if lifted and lifted.slices else None
        if gaps is not None:
            variants = [variant | gaps_in_a_header(gaps) for variant in variants]
            level_fields[attributes.SLICE_GAPS.keyword] = gaps
    if checksums:
        level_fields[fields.CHECKSUM] = sum(checksums.values())

    document = _searchable(level, variants, computed, further)
    if len(patients) > 1:
        document[fields.FLAGS].append(fields.MIXED)
    document |= stored_variants.pack([(header | computed, n) for header, n in zip(variants, counts, strict=True)])
    document |= level_fields
    document[PATIENT_KEY] = patients
    return document


def _variants_of(shares: list[Share], level: Level) -> tuple[list[Header], list[int]]:
    """The different headers that the shares give an entity, the most frequent first, and the instances of each."""
    counts: Counter[bytes] = Counter()
    for share in shares:
        counts[orjson.dumps(shared_part(share.header, level), option=orjson.OPT_SORT_KEYS)] += share.instances
    ranked = _most_frequent_first(counts)
    return [orjson.loads(variant) for variant in ranked], [counts[variant] for variant in ranked]


def _computed(level: Level, shares: list[Share]) -> Header:
    instances = sum(share.instances for share in shares)
    if level is Level.SERIES:
        return _counts({_SERIES_RELATED_INSTANCES: instances})
    series = len({share.keys[Level.SERIES] for share in shares})
    if level is Level.PATIENT:
        studies = len({share.keys[Level.STUDY] for share in shares})
        return _counts(
            {_PATIENT_RELATED_STUDIES: studies, _PATIENT_RELATED_SERIES: series, _PATIENT_RELATED_INSTANCES: instances}
        )
    computed = _counts({_STUDY_RELATED_SERIES: series, _STUDY_RELATED_INSTANCES: instances})
    computed[_MODALITIES_IN_STUDY] = ["CS", modalities_of(shares)]
    computed[_SOP_CLASSES_IN_STUDY] = ["UI", "\\".join(_sop_classes_of(shares))]
    return computed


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


def _below_a_series(lifted: Lifted, *, is_format_2: bool) -> Json:
    """The fields in which a series stores its lifted values, and holds the text and the planes of its instances."""
    stored = lifted.spelt_out() if is_format_2 else lifted
    return nesting.words_below([lifted]) | nesting.planes_of(lifted) | {fields.LIFTED: stored.packed().decode()}


def _stored_series(shares: Iterable[Share]) -> list[StoredSeries]:
    """The series of these shares, in the order of their keys. Empty if any lacks its lifted values."""
    by_key = {}
    for share in shares:
        if not share.stored or not share.below:
            return []
        by_key[share.keys[Level.SERIES]] = share.stored
    return [by_key[key] for key in sorted(by_key)]


def _below_a_study(shares: list[Share]) -> Json:
    """The fields in which a study holds the values and the text below it."""
    series = _stored_series(shares)
    if not series:
        return {}
    entries = None
    if len(series) <= nesting.MOST_SERIES:
        entries = nesting.stored_entries([stored.entry for stored in series if stored.entry])
    lifted = [stored.below.lifted for stored in series if stored.below]
    return nesting.words_below(lifted, has_values=entries is not None) | {fields.SERIES: entries or []}


def _below_a_patient(shares: list[Share]) -> Json:
    """The fields in which a patient holds the values below: an entry for each series, with the values of its study.

    A series that also holds another patient's instances has lifted the values of those, and so cannot be used.
    """
    series = _stored_series(shares)
    if not series or len(series) > nesting.MOST_SERIES or any(stored.has_several_patients for stored in series):
        return {}
    by_study: defaultdict[str, list[Share]] = defaultdict(list)
    for share in shares:
        by_study[share.keys[Level.STUDY]].append(share)
    nested = []
    for _, of_a_study in sorted(by_study.items()):
        variants, _ = _variants_of(of_a_study, Level.STUDY)
        computed = _computed(Level.STUDY, of_a_study)
        of_attributes = nesting.forms_at(Level.STUDY, [variant | computed for variant in variants])
        of_the_study = Nested.of([*of_attributes, *_of_ages(variants)[0]])
        nested += [stored.entry.plus(of_the_study) for stored in _stored_series(of_a_study) if stored.entry]
    entries = nesting.stored_entries(nested)
    return {fields.HOLDS_LIFTED: [fields.LIFTED_VALUES], fields.SERIES: entries} if entries else {}


def _counts(counts: dict[str, int]) -> Header:
    return {tag: ["IS", str(count)] for tag, count in counts.items()}


def _searchable(level: Level, variants: list[Header], computed: Header, further: list[Forms]) -> dict[str, Any]:
    """The searchable part of a patient's, study's or series' document: the values of every variant."""
    first, *others = map(without_loans, variants)
    zone = zone_of(first)
    found = [forms.of_element(level, tag, element, zone) for tag, element in (first | computed).items()]
    for variant in others:
        differing = [tag for tag in first | variant if variant.get(tag) != first.get(tag)]
        # Another zone gives the same DT another meaning.
        tags = variant if attributes.TIMEZONE in differing else [tag for tag in differing if tag in variant]
        found += [forms.of_element(level, tag, variant[tag], zone_of(variant)) for tag in tags]
        found += [forms.of_flags(tag, Flag.DISAGREE) for tag in differing]
    found += _of_loans(level, variants)
    found += further
    age = None
    if level is not Level.PATIENT:
        of_ages, age = _of_ages(variants)
        found += of_ages

    document = forms.searchable(found)
    if age is not None:
        document[fields.AGE] = int(age)
    document[fields.ORDER] = order_of(first)
    return document


def _of_loans(level: Level, variants: list[Header]) -> list[Forms]:
    """What the entity's own attributes borrow in each variant."""
    found = []
    for tag in sorted({tag for variant in variants for tag in variant if tag.startswith(BORROWED)}):
        distinct = {str(variant.get(tag)): variant.get(tag) for variant in variants}
        entries = Entries(level)
        for element in filter(None, distinct.values()):
            entries.add_shared_loans({tag: element})
        found.append(forms.forms_of(entries))
        if len(distinct) > 1:
            found.append(forms.of_flags(tag, Flag.LOANS_DIFFER))
    return found


def _of_ages(variants: list[Header]) -> tuple[list[Forms], float | None]:
    """The AgeAtStudy of each variant, and that of the most frequent one in years."""
    ages = [derived.years_at_study(variant) for variant in variants]
    found = [forms.of_age(age) for age in ages if age is not None]
    if len(set(ages)) > 1:
        found.append(forms.of_flags(attributes.AGE_AT_STUDY.key, Flag.DISAGREE))
    return found, ages[0]
