"""The `values` command."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.arguments.completion import complete_keyword
from dicomseek.cli.output.counts import Rows, print_counts
from dicomseek.cli.output.matches import tell_advice
from dicomseek.cli.output.terminal import counted, tell

if TYPE_CHECKING:
    from dicomseek.query.search import Search

_MOST_WITHOUT_A_HISTOGRAM = 40
_ROWS_ON_A_TERMINAL = 50


@click.command()
@click.argument("names", metavar="[KEY]...", nargs=-1, shell_complete=complete_keyword)
@options.where
@options.cohort
@options.level
@options.matching_series
@click.option("--format", "output", type=click.Choice(["table", "csv", "json"]), default="table")
@click.option("--limit", type=click.IntRange(min=0), metavar="N", help="At most N rows.  [a terminal: 50]")
@options.switch("histogram", "Put numbers or dates into bins.  [default: in a table of over 40 values]")
@click.option("--every-file", is_flag=True, help="With no KEY, read every header, not only 50,000.")
@options.matching
@options.connection
def values(
    names: tuple[str, ...],
    where: tuple[str, ...],
    output: str,
    limit: int | None,
    histogram: bool | None,
    every_file: bool,
    matching_series: bool,
    **given: Any,
) -> None:
    """Count the studies that have each value of a key, or each combination. With no key, list the attributes.

    \b
    dicomseek values Modality Manufacturer
    dicomseek values --level series EchoTime --where Modality=MR
    dicomseek values SR
    """
    from dicomseek.matching_series import advisor_of, search_for, warnings_of

    backend, asked = opened(given | {"expressions": where})
    search = search_for(backend, asked.request(backend.settings), matching_series=matching_series)
    counted_title = search.request.level.plural.title()
    if [name.upper() for name in names] == ["SR"]:
        titles, rows = _of_concepts(search)
        counted_title = "Reports"
    elif names:
        may_bin = output == "table" and histogram is None
        titles, rows = _of_keys(search, names, may_bin=may_bin, must_bin=bool(histogram))
    else:
        titles, rows = _of_attributes(search, every_file)
    if limit is None and output == "table" and sys.stdout.isatty():
        limit = _ROWS_ON_A_TERMINAL
    shown = rows[:limit]
    print_counts([*titles, counted_title], shown, output)
    if len(shown) < len(rows):
        tell(f"{counted(len(rows) - len(shown), 'more row')}: use --limit.")
    for warning in warnings_of(backend, search):
        tell(warning)
    tell_advice(advisor_of(backend, search), is_empty=not rows and not search.count())


def _of_keys(search: "Search", names: Sequence[str], *, may_bin: bool, must_bin: bool) -> tuple[list[str], Rows]:
    """The titles, and a row for each combination of the keys' values or for each bin."""
    from dicomseek.query.counting.distribution import Distribution
    from dicomseek.query.counting.histogram import histogram

    distribution = Distribution(search, names)
    rows = distribution.counts()
    if must_bin or (may_bin and len(rows) > _MOST_WITHOUT_A_HISTOGRAM):
        binned = histogram(distribution, rows)
        if binned and not must_bin:
            tell(f"These are {len(rows):,} values in bins. --no-histogram lists each.")
        elif must_bin and not binned:
            tell("A histogram needs one key whose values are numbers or dates.")
        if binned:
            rows = binned
    return [column.name for column in distribution.columns], rows


def _of_concepts(search: "Search") -> tuple[list[str], Rows]:
    from dicomseek.query.counting.concepts import TITLES, concept_counts

    return TITLES, concept_counts(search)


def _of_attributes(search: "Search", every_file: bool) -> tuple[list[str], Rows]:
    """The titles, and a row for each attribute that the matches hold."""
    from dicomseek.query.counting.inventory import USUAL_SAMPLE, inventory

    found = inventory(search, None if every_file else USUAL_SAMPLE)
    level = search.request.level
    if not found.is_whole:
        sample = counted(found.looked_at, level.label, level.plural)
        tell(f"This is of a random sample of {sample} in {search.count():,}. --every-file reads them all.")
    return ["Attribute", "Name"], [((column.name, column.known_name), count) for column, count in found.rows]
