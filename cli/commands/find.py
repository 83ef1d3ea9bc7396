"""The `find` command."""

from dataclasses import replace
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.arguments.formats import chosen_format
from dicomseek.cli.output.matches import show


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
    each: str | None,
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
    dicomseek find 'SR[CT Dose Length Product Total]>1Gy.cm' --each 'SR[CT Acquisition]' 'SR[KVP]' 'SR[DLP]'
    """
    backend, asked = opened(given)
    output = chosen_format(output, count, file, fixed_types=fixed_types)
    request = asked.request(backend.settings, shows_all_below=output == "parquet" or matching_series or bool(each))
    request = replace(request, whole=all_attributes)
    show(
        backend,
        request,
        sort,
        offset,
        limit,
        output,
        file,
        matching_series=matching_series,
        each=each,
        fixed_types=fixed_types,
    )
