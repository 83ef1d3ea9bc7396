"""Reading --each, and the request that returns a row for each content item."""

from collections.abc import Iterable
from dataclasses import replace

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.conditions import Condition, Item
from dicomseek.query.parsing.keys import Term
from dicomseek.query.parsing.request import Request, request_of
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import concepts
from dicomseek.values.dictionary.concepts import Aspect, Concept
from dicomseek.values.dictionary.levels import Level

_OF_THE_STUDY = ("AccessionNumber", "StudyDescription", "StudyInstanceUID")


def path_of(each: object) -> tuple[Concept, ...]:
    steps = concepts.steps_in(each) if isinstance(each, str) else None
    path = tuple(filter(None, map(concepts.concept_named, steps or ())))
    if not path or path[-1].aspect is not Aspect.VALUE or len(path) > keys.MAX_DEPTH:
        raise InvalidKey("--each takes a content item, such as 'SR[CT Acquisition]'. `dicomseek values SR` lists them.")
    return path


def has_an_item(path: tuple[Concept, ...]) -> Condition:
    """The condition that a report has an item at this path, with a value or without."""
    first, *below = path
    return Item(first.as_holder, (has_an_item(tuple(below)),) if below else ())


def _is_of_content(term: Term) -> bool:
    return concepts.concept_named(term.path[0]) is not None


def names_columns(request: Request) -> bool:
    """Whether some key for a content item has no value, and so only asks for a column."""
    return any(_is_of_content(term) and term.operator == "=" and not term.text for term in keys.terms_of(request.keys))


def returning_items(request: Request, further: Iterable[Term]) -> Request:
    """A request for reports that returns the study, this one's keys and the further ones. It filters nothing."""
    terms = [Term((keyword,)) for keyword in _OF_THE_STUDY]
    for term in keys.terms_of(request.keys):
        terms.append(Term(term.path) if term.path != ("TimezoneOffsetFromUTC",) else term)
    returned = request_of(keys.from_terms([*terms, *further]), Level.INSTANCE, request.parser.matching)
    return replace(returned, whole=request.whole).with_usual_attributes()
