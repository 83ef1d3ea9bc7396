"""The `values` command."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.output.matches import tell_why_nothing_matches
from dicomseek.cli.output.terminal import counted, harmless, harmless_json, tell

if TYPE_CHECKING:
    from dicomseek.query.search import Search

_NONE = "(none)"
_MOST_WITHOUT_A_HISTOGRAM = 40
_ROWS_ON_A_TERMINAL = 50
_WIDEST_BAR = 30

Rows = Sequence[tuple[Sequence[str | None], int]]


@click.command()
@click.argument("names", metavar="[KEY]...", nargs=-1, shell_complete=options.complete_keyword)
@options.where
@options.cohort
@options.level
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
    **given: Any,
) -> None:
    """Count the studies that have each value of a key, or each combination. With no key, list the attributes.

    \b
    dicomseek values Modality Manufacturer
    dicomseek values --level series EchoTime --where Modality=MR
    """
    backend, asked = opened(given | {"expressions": where})
    search = backend.search(asked.request(backend.settings))
    if names:
        titles, rows = _of_keys(search, names, output == "table" and histogram is None, histogram)
    else:
        titles, rows = _of_attributes(search, every_file)
    shown = rows[: _ROWS_ON_A_TERMINAL if limit is None and output == "table" and sys.stdout.isatty() else limit]
    _print([*titles, search.request.level.plural.title()], shown, output)
    if len(shown) < len(rows):
        tell(f"{counted(len(rows) - len(shown), 'more row')}: use --limit.")
    for warning in search.warnings():
        tell(warning)
    if not rows:
        tell_why_nothing_matches(backend, search.request)


def _of_keys(search: "Search", names: Sequence[str], may_bin: bool, must_bin: bool | None) -> tuple[list[str], Rows]:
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
        rows = binned or rows
    return [column.name for column in distribution.columns], rows


def _of_attributes(search: "Search", every_file: bool) -> tuple[list[str], Rows]:
    from dicomseek.query.counting.inventory import USUAL_SAMPLE, inventory

    found, level = inventory(search, None if every_file else USUAL_SAMPLE), search.request.level
    if not found.is_whole:
        sample = counted(found.looked_at, level.label, level.plural)
        tell(f"This is of a random sample of {sample} in {search.count():,}. --every-file reads them all.")
    return ["Attribute", "Name"], [((column.name, column.known_name), count) for column, count in found.rows]


def _print(titles: list[str], rows: Rows, output: str) -> None:
    import orjson

    from dicomseek.cli.output.tables import cut, print_table
    from dicomseek.query.tables.columns import csv_line

    if output == "json":
        print(harmless_json(orjson.dumps([dict(zip(titles, [*its, count], strict=True)) for its, count in rows])))
    elif output == "csv":
        shown = harmless if sys.stdout.isatty() else str
        lines = ([*(shown(value or "") for value in its), str(count)] for its, count in rows)
        sys.stdout.writelines(map(csv_line, [titles, *lines]))
    elif rows and sys.stdout.isatty():
        most = max(count for _, count in rows)
        cells = ([*(cut(_NONE if one is None else one) for one in its), _bar(n / most), f"{n:,}"] for its, n in rows)
        print_table([[*titles[:-1], "", titles[-1]], *cells], last_is_number=True)
    elif rows:
        print_table([titles, *([*(_NONE if one is None else one for one in its), str(n)] for its, n in rows)])


def _bar(share: float) -> str:
    whole, eighths = divmod(max(round(share * _WIDEST_BAR * 8), share > 0), 8)
    if not (sys.stdout.encoding or "").lower().startswith("utf"):
        return "#" * (whole + bool(eighths))
    return "█" * whole + " ▏▎▍▌▋▊▉"[eighths].strip()
