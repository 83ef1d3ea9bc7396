"""The keys among the words of the search box, as keys of the request."""

from collections.abc import Sequence
from dataclasses import replace

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.request import QUERY_LEVEL, Request, request_of
from dicomseek.query.parsing.search_box import Part
from dicomseek.settings.errors import InvalidKey


def with_keys_of(request: Request, parts: Sequence[Part]) -> Request:
    """The request with the parts' keys beside its own, as if --where had given them. A bad key is refused."""
    terms = [keys.term_of(part.key) for part in parts]
    if any(key.attribute.key == QUERY_LEVEL for key in keys.from_terms(terms)):
        raise InvalidKey("The level cannot be chosen among the words. Use --level, or the tabs of the page.")
    # Keys in a sequence are read again, since all those of one sequence go into one item.
    in_sequences = keys.terms_of(key for key in request.keys if key.item)
    outside_sequences = tuple(key for key in request.keys if not key.item)
    all_keys = outside_sequences + keys.from_terms([*in_sequences, *terms])
    parsed = request_of(all_keys, request.level, request.parser.matching)
    extended = replace(request, keys=parsed.keys, conditions=parsed.conditions, parser=parsed.parser)
    return extended.with_values_from_below()
