"""The `status` command."""

import json
from dataclasses import asdict
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.tables import print_table

_MAX_SOURCES_SHOWN = 5


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print it as JSON.")
@options.connection
def status(as_json: bool, **given: Any) -> None:
    """Show what the index holds."""
    from dicomseek.archive import Archive

    with Archive(**given) as archive:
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
    if found.excluded:
        rows.append(("Excluded", ", ".join(found.excluded)))
    if found.unfinished:
        rows.append(("Unfinished", "A run has begun and not ended. If none is at work, index again"))
        rows += [("Its source", source) for source in found.unfinished_sources[:_MAX_SOURCES_SHOWN]]
    if found.upgrading:
        rows.append(("Unfinished", "An upgrade has begun and not ended. If none is at work, upgrade again"))
    print_table(rows)
