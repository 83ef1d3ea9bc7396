"""The `status` command."""

import json
from dataclasses import asdict
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.tables import print_table
from dicomseek.cli.output.terminal import counted

_MAX_SOURCES_SHOWN = 5


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print it as JSON.")
@click.option("--forget", metavar="PATH|URL", help="First clear the runs and failures of a source that is gone.")
@options.connection
def status(as_json: bool, forget: str | None, **given: Any) -> None:
    """Show what the index holds, the last runs of each source, and the files that failed."""
    from dicomseek.archive import Archive
    from dicomseek.cli.output.runs import print_failures, print_sources

    with Archive(**given) as archive:
        if forget is not None:
            archive.forget_runs(forget)
        found = archive.status()
    if as_json:
        print(json.dumps(asdict(found)))
        return
    rows = [
        ("Index", f"{found.index} (format {found.format}, ICU {found.icu})"),
        ("Patients", f"{found.patients:,}"),
        ("Studies", f"{found.studies:,}"),
        ("Series", f"{found.series:,}"),
        ("Instances", f"{found.instances:,}"),
        ("Files", f"{found.files:,}"),
        ("On disk", f"{found.bytes_on_disk / 1e6:,.1f} MB"),
    ]
    if found.rejected:
        rows.append(("Rejected", counted(found.rejected, "instance")))
    if found.excluded:
        rows.append(("Excluded", ", ".join(found.excluded)))
    if found.unfinished:
        rows.append(("Unfinished", "A run has begun and not ended. If none is at work, index again"))
        rows += [("Its source", source) for source in found.unfinished_sources[:_MAX_SOURCES_SHOWN]]
    if found.upgrading:
        rows.append(("Unfinished", "An upgrade has begun and not ended. If none is at work, upgrade again"))
    print_table(rows)
    print_sources(found.sources)
    print_failures(found.failures, found.failed)
