"""The `conformance` command."""

from typing import Any

import click

from dicomseek.cli.arguments import options


@click.command()
@options.serving
@options.matching
@options.connection
def conformance(config: str | None, **given: Any) -> None:
    """Print the DICOM conformance statement for the settings in force."""
    from dicomseek.conformance import statement
    from dicomseek.settings.loading import load_settings

    print(statement(load_settings(config, **given)), end="")
