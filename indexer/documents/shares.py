"""Shares: the instances of a series that agree with each other. Every rollup is computed from those."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.indexer.documents.fragments import SOP_CLASS, is_shared
from dicomseek.indexer.documents.nesting import Below, Nested, nested_entry
from dicomseek.mappings import variants as stored_variants
from dicomseek.mappings.fields import HEADER, HIDDEN_IN, LIFTED, SERIES_KEY, STUDY_KEY, VARIANTS
from dicomseek.mappings.indices import knows_universal_issuers, rollups_have_checksums, shares_loans
from dicomseek.mappings.lifted import unpack
from dicomseek.mappings.views import View
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import without_loans
from dicomseek.values.headers.header import Header, split_values, text_of
from dicomseek.values.headers.identity import patient_key

OF_A_SERIES = [HEADER, VARIANTS, STUDY_KEY, SERIES_KEY, "size", "holds", HIDDEN_IN]
"""The fields of a series' document that its shares are made of, besides its lifted values."""
MODALITIES_HELD = "modalities_in_study"
_MODALITY = "00080060"


@dataclass(frozen=True)
class StoredSeries:
    """What the shares in one series' document have in common."""

    variants: list[Header]
    below: Below | None
    has_several_patients: bool
    modalities_in_study: str | None

    @cached_property
    def entry(self) -> Nested | None:
        """Its nested entry, for its study and for its patient."""
        return nested_entry(self.variants, self.below) if self.below else None


class Share(NamedTuple):
    """The instances of one series that agree on every attribute of the series and above."""

    keys: tuple[str, str, str]
    header: Header
    instances: int
    size: int
    sop_classes: list[str]
    below: Below | None = None
    """The lifted values of the whole series. None in format 1."""
    checksum: int | None = None
    """The sum of the instances' checksums, by which `check` tells that a rollup is current. None before format 3."""
    hidden_in: tuple[View, ...] = ()
    """The views for which other shares count instead, if the series has rejected instances."""
    stored: StoredSeries | None = None
    """None if the share comes straight from the instances."""


class Sums(NamedTuple):
    """Of some instances."""

    instances: int
    size: int
    checksum: int


def share_of_instances(
    study: str, series: str, header: Header, sums: Sums, below: Below | None, index_format: int
) -> Share:
    """`header` has the elements that these instances agree on."""
    keys = patient_key(header, universal=knows_universal_issuers(index_format)), study, series
    sop_classes = distinct_values([header], SOP_CLASS)
    if not shares_loans(index_format):
        header = without_loans(header)
    checksum = sums.checksum if rollups_have_checksums(index_format) else None
    return Share(keys, shared_part(header, Level.SERIES), sums.instances, sums.size, sop_classes, below, checksum)


def shares_in(series: Json, index_format: int, below: Below | None = None) -> Iterator[Share]:
    """The shares in the document of a series. Its lifted values can be given, if they are at hand."""
    holds = series["holds"]
    variants = stored_variants.unpack(series, holds["instances"])
    headers = [header for header, _ in variants]
    patients = [patient_key(header, universal=knows_universal_issuers(index_format)) for header in headers]
    if not below and LIFTED in series:
        below = Below(unpack(series[LIFTED]))
    stored = StoredSeries(headers, below, len(set(patients)) > 1, holds.get(MODALITIES_HELD))
    hidden_in = tuple(map(View, series.get(HIDDEN_IN, ())))

    # The first variant counts for the size of all, and the first of each patient for that patient's checksum.
    size = series["size"]
    checksums = dict(holds["checksums"]) if "checksums" in holds else None
    for patient, (header, instances) in zip(patients, variants, strict=True):
        keys = patient, series[STUDY_KEY], series[SERIES_KEY]
        checksum = None if checksums is None else checksums.pop(patient, 0)
        yield Share(keys, header, instances, size, holds["sop_classes"], below, checksum, hidden_in, stored)
        size = 0


def shared_part(header: Header, level: Level) -> Header:
    """The elements that an entity of this level takes from an instance."""
    return {tag: header[tag] for tag in _shared_among(tuple(header), level)}


@lru_cache(maxsize=512)
def _shared_among(tags: tuple[str, ...], level: Level) -> list[str]:
    return [tag for tag in tags if is_shared(tag, level)]


def distinct_values(headers: Iterable[Header], tag: str) -> list[str]:
    values: set[str] = set()
    for header in headers:
        values.update(split_values(text_of(header, tag), "CS"))
    values.discard("")
    return sorted(values)


def modalities_of(shares: list[Share]) -> str:
    return "\\".join(distinct_values((share.header for share in shares), _MODALITY))


def modalities_for_series(shares_of_a_study: list[Share]) -> str | None:
    """The ModalitiesInStudy that each series of the study holds. None if it depends on the patient or the view."""
    patients = {share.keys[Level.PATIENT] for share in shares_of_a_study}
    if len(patients) > 1 or any(share.hidden_in for share in shares_of_a_study):
        return None
    return modalities_of(shares_of_a_study)
