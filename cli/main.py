"""The dicomseek command."""

import os
import sys
from typing import Any

import click

from dicomseek.cli.arguments.asking import BACKEND
from dicomseek.cli.commands.check import check
from dicomseek.cli.commands.conformance import conformance
from dicomseek.cli.commands.demo import demo
from dicomseek.cli.commands.drop import drop
from dicomseek.cli.commands.engine import engine
from dicomseek.cli.commands.explain import explain
from dicomseek.cli.commands.export import export
from dicomseek.cli.commands.find import find
from dicomseek.cli.commands.index import index
from dicomseek.cli.commands.kibana import kibana
from dicomseek.cli.commands.remove import remove
from dicomseek.cli.commands.report import report
from dicomseek.cli.commands.search import search
from dicomseek.cli.commands.serve import serve
from dicomseek.cli.commands.status import status
from dicomseek.cli.commands.upgrade import upgrade
from dicomseek.cli.commands.values import values
from dicomseek.cli.output.terminal import harmless, prepare_streams
from dicomseek.settings.errors import DicomseekError, UnknownKeyword, UsageError

# Exit statuses.
_FAILED = 1
_BAD_USAGE = 2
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
            message = str(error)
            if isinstance(error, UnknownKeyword) and BACKEND in ctx.meta:
                message = str(ctx.meta[BACKEND].with_held_suggestions(error))
            click.echo("Error: " + "\n".join(map(harmless, message.split("\n"))), err=True)
            ctx.exit(_BAD_USAGE if isinstance(error, UsageError) else _FAILED)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)
        except OSError as error:
            # Or Python would fail again at exit, on what it could not write.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                click.echo(f"Error: {harmless(str(error))}", err=True)
                ctx.exit(_FAILED)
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
    check,
    conformance,
    demo,
    drop,
    engine,
    explain,
    export,
    find,
    index,
    kibana,
    remove,
    report,
    search,
    serve,
    status,
    upgrade,
    values,
):
    main.add_command(command)
