"""The tokens that a fuzzy key wants, as queries."""

from dicomseek.engine.queries import Json
from dicomseek.query.translation.clauses import EVERYTHING, both, either
from dicomseek.query.translation.regexps import TooLong
from dicomseek.query.translation.targets import Target
from dicomseek.values.names.fuzzy import Candidates
from dicomseek.values.names.likeness import Wanted


def having(tokens: Target, wanted: Wanted) -> Json:
    """Finds every name that has one of the wanted tokens, or all names if an expression is too long to send."""
    try:
        by_expressions = tokens.any_expression(wanted.expressions)
    except TooLong:
        return EVERYTHING
    return either([tokens.any_pattern(wanted.patterns).query, *by_expressions])


def among(tokens: Target, candidates: Candidates) -> Json:
    """Finds every name that has enough of the wanted tokens to be a candidate."""
    queries = [having(tokens, wanted) for wanted in candidates.wanted]
    if candidates.least == len(queries):
        return both(queries)
    return {"bool": {"should": queries, "minimum_should_match": candidates.least}}
