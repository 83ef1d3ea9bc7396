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
from dicomseek.mappings.fields import KEYS, PATIENT_KEY, STUDY_KEY
from dicomseek.mappings.lifted import Lifted
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import derived
from dicomseek.values.headers.header import Header, split_values, text_of, zone_of

_MODALITY = "00080060"
_LONGEST_REMEMBERED = 256


class Share(NamedTuple):
    """The instances of one series that agree on every attribute of the series and above."""

    keys: tuple[str, str, str]
    header: Header
    instances: int
    size: int
    sop_classes: list[str]
    lifted: Lifted | None = None
    """Of the whole series. None in format 1, and for as long as a run is still writing the series."""


def shared_part(header: Header, level: Level) -> Header:
    return {tag: element for tag, element in header.items() if is_shared(tag, level)}


def distinct_values(headers: Iterable[Header], tag: str) -> list[str]:
    return sorted({value for header in headers for value in split_values(text_of(header, tag), "CS") if value})


def rollup_of(level: Level, shares: list[Share]) -> Json:
    """The document of one entity. It does not depend on the order of the shares."""
    counts: Counter[bytes] = Counter()
    for share in shares:
        counts[orjson.dumps(shared_part(share.header, level), option=orjson.OPT_SORT_KEYS)] += share.instances
    ranked = sorted(counts, key=lambda variant: (-counts[variant], xxhash.xxh3_64_intdigest(variant)))
    variants: list[Header] = [orjson.loads(variant) for variant in ranked]
    patients, studies, series = (sorted({share.keys[above] for share in shares}) for above in range(3))
    instances = counts.total()
    sop_classes = sorted({uid for share in shares for uid in share.sop_classes})
    computed: Header
    if level is Level.PATIENT:
        computed = _counts({"00201200": len(studies), "00201202": len(series), "00201204": instances})
        own: Json = {}
    else:
        own = {STUDY_KEY: studies[0], "size": sum(share.size for share in shares)}
    if level is Level.STUDY:
        computed = _counts({"00201206": len(series), "00201208": instances})
        computed["00080061"] = ["CS", "\\".join(distinct_values((share.header for share in shares), _MODALITY))]
        computed["00080062"] = ["UI", "\\".join(sop_classes)]
    elif level is Level.SERIES:
        computed = _counts({"00201209": instances})
        own |= {KEYS[level]: series[0], "holds": {"instances": instances, "sop_classes": sop_classes}}
    stored = stored_variants.pack(
        [(header | computed, counts[key]) for header, key in zip(variants, ranked, strict=True)]
    )
    lifted = shares[0].lifted if level is Level.SERIES else None
    if lifted:
        own |= lifting.words_below([lifted]) | lifting.planes_of(lifted) | {fields.LIFTED: lifted.packed().decode()}
    elif level is Level.STUDY:
        own |= _below_a_study(shares)
    return _searchable(level, variants, computed, lifted) | stored | own | {PATIENT_KEY: patients}


def _below_a_study(shares: list[Share]) -> Json:
    variants: defaultdict[str, list[Header]] = defaultdict(list)
    lifted: dict[str, Lifted] = {}
    for share in shares:
        if not share.lifted:
            return {}
        variants[share.keys[Level.SERIES]].append(share.header)
        lifted[share.keys[Level.SERIES]] = share.lifted
    are_few = len(lifted) <= lifting.MOST_SERIES
    series = [lifting.series_in_a_study(variants[key], lifted[key]) for key in sorted(lifted)] if are_few else []
    return lifting.words_below(list(lifted.values()), has_values=are_few) | {fields.SERIES: series}


def _counts(counts: dict[str, int]) -> Header:
    return {tag: ["IS", str(count)] for tag, count in counts.items()}


@lru_cache(maxsize=8192)
def _entries_of(with_suffixes: bool, tag: str, vr: str, value: str, zone: tzinfo | None) -> Entries:
    """Most values of a rollup are those of its neighbours too."""
    entries = Entries(Level.STUDY if with_suffixes else Level.SERIES)
    entries.add({tag: [vr, value]}, zone, {})
    return entries


def _searchable(level: Level, variants: list[Header], computed: Header, lifted: Lifted | None) -> dict[str, Any]:
    """The searchable part of a patient's, study's or series' document: the values of every variant."""
    entries = Entries(level)
    first = variants[0]
    zone = zone_of(first)
    for tag, element in (first | computed).items():
        vr, value, *notes = element
        if isinstance(value, str) and not notes and len(value) <= _LONGEST_REMEMBERED:
            entries.update(_entries_of(level in fields.SUFFIX_LEVELS, tag, vr, value, zone))
        else:
            entries.add({tag: element}, zone, {})
    for variant in variants[1:]:
        differing = [tag for tag in first | variant if variant.get(tag) != first.get(tag)]
        # Another zone gives the same DT another meaning.
        own = (
            variant if attributes.TIMEZONE in differing else {tag: variant[tag] for tag in differing if tag in variant}
        )
        entries.add(own, zone_of(variant), {})
        for tag in differing:
            entries.flag(fields.place(attributes.public(tag)), fields.Flag.DISAGREE)
    if lifted:
        lifting.add_lifted(entries, lifted, zone)
    ages = [] if level is Level.PATIENT else list(map(derived.years_at_study, variants))
    for variant in variants if ages else ():
        entries.add_age(variant)
    if len(set(ages)) > 1:
        entries.flag(fields.place(attributes.AGE_AT_STUDY), fields.Flag.DISAGREE)
    age = {fields.AGE: int(ages[0])} if ages and ages[0] is not None else {}
    return (
        entries.field_values()
        | age
        | {
            fields.TERMS: list(entries.terms),
            fields.FLAGS: list(entries.flags),
            fields.TEXT: "\n".join(dict.fromkeys(entries.text)),
            fields.ORDER: order_of(first),
        }
    )
