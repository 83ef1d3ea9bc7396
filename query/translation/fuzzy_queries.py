"""The tokens that a fuzzy key wants, as queries."""

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import Slot
from dicomseek.query.translation.clauses import EVERYTHING, both, either, patterns_in
from dicomseek.values.names import expressions
from dicomseek.values.names.fuzzy import Candidates
from dicomseek.values.names.likeness import Wanted

_LONGEST_EXPRESSION = 1000


def having(slot: Slot, wanted: Wanted) -> Json:
    """Finds every name that has one of the tokens. Each expression costs a pass over the terms, so they are joined."""
    prefix, groups = expressions.literal(slot.prefix), list[list[str]]()
    room = _LONGEST_EXPRESSION - len(prefix) - 2
    for expression in wanted.expressions:
        if len(expression) > room:
            return EVERYTHING
        if not groups or sum(map(len, groups[-1])) + len(groups[-1]) + len(expression) > room:
            groups.append([])
        groups[-1].append(expression)
    regexps = ({"regexp": {slot.field: f"{prefix}({'|'.join(group)})"}} for group in groups)
    return either([patterns_in(slot, wanted.patterns).query, *regexps])


def among(slot: Slot, candidates: Candidates) -> Json:
    queries = [having(slot, wanted) for wanted in candidates.wanted]
    if candidates.least == len(queries):
        return both(queries)
    return {"bool": {"should": queries, "minimum_should_match": candidates.least}}
