"""The `upgrade` command."""

from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.progress import progress_display
from dicomseek.cli.output.terminal import counted


@click.command()
@options.index_layout("For the rebuilt index.", default_shards="as it is", default_replicas="as it is")
@options.connection
def upgrade(**given: Any) -> None:
    """Rebuild the index from its stored headers, while searches go on. If it is cut, run it again."""
    from dicomseek.archive import Archive

    with Archive(**given) as archive, progress_display(lambda count: f"{count:,} instances rebuilt") as progress:
        count = archive.upgrade(progress)
    print(f"{counted(count, 'instance')} rebuilt")
