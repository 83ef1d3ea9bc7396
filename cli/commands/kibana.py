"""The `kibana` command."""

from typing import IO, Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.terminal import counted, tell


@click.command()
@click.option("--kibana-url", metavar="URL", help="[default: http://localhost:5601]")
@click.option(
    "--export", type=click.File("w", encoding="utf-8"), metavar="FILE|-", help="Write NDJSON instead of installing."
)
@options.connection
def kibana(export: IO[str] | None, config: str | None, **given: Any) -> None:
    """Install data views and dashboards in Kibana."""
    from dicomseek.kibana import install, saved_objects
    from dicomseek.settings.loading import load_settings

    if export and given["kibana_url"]:
        raise click.UsageError("Give either --kibana-url or --export.")
    settings = load_settings(config, **given)
    if export:
        export.write(saved_objects(settings.index))
    else:
        url, count = install(settings)
        tell(f"Installed {counted(count, 'object')}. See {url}/app/dashboards")
