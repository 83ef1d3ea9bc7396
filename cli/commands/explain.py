"""The `explain` command."""

from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.output.terminal import harmless_json, tell


@click.command()
@options.finding
def explain(
    sort: tuple[str, ...],
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    file: str | None,
    all_attributes: bool,
    matching_series: bool,
    each: str | None,
    fixed_types: bool,
    **given: Any,
) -> None:
    """Print the Elasticsearch request for find's arguments, without sending it."""
    import orjson

    from dicomseek.cli.output.files import redirected
    from dicomseek.query.explanation import explained
    from dicomseek.query.parsing.each_item import path_of
    from dicomseek.query.parsing.matching_series import groups_of
    from dicomseek.query.parsing.sorting import sort_keys

    backend, asked = opened(given)
    request = asked.request(backend.settings)
    if matching_series:
        groups_of(request)  # It refuses what `find` does.
        tell(f"This finds the {request.level.plural}. A second search, which is sorted and paged, finds their series.")
    if each is not None:
        path_of(each)
        tell(f"This finds the {request.level.plural}. Their reports are then read, to sort and page the items.")
    if matching_series or each is not None:
        sort = ()
        offset = 0
        limit = None
    explanation = explained(backend.indices, request, sort_keys(sort, request.level), offset, limit)
    tell(f"POST {explanation.target}")
    body = explanation.body
    if count:
        body = {"query": body["query"], "size": 0, "track_total_hits": True}
    with redirected(file):
        print(harmless_json(orjson.dumps(body, option=orjson.OPT_INDENT_2)))
    for remark in explanation.remarks:
        tell(remark)
