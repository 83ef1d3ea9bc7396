"""The `drop` command."""

from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.confirmation import confirm
from dicomseek.cli.output.terminal import tell


@click.command()
@options.yes
@options.connection
def drop(yes: bool, config: str | None, **given: Any) -> None:
    """Delete the index. The DICOM files are not touched."""
    from dicomseek.backend import Backend
    from dicomseek.settings.loading import load_settings

    backend = Backend(load_settings(config, **given))
    name = backend.settings.index
    confirm(f'Delete the index "{name}"?', yes)
    if backend.drop():
        tell(f'Deleted the index "{name}".')
    else:
        tell(f'There is no index "{name}".')
