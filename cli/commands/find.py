"""The `find` command."""

from dataclasses import replace
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.arguments.formats import chosen_format
from dicomseek.cli.output.cohorts import show_search
from dicomseek.cli.output.matches import show
from dicomseek.cli.output.terminal import tell


@click.command()
@options.finding
def find(
    sort: tuple[str, ...],
    limit: int | None,
    offset: int,
    count: bool,
    output: str,
    file: str | None,
    all_attributes: bool,
    matching_series: bool,
    fixed_types: bool,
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
    dicomseek find --has 'SeriesDescription=*T1*' --has 'SeriesDescription=*FLAIR*' --matching-series
    """
    backend, asked = opened(given)
    output = chosen_format(output, count, file, fixed_types=fixed_types)
    is_parquet = output == "parquet"
    request = asked.request(backend.settings, shows_all_below=is_parquet or matching_series)
    request = replace(request, whole=all_attributes)
    if not matching_series and not fixed_types:
        show(backend, request, sort, offset, limit, output, file)
        return

    from dicomseek.cli.output.results import TABLE_LIMIT
    from dicomseek.matching_series import search_for

    if limit is None and output == "table":
        limit = TABLE_LIMIT
    search = search_for(backend, request, sort, offset, limit, matching_series=matching_series)
    if not is_parquet:
        for attribute in search.request.not_shown:
            tell(f"{attribute.name} belongs to each instance. For a series, only Parquet shows it.")
    show_search(backend, search, output, file, fixed_types=fixed_types)
