"""The `serve` command."""

from typing import Any

import click

from dicomseek.cli.arguments import options


@click.command()
@options.serving
@options.matching
@options.connection
def serve(config: str | None, **given: Any) -> None:
    """Answer C-FIND and QIDO-RS, and show a search page. With --retrieve, hand out the images too."""
    from dicomseek.backend import Backend
    from dicomseek.server import serving
    from dicomseek.settings.loading import load_settings

    serving.serve(Backend(load_settings(config, **given)))
