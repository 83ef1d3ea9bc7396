"""The pure functions, for people who bring their own pipeline. None of them needs a server."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import orjson

from dicomseek.arguments import names_checked
from dicomseek.identifiers import Identifier, is_dataset, request_from
from dicomseek.indexer.documents.instance import NotAnInstance, document_of
from dicomseek.indexer.reading.reports.noting import with_text_of_dataset
from dicomseek.mappings.views import View
from dicomseek.query.lists.conditions import wanted_by
from dicomseek.query.matcher import entity_matches
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.query.translation.clauses import NOTHING
from dicomseek.query.translation.plan import plan_for
from dicomseek.settings.errors import InvalidDicom, UsageError
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.stacks.gaps import gaps_in_a_header, slice_gaps
from dicomseek.values.stacks.layout import layout_of
from dicomseek.values.stacks.slices import slices_of

if TYPE_CHECKING:
    from pydicom import Dataset

# ModalitiesInStudy comes from Modality, and SOPClassesInStudy from SOPClassUID. The other computed ones are counts.
_COMPUTED_FROM = {"00080061": "00080060", "00080062": "00080016"}


@dataclass(frozen=True, slots=True)
class Translation:
    level: str
    """Whose index the query is for: patient, study, series or instance."""
    query: dict[str, Any]
    """An Elasticsearch query that finds every match."""
    exact: bool
    """Whether it finds nothing else. If not, `matches` settles its hits."""


@names_checked
def flatten(dataset: "Dataset") -> dict[str, Any]:
    """The instance document of a dataset."""
    from dicomseek.values.codecs.datasets import to_header

    try:
        header = with_text_of_dataset(to_header(dataset), Exclusions(), dataset)
        document: dict[str, Any] = orjson.loads(document_of(header).body)
    except NotAnInstance:
        raise InvalidDicom("A DICOMDIR is not an instance.") from None
    except InvalidDicom as error:
        raise InvalidDicom(f"The dataset cannot be indexed: {error}.") from None
    return document


def translate(identifier: Identifier = None, /, *, level: str | None = None, **keys_and_options: Any) -> Translation:
    """The query for an identifier. Keys that another level's index has to answer make it inexact."""
    request = request_from(identifier, level, Matching(), keys_and_options)
    if request.rows:
        raise UsageError("Rows are looked up in an index, and have no query of their own. Use Archive.find.")
    if request.references:
        raise UsageError("References are looked up in an index, and have no query of their own. Use Archive.find.")
    clause = plan_for(request).alone
    query = View.of(request.parser.matching).within(clause.query)
    return Translation(request.level.label, orjson.loads(orjson.dumps(query)), clause.doubt == NOTHING)


def matches(identifier: Identifier, dataset: "Dataset", /, **options: Any) -> bool:
    """The server's verdict on one dataset: an instance, or an answer to filter (PS3.4 C.2.2.2.1)."""
    from dicomseek.values.codecs.datasets import to_header

    if not is_dataset(dataset):
        raise UsageError("matches takes the keys first, and then a pydicom Dataset.")
    request = request_from(identifier, options.pop("level", None), Matching(), options)
    if request.rows and request.rows.nearest is not None:
        raise UsageError("One dataset does not show whether its study is the nearest. Use Archive.find.")
    if request.references:
        raise UsageError("One dataset does not show what is at the other end of a reference. Use Archive.find.")
    header = to_header(dataset)
    meets = partial(entity_matches, variants=[_as_if_alone(header) | header], archive_zone=request.archive_zone)
    if request.rows and not any(meets(wanted.conditions) for wanted in wanted_by(request.rows, request.parser)):
        return False
    if not meets(request.conditions):
        return False
    for criterion in request.criteria:
        is_met = any(map(meets, criterion.conditions(request.parser)))
        must_be_met = criterion.demand is not Demand.LACKS
        if is_met != must_be_met:
            return False
    return True


def _as_if_alone(header: Header) -> Header:
    """The computed attributes that an instance would have if it were the only one in an archive."""
    computed = gaps_in_a_header(slice_gaps(layout_of(slices_of(header))))
    for tag in attributes.COMPUTED.keys() - attributes.DERIVED.keys():
        value = text_of(header, _COMPUTED_FROM[tag]) if tag in _COMPUTED_FROM else "1"
        computed[tag] = [attributes.public(tag).vr, value]
    return computed
