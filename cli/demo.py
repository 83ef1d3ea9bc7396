"""demo."""

import shlex
from pathlib import Path
from typing import Any

import click

from dicomseek.cli import options
from dicomseek.cli.finding import parsed_request, show
from dicomseek.cli.indexing import print_report, progress_display
from dicomseek.cli.terminal import tell

_INDEX = "demo"
_SEARCHES = {
    "Names ignore case and accents": ["PatientName=BUC^JEROME"],
    "Any script, and any component group of a name": ["PatientName=山田^太郎"],
    "Dates match by meaning": ["StudyDate=2004-01-01-2004-12-31", "ModalitiesInStudy=CT,MR"],
    "Every attribute can be asked, private ones too": [
        "0009[GEMS_IDEN_01]01=GE_GENESIS*",
        "SliceThickness<=5",
    ],
}


def _samples() -> list[Path]:
    """pydicom's sample files, without those that it has broken on purpose."""
    import pydicom.data

    from dicomseek.indexer.documents import Document
    from dicomseek.indexer.files import File, walk
    from dicomseek.indexer.reader import Reader
    from dicomseek.indexer.worker import read_file

    folder, reader = Path(pydicom.data.__file__).parent, Reader()
    files = (file for file in walk([folder / "charset_files", folder / "test_files"]) if isinstance(file, File))
    return [Path(file.path) for file in files if isinstance(read_file(reader, file), Document)]


@click.command()
@options.connection
def demo(index: str | None, config: str | None, **given: Any) -> None:
    """Index pydicom's sample files as "demo", and show some searches."""
    from dicomseek.backend import Backend
    from dicomseek.values.settings import load_settings

    backend = Backend(load_settings(config, index=index or _INDEX, **given))
    name = backend.settings.index
    tell(f'Indexing pydicom\'s sample files as "{name}"')
    with progress_display() as progress:
        report = backend.run(progress).index(_samples())
    print_report(report)
    for title, expressions in _SEARCHES.items():
        print(f"\n# {title}\n$ dicomseek find --index {name} {shlex.join(expressions)}")
        show(backend, parsed_request(expressions, (), None, backend.settings))
    tell("")
    tell("Now try your own files: dicomseek index ~/scans")
    if report.failures:
        raise SystemExit(1)
