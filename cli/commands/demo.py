"""The `demo` command."""

import shlex
from pathlib import Path
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import Asked
from dicomseek.cli.output.index_report import print_report, summary
from dicomseek.cli.output.matches import show
from dicomseek.cli.output.progress import progress_display
from dicomseek.cli.output.terminal import tell
from dicomseek.sources.locations import path_of

_INDEX = "demo"
_ANSWERS_SHOWN = 5
_SEARCHES = {
    "Names ignore case and accents": ["PatientName=BUC^JEROME"],
    "Any script, and any component group of a name": ["PatientName=山田^太郎"],
    "Fuzzy names: order, sound, spelling and script": ["--fuzzy", "PatientName=iurii shcherbakov"],
    "Dates match by meaning": ["StudyDate=2004-01-01-2004-12-31", "ModalitiesInStudy=CT,MR"],
    "Every attribute can be asked, private ones too": [
        "0009[GEMS_IDEN_01]01=GE_GENESIS*",
        "SliceThickness<=5",
    ],
}


def _samples() -> list[str]:
    """pydicom's sample files, without those that it has broken on purpose."""
    import pydicom.data

    from dicomseek.indexer.documents.instance import Document
    from dicomseek.indexer.reading.options import ReadingOptions
    from dicomseek.indexer.reading.worker import Worker, task_of
    from dicomseek.sources.folders.listing import Folders

    folder = Path(pydicom.data.__file__).parent
    worker = Worker(ReadingOptions())
    tasks = map(task_of, Folders([folder / "charset_files", folder / "test_files"]).entries())
    return [path_of(task.entry.location) for task in tasks if isinstance(worker.finish(task), Document)]


@click.command()
@options.connection
def demo(index: str | None, config: str | None, **given: Any) -> None:
    """Index pydicom's sample files and some made-up studies as "demo", and show some searches."""
    import msgspec

    from dicomseek import changes
    from dicomseek.backend import Backend
    from dicomseek.cli.demo_data.made_up import ISSUER
    from dicomseek.cli.demo_data.phantoms import write_bundle
    from dicomseek.engine.local.node import data_folder
    from dicomseek.settings.loading import load_settings

    backend = Backend(load_settings(config, index=index or _INDEX, **given))
    name = backend.settings.index
    tell(f'Indexing pydicom\'s sample files as "{name}"')
    with progress_display(summary) as progress:
        report = changes.index(backend, _samples(), changes.Options(), progress)
    print_report(report)
    bundle = data_folder(backend.settings) / "demo.zip"
    write_bundle(bundle)
    studies = changes.index(backend, [bundle], changes.Options(), None)
    print(f"{studies.indexed + studies.unchanged:,} made-up instances added, whose issuer of PatientID is {ISSUER}")
    for title, expressions in _SEARCHES.items():
        print(f"\n# {title}\n$ dicomseek find --index {name} {shlex.join(expressions)}")
        matching = msgspec.structs.replace(backend.settings, fuzzy="--fuzzy" in expressions)
        keys = [expression for expression in expressions if expression != "--fuzzy"]
        show(backend, Asked(keys).request(matching), limit=_ANSWERS_SHOWN)
    tell("")
    tell(f"Explore it in a browser: dicomseek serve --retrieve --index {name}")
    tell("Or try your own files: dicomseek index ~/scans")
    if report.failures:
        raise SystemExit(1)
