"""find, search and explain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from dicomseek.cli import options
from dicomseek.cli.terminal import harmless_json, tell

if TYPE_CHECKING:
    from dicomseek.backend import Backend
    from dicomseek.query.request import Request
    from dicomseek.settings.options import Settings

_arguments = options.together(
    options.keys,
    click.option("--sort", metavar="KEY[:desc]", multiple=True, help="The order.  [default: newest first]"),
    options.paging,
    options.matching,
    options.connection,
)


def parsed_request(
    expressions: Sequence[str], key_files: Sequence[str], level: str | None, settings: "Settings"
) -> "Request":
    from dicomseek.cli.key_files import keys_of
    from dicomseek.query.request import request_of

    request = request_of(keys_of(expressions, key_files), level, settings).with_values_from_below()
    if request.parser.adjusted_zone:
        tell(f"TimezoneOffsetFromUTC is no filter: keys and answers are in {request.parser.adjusted_zone}.")
    for attribute in request.only_named_below:
        if attribute not in request.from_below:
            lower = attribute.level.label
            tell(f"{attribute.name} belongs to each {lower}. Add --level {lower} to see it.")
    return request.with_usual_attributes()


def show(
    backend: "Backend",
    request: "Request",
    sort: Sequence[str] = (),
    offset: int = 0,
    limit: int | None = None,
    output: str = "table",
) -> None:
    from dicomseek.cli.output import PRINTERS, TABLE_LIMIT

    limit = TABLE_LIMIT if limit is None and output == "table" else limit
    search = backend.search(request, sort, offset, limit)
    PRINTERS[output](search)
    for warning in search.warnings():
        tell(warning)


@click.command()
@_arguments
def find(
    expressions: tuple[str, ...],
    key_files: tuple[str, ...],
    level: str | None,
    sort: tuple[str, ...],
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    all_attributes: bool,
    config: str | None,
    **given: Any,
) -> None:
    """Find patients, studies, series or instances.

    A KEY is a keyword or a tag, with dots into sequences. A KEY with no value is only returned.

    \b
    dicomseek find 'PatientName=muller*' StudyDate=2024-01-01-
    dicomseek find --level series Modality=CT 'SliceThickness<=1.5' ProtocolName
    dicomseek find ProcedureCodeSequence.CodeValue=CTCHEST --format paths
    dicomseek find --level instance '0009[GEMS_IDEN_01]01=GE_GENESIS_FF'
    """
    from dicomseek.backend import Backend
    from dicomseek.settings.loading import load_settings

    backend = Backend(load_settings(config, **given))
    request = replace(parsed_request(expressions, key_files, level, backend.settings), whole=all_attributes)
    show(backend, request, sort, offset, limit, "count" if count else output)


@click.command()
@_arguments
def explain(
    expressions: tuple[str, ...],
    key_files: tuple[str, ...],
    level: str | None,
    sort: tuple[str, ...],
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    all_attributes: bool,
    config: str | None,
    **given: Any,
) -> None:
    """Print the Elasticsearch request for find's arguments, without sending it."""
    import orjson

    from dicomseek.mappings.indices import Indices
    from dicomseek.query.explanation import explained
    from dicomseek.query.sorting import sort_keys
    from dicomseek.settings.loading import load_settings

    settings = load_settings(config, **given)
    request = parsed_request(expressions, key_files, level, settings)
    explanation = explained(Indices(settings.index), request, sort_keys(sort, request.level), offset, limit)
    tell(f"POST {explanation.target}")
    body = {"query": explanation.body["query"], "size": 0, "track_total_hits": True} if count else explanation.body
    print(harmless_json(orjson.dumps(body, option=orjson.OPT_INDENT_2)))
    for remark in explanation.remarks:
        tell(remark)


@click.command()
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@click.option("--where", metavar="KEY=VALUE", multiple=True, help="A key that must match as well.")
@options.level
@options.paging
@options.matching
@options.connection
def search(
    words: tuple[str, ...],
    where: tuple[str, ...],
    level: str | None,
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    all_attributes: bool,
    config: str | None,
    **given: Any,
) -> None:
    """Find entities by words in their names, IDs, descriptions and reports, the best first."""
    from dicomseek.backend import Backend
    from dicomseek.settings.loading import load_settings

    if not (text := " ".join(words)).strip():
        raise click.UsageError("There is no text to search for.")
    backend = Backend(load_settings(config, **given))
    request = replace(parsed_request(where, (), level, backend.settings), whole=all_attributes, text=text)
    show(backend, request, (), offset, limit, "count" if count else output)
