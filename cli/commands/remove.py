"""The `remove` command."""

from dataclasses import replace
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.arguments.confirmation import confirm
from dicomseek.cli.output.terminal import counted, tell


@click.command()
@options.keys
@options.yes
@options.matching
@options.connection
def remove(yes: bool, **given: Any) -> None:
    """Forget the matching studies, or with --level a patient. The files are not touched.

    Later runs leave them out, unless they are given --restore-removed.
    """
    from dicomseek.changes import Removal
    from dicomseek.cli.output.results import print_answers

    backend, asked = opened(given)
    request = asked.request(backend.settings)
    removal = Removal(backend, request)
    if not removal.answers:
        tell(" ".join([f"No {request.level.label} matches.", *removal.warnings]))
        return
    for warning in removal.warnings:
        tell(warning)
    print_answers(replace(request, from_below=()), removal.answers)
    entities = counted(len(removal.answers), request.level.label, request.level.plural)
    confirm(f"Remove {entities} from the index?", yes)
    instance_count = removal.perform()
    tell(f"Removed {entities} with {counted(instance_count, 'instance')}.")
