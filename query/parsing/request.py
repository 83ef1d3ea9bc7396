"""A whole request: an identifier parsed once, at a level, under matching options."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cache, partial

from dicomseek.mappings.lifted import is_liftable
from dicomseek.query.parsing.cohorts import Criterion
from dicomseek.query.parsing.conditions import Condition, Empty, Item, Moment
from dicomseek.query.parsing.keys import Key, returning
from dicomseek.query.parsing.parser import Parser
from dicomseek.query.parsing.reaching import reaching, reaching_together
from dicomseek.query.parsing.rows import RowList
from dicomseek.settings import zones
from dicomseek.settings.errors import InvalidKey, UsageError
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.exclusions import Exclusions

QUERY_LEVEL = "00080052"
_MOST_CRITERIA = 50

UNIQUE_KEYS = ("PatientID", "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")
# PS3.18 Tables 10.6.3-3 to 10.6.3-5: what is always returned, and what is if it is known.
_ALWAYS = (
    "PatientName PatientID PatientBirthDate PatientSex",
    """StudyDate StudyTime AccessionNumber ModalitiesInStudy ReferringPhysicianName StudyInstanceUID StudyID
    NumberOfStudyRelatedSeries NumberOfStudyRelatedInstances""",
    "Modality SeriesInstanceUID SeriesNumber NumberOfSeriesRelatedInstances",
    "SOPClassUID SOPInstanceUID InstanceNumber",
)
_IF_KNOWN = (
    "IssuerOfPatientID",
    "TimezoneOffsetFromUTC StudyDescription",
    """TimezoneOffsetFromUTC SeriesDescription PerformedProcedureStepStartDate PerformedProcedureStepStartTime
    RequestAttributesSequence""",
    "TimezoneOffsetFromUTC Rows Columns BitsAllocated NumberOfFrames",
)
_PATIENT_COUNTS = "NumberOfPatientRelatedStudies NumberOfPatientRelatedSeries NumberOfPatientRelatedInstances"


@dataclass(frozen=True, slots=True)
class Request:
    level: Level
    keys: tuple[Key, ...]
    conditions: tuple[Condition, ...]
    parser: Parser
    returned: tuple[Key, ...] = ()
    """Returned besides the keys."""
    if_known: frozenset[str] = frozenset()
    """Tags that are returned where an entity has them."""
    whole: bool = False
    """Whether everything that the entity holds is returned."""
    text: str = ""
    """Free text, each word of which must occur in the entity."""
    from_below: tuple[Attribute, ...] = ()
    """Attributes of lower levels whose values are returned too, which the standard's services never do."""
    prefix: bool = False
    """Whether a word of the text may be only the start of one."""
    criteria: tuple[Criterion, ...] = ()
    rows: RowList | None = None
    patients: tuple[str, ...] = ()
    """If there are any, the keys of the only patients who may match. Our own links carry them."""

    @property
    def is_by_patient(self) -> bool:
        """Whether it picks patients out: by an attribute of theirs, or by free text, which may be a name or an ID."""
        has_a_patients_key = any(condition.attribute.level is Level.PATIENT for condition in self.all_conditions)
        return has_a_patients_key or bool(self.patients or self.text.strip())

    @property
    def references(self) -> list[Criterion]:
        """Each --referenced-by and --refers-to."""
        return [criterion for criterion in self.criteria if criterion.demand.is_of_references]

    @property
    def archive_zone(self) -> tzinfo:
        return zones.named_zone(self.parser.matching.archive_timezone)

    @property
    def only_named_below(self) -> list[Attribute]:
        """The attributes of lower levels that were typed with no value to match."""
        lower = (key for key in self.keys if key.typed and key.attribute.level > self.level)
        return [key.attribute for key in lower if self._is_only_named(key)]

    def _is_only_named(self, key: Key) -> bool:
        """Whether the key has no value. Of the keys below a content item, one that has none is enough."""
        if key.item and isinstance(key.attribute, Concept):
            return any(map(self._is_only_named, key.item))
        return not self.parser.conditions((key,))

    @property
    def shown_concepts(self) -> list[Key]:
        """The keys for content items whose values are returned."""
        keys = [key for key in self.keys if isinstance(key.attribute, Concept)]
        if not keys or self.level is Level.INSTANCE:
            return keys
        named = {attribute.key for attribute in self.from_below}
        return [key for key in keys if key.attribute.key in named]

    @property
    def not_shown(self) -> list[Attribute]:
        """Those of them whose values are not returned."""
        return [attribute for attribute in self.only_named_below if attribute not in self.from_below]

    @property
    def all_conditions(self) -> list[Condition]:
        """The conditions of the keys and of the criteria, and one for each column of the rows."""
        conditions = list(self.conditions)
        for criterion in self.criteria:
            for group in criterion.conditions(self.parser):
                conditions += group
        if self.rows:
            conditions += map(Empty, self.rows.attributes)
        return conditions

    def with_keys(self, change: Callable[[Key], Key]) -> "Request":
        """With each key changed, also those of the criteria and the rows."""
        keys = tuple(map(change, self.keys))
        if keys == self.keys and not self.criteria and not self.rows:
            return self
        return replace(
            self,
            keys=keys,
            conditions=self.parser.conditions(keys),
            criteria=tuple(criterion.with_keys(change) for criterion in self.criteria),
            rows=self.rows.with_keys(change) if self.rows else None,
        )

    def without_borrowing(self, applies: Callable[[Attribute], bool]) -> "Request":
        def narrowed(key: Key) -> Key:
            attribute = key.attribute
            if attribute.reach is Reach.BORROWED and attribute.key not in attributes.DERIVED and applies(attribute):
                return replace(key, attribute=replace(attribute, reach=Reach.OWN))
            return key

        return self.with_keys(narrowed)

    def with_values_from_below(self) -> "Request":
        named = self.only_named_below
        shown = [attribute for attribute in named if is_liftable(attribute) or isinstance(attribute, Concept)]
        return replace(self, from_below=tuple(shown))

    def with_unique_keys(self, top: Level = Level.PATIENT) -> "Request":
        return replace(self, returned=self.returned + returning(*UNIQUE_KEYS[top : self.level + 1]))

    def with_usual_attributes(self, top: Level = Level.PATIENT) -> "Request":
        """Return what QIDO-RS does, for the levels from `top` down."""
        always, if_known = _usual(top, self.level)
        return replace(self, returned=self.returned + always, if_known=if_known)


@cache
def _usual(top: Level, level: Level) -> tuple[tuple[Key, ...], frozenset[str]]:
    always = " ".join(_ALWAYS[top : level + 1])
    if level is Level.PATIENT:
        always += " " + _PATIENT_COUNTS
    if_known = returning(*" ".join(_IF_KNOWN[top : level + 1]).split())
    return returning(*always.split()), frozenset(key.attribute.key for key in if_known)


def request_of(
    keys: tuple[Key, ...],
    level: Level | str | None,
    matching: Matching,
    criteria: Sequence[Criterion] = (),
    rows: RowList | None = None,
) -> Request:
    """Parses the keys. The level is the one given, else the identifier's own, else study."""
    zone = None
    own_level = Level.STUDY
    for key in keys:
        text = key.text.strip()
        if key.attribute.key in (*attributes.NEVER_MATCHED, QUERY_LEVEL) and key.operator != "=":
            raise InvalidKey(f"{key.attribute.name} is never matched.", key.attribute.tag)
        if key.attribute.key == attributes.CHARACTER_SET and key.typed and text.strip("*"):
            raise InvalidKey(
                "SpecificCharacterSet is never matched: text is compared after decoding.", key.attribute.tag
            )
        if key.attribute.key == QUERY_LEVEL and text:
            try:
                own_level = Level.parse(text)
            except UsageError as error:
                raise InvalidKey(f"QueryRetrieveLevel: {error}", key.attribute.tag) from None
        if key.attribute.key == attributes.TIMEZONE and text.strip("*"):
            zone = zones.offset_zone(text)
            if not zone:
                raise InvalidKey(f'TimezoneOffsetFromUTC "{text[:20]}": write it as +0100 or -0500.', key.attribute.tag)
    if len(criteria) > _MOST_CRITERIA:
        flags = "--has, --lacks, --any, --referenced-by and --refers-to"
        raise UsageError(f"There are more of {flags} than the limit of {_MOST_CRITERIA}.")
    reach = partial(reaching_together, matching=matching)
    keys = reach(tuple(key for key in keys if key.attribute.key not in (QUERY_LEVEL, attributes.CHARACTER_SET)))
    parser = Parser(matching, zone)
    level = own_level if level is None else Level.parse(level)
    criteria = tuple(replace(criterion, groups=tuple(map(reach, criterion.groups))) for criterion in criteria)
    for criterion in criteria:
        criterion.conditions(parser)  # A bad key is refused at once.
    if rows:
        rows = rows.with_keys(partial(reaching, matching=matching))
    return Request(level, keys, parser.conditions(keys), parser, criteria=criteria, rows=rows)


def check_not_excluded(conditions: Iterable[Condition], exclusions: Exclusions) -> None:
    """Refuses a key for an attribute that is excluded from the index, as it would silently find nothing."""
    for condition in conditions:
        dates = [condition.date_attribute] if isinstance(condition, Moment) and condition.dates else []
        for attribute in filter(None, (condition.attribute, *dates)):
            if exclusions.covers(attribute):
                raise InvalidKey(f"{attribute.name} has been excluded from this index.", attribute.tag)
        if isinstance(condition, Item):
            check_not_excluded(condition.conditions, exclusions)
