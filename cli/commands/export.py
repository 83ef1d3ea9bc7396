"""The `export` command."""

import sys
from collections import Counter
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.output.matches import tell_advice
from dicomseek.cli.output.progress import progress_display
from dicomseek.cli.output.terminal import counted, tell
from dicomseek.settings.errors import UsageError


def _summary(counts: Counter[str]) -> str:
    exported = counted(counts["new"], "file")
    summary = f"{exported} exported, {counts['there']:,} there already, {counts['failed']:,} failed"
    if counts["dangling"]:
        summary += f", {counts['dangling']:,} referred to but not available"
    return summary


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@options.keys
@options.matching_series
@click.option("--with-referenced", is_flag=True, help="Add all that the matches refer to, and what that refers to.")
@click.option("--template", metavar="PATH", help="Such as '{PatientName}/{StudyDate}/{SeriesNumber}'.")
@click.option("--link", "link", flag_value="hard", default=None, help="Make hard links, not copies.")
@click.option("--symlink", "link", flag_value="symbolic", help="Make symbolic links, not copies.")
@options.matching
@options.connection
def export(
    folder: Path, template: str | None, link: str | None, matching_series: bool, with_referenced: bool, **given: Any
) -> None:
    """Copy or link the files of the matches into patient/study/series folders, with a manifest.

    Run it again to resume. Nothing in the folder is replaced. If a file cannot be exported, the exit status is 1.
    """
    from dicomseek.cli.output.manifest import manifest_in
    from dicomseek.matching_series import advisor_of, search_for, warnings_of
    from dicomseek.query.answers.issuers import with_several_issuers
    from dicomseek.query.execution.dangling import Dangling
    from dicomseek.query.execution.links import check_can_follow
    from dicomseek.retrieval import Retrieval
    from dicomseek.retrieve import naming
    from dicomseek.retrieve.errors import Unavailable
    from dicomseek.retrieve.export import Occupied, put
    from dicomseek.sources.locations import path_of
    from dicomseek.values.headers.header import text_of
    from dicomseek.values.headers.identity import PATIENT_ID

    if "=" in folder.name and not folder.exists():
        raise UsageError(f'"{folder}" looks like a key. The folder comes first: dicomseek export FOLDER KEY=VALUE.')
    backend, asked = opened(given)
    layout = naming.Template(template or naming.USUAL)
    folder = folder.expanduser()
    request = asked.request(backend.settings)
    retrieval = Retrieval(backend)
    counts = Counter[str]()
    search = search_for(backend, request, matching_series=matching_series)
    if with_referenced:
        check_can_follow(search.reader)
    for warning in warnings_of(backend, search):
        tell(warning)
    is_empty = not search.count()
    tell_advice(advisor_of(backend, search), is_empty=is_empty)
    if is_empty:
        return

    @cache
    def has_several_issuers(patient_id: str) -> bool:
        return bool(with_several_issuers(search.reader, [patient_id]))

    def tell_of(dangling: Dangling) -> None:
        counts["dangling"] += 1
        tell(str(dangling))

    tags = layout.tags | naming.OF_THE_PATIENT
    instances = (
        retrieval.with_referenced(search, tell_of, tags) if with_referenced else retrieval.matching(search, tags)
    )
    retrieval.warn_of_exclusions()
    folder.mkdir(parents=True, exist_ok=True)
    with (
        manifest_in(folder) as add_to_the_manifest,
        progress_display(_summary) as progress,
        closing(retrieval.finder.each(instances)) as files,
    ):
        for held, file in files:
            patient_id = text_of(held.values, PATIENT_ID)
            path = layout.path_of(held.values, with_issuer=has_several_issuers(patient_id))
            try:
                if isinstance(file, Unavailable):
                    raise file
                is_new = put(file, folder, path, link)
                counts["new" if is_new else "there"] += 1
                add_to_the_manifest([path, patient_id, *held.uids, path_of(file.entry.location)])
            except (Unavailable, Occupied) as error:
                counts["failed"] += 1
                source = f" from {path_of(held.copies[0].location)}" if held.copies else ""
                tell(f"Failed: {path}{source}: {error}")
            if progress:
                progress(counts)
    print(_summary(counts))
    if counts["failed"]:
        sys.exit(1)
