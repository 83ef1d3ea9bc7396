"""The `search` command."""

import sys
from dataclasses import replace
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.arguments.formats import chosen_format
from dicomseek.cli.output.matches import show
from dicomseek.cli.output.terminal import tell


@click.command()
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@click.option("--prefix", is_flag=True, help="Let each word be only the start of one.")
@options.where
@options.cohort
@options.level
@options.paging
@options.fixed_types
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
    fixed_types: bool,
    **given: Any,
) -> None:
    """Find entities by words in their names, IDs, descriptions and reports, the best first.

    TEXT may also hold titles, dates, modalities, UIDs, "quoted phrases" and keys such as Modality=CT.
    """
    text = " ".join(words)
    if not text.strip():
        raise click.UsageError("There is no text to search for.")
    backend, asked = opened(given | {"expressions": where})
    output = chosen_format(output, count, file, fixed_types=fixed_types)
    request = asked.request(backend.settings, shows_all_below=output == "parquet")
    request = replace(request, whole=all_attributes, text=text, prefix=prefix)
    readings = backend.search(request).readings()
    # In a script's log, a search for plain words needs no explaining.
    if sys.stderr.isatty() or not all(reading.is_plain for reading in readings):
        for reading in readings:
            tell(f"Read {reading.typed} as {reading.meaning}. {reading.remark}".rstrip())
    show(backend, request, offset=offset, limit=limit, output=output, file=file, fixed_types=fixed_types)
