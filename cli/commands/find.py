"""find, search and explain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened, tell_why_nothing_matches
from dicomseek.cli.output.terminal import harmless_json, tell

if TYPE_CHECKING:
    from dicomseek.backend import Backend
    from dicomseek.query.parsing.request import Request

_ENDINGS = ("csv", "json", "jsonl", "parquet")
_arguments = options.together(
    options.keys,
    click.option("--sort", metavar="KEY[:desc]", multiple=True, help="The order.  [default: newest first]"),
    options.paging,
    options.matching,
    options.connection,
)


def show(
    backend: "Backend",
    request: "Request",
    sort: Sequence[str] = (),
    offset: int = 0,
    limit: int | None = None,
    output: str = "table",
    file: str | None = None,
) -> None:
    from dicomseek.cli.output.results import PRINTERS, TABLE_LIMIT, redirected

    if output == "parquet" and not file:
        raise click.UsageError("--format parquet needs --output FILE.")
    limit = TABLE_LIMIT if limit is None and output == "table" else limit
    search = backend.search(request, sort, offset, limit)
    with redirected(file):
        has_shown_any = PRINTERS[output](search)
    for warning in search.warnings():
        tell(warning)
    if not has_shown_any and (not (offset or limit == 0) or not search.count()):
        tell_why_nothing_matches(backend, request)


def _format(output: str, count: bool, file: str | None) -> str:
    """A file's ending chooses it, unless it is given."""
    is_given = click.get_current_context().get_parameter_source("output") is not ParameterSource.DEFAULT
    if count or is_given or not file:
        return "count" if count else output
    if (ending := file.rpartition(".")[2].lower()) not in _ENDINGS:
        raise click.UsageError(f"End the name of --output in .{', .'.join(_ENDINGS)}, or give --format.")
    return ending


@click.command()
@_arguments
def find(
    sort: tuple[str, ...],
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    file: str | None,
    all_attributes: bool,
    **given: Any,
) -> None:
    """Find patients, studies, series or instances.

    A KEY is a keyword or a tag, with dots into sequences. A KEY with no value is only returned.

    \b
    dicomseek find 'PatientName=muller*' StudyDate=2024-01-01-
    dicomseek find --level series Modality=CT 'SliceThickness<=1.5' ProtocolName
    dicomseek find ProcedureCodeSequence.CodeValue=CTCHEST --format paths
    dicomseek find --level instance '0009[GEMS_IDEN_01]01=GE_GENESIS_FF'
    dicomseek find --has 'SeriesDescription=*T1*' --has 'SeriesDescription=*FLAIR*' --output cohort.parquet
    """
    (backend, asked), output = opened(given), _format(output, count, file)
    request = replace(asked.request(backend.settings, shows_all_below=output == "parquet"), whole=all_attributes)
    show(backend, request, sort, offset, limit, output, file)


@click.command()
@_arguments
def explain(
    sort: tuple[str, ...],
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    file: str | None,
    all_attributes: bool,
    **given: Any,
) -> None:
    """Print the Elasticsearch request for find's arguments, without sending it."""
    import orjson

    from dicomseek.cli.output.results import redirected
    from dicomseek.query.explanation import explained
    from dicomseek.query.parsing.sorting import sort_keys

    backend, asked = opened(given)
    request = asked.request(backend.settings)
    explanation = explained(backend.indices, request, sort_keys(sort, request.level), offset, limit)
    tell(f"POST {explanation.target}")
    body = {"query": explanation.body["query"], "size": 0, "track_total_hits": True} if count else explanation.body
    with redirected(file):
        print(harmless_json(orjson.dumps(body, option=orjson.OPT_INDENT_2)))
    for remark in explanation.remarks:
        tell(remark)


@click.command()
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@click.option("--prefix", is_flag=True, help="Let each word be only the start of one.")
@options.where
@options.cohort
@options.level
@options.paging
@options.matching
@options.connection
def search(
    words: tuple[str, ...],
    prefix: bool,
    where: tuple[str, ...],
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    file: str | None,
    all_attributes: bool,
    **given: Any,
) -> None:
    """Find entities by words in their names, IDs, descriptions and reports, the best first."""
    if not (text := " ".join(words)).strip():
        raise click.UsageError("There is no text to search for.")
    (backend, asked), output = opened(given | {"expressions": where}), _format(output, count, file)
    request = asked.request(backend.settings, shows_all_below=output == "parquet")
    show(backend, replace(request, whole=all_attributes, text=text, prefix=prefix), (), offset, limit, output, file)
