"""What is needed to write a query, with no engine at hand."""

from typing import Any

Json = dict[str, Any]

MAX_TERMS = 65_536
MAX_WINDOW = 10_000


def terms(field: str, values: list[Any]) -> Json:
    """A terms query for any number of values."""
    if len(values) <= MAX_TERMS:
        return {"terms": {field: values}}
    starts = range(0, len(values), MAX_TERMS)
    return {"bool": {"should": [{"terms": {field: values[start : start + MAX_TERMS]}} for start in starts]}}
