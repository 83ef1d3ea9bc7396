"""index."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import click

from dicomseek.cli import options
from dicomseek.cli.terminal import counted, tell
from dicomseek.indexer.report import IndexReport


@contextmanager
def progress_display() -> Iterator[Callable[[IndexReport], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("Indexing")
        yield lambda report: display.update(task, description=summary(report))


def summary(report: IndexReport) -> str:
    return (
        f"{counted(report.indexed, 'file')} indexed, {report.unchanged:,} unchanged, "
        f"{report.skipped:,} skipped, {len(report.failures):,} failed"
    )


def print_report(report: IndexReport, as_json: bool = False) -> None:
    for failure in report.failures:
        tell(f"Failed: {failure.source}: {failure.cause}")
    if as_json:
        import json

        print(json.dumps(asdict(report) | {"failed": len(report.failures), "seconds": round(report.seconds, 3)}))
    else:
        print(f"{summary(report)} in {report.seconds:.1f} s")


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@click.option("--workers", type=int, metavar="N", help="Reading processes.  [default: one for each core, up to 8]")
@click.option("--shards", type=int, metavar="N", help="For a new index.  [default: 1]")
@click.option("--replicas", type=int, metavar="N", help="For a new index.  [default: 1 if there is a second node]")
@click.option("--fallback-charset", metavar="CODEC", help="For text that does not fit its declared character set.")
@click.option("--override-charset", metavar="CODEC", help="For all text, whatever a file declares.")
@options.connection
def index(paths: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Index the DICOM files in folders.

    Files that are not DICOM are skipped. If a DICOM file cannot be indexed, the exit status is 1.
    """
    from dicomseek.archive import Archive

    with Archive(**given) as archive, progress_display() as progress:
        report = archive.index(paths, progress=progress)
    print_report(report, as_json)
    if report.failures:
        sys.exit(1)
