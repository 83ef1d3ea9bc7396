"""The dicomseek command."""

import os
import sys
from typing import Any

import click

from dicomseek.cli.commands import demo, values
from dicomseek.cli.commands import export as exporting
from dicomseek.cli.commands import find as finding
from dicomseek.cli.commands import index as indexing
from dicomseek.cli.commands import report as exploring
from dicomseek.cli.commands import serve as serving
from dicomseek.cli.commands import status as admin
from dicomseek.cli.output.terminal import harmless, prepare_streams
from dicomseek.settings.errors import DicomseekError, UsageError

_INTERRUPTED = 130


class _Commands(click.Group):
    """Turns each expected failure into a message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except DicomseekError as error:
            click.echo("Error: " + "\n".join(map(harmless, str(error).split("\n"))), err=True)
            ctx.exit(2 if isinstance(error, UsageError) else 1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)
        except OSError as error:
            # Or Python would fail again at exit, on what it could not write.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                click.echo(f"Error: {harmless(str(error))}", err=True)
                ctx.exit(1)
        return None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="dicomseek")
def main() -> None:
    """DICOM search on Elasticsearch.

    \b
    dicomseek index ~/scans
    dicomseek find 'PatientName=muller*' StudyDate=20240101-

    Without --url, a local Elasticsearch is set up on first use and stays up.
    """
    prepare_streams()


for command in (
    demo.demo,
    indexing.index,
    indexing.remove,
    indexing.upgrade,
    finding.find,
    finding.search,
    values.values,
    exporting.export,
    finding.explain,
    exploring.report,
    exploring.kibana,
    serving.serve,
    admin.status,
    admin.conformance,
    admin.drop,
    admin.engine,
):
    main.add_command(command)
