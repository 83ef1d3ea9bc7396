"""index, upgrade and remove."""

import gc
import json
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.commands.status import confirm
from dicomseek.cli.output.terminal import counted, tell
from dicomseek.indexer.report import IndexReport

_M_ARENA_MAX = -8


@contextmanager
def progress_display(describe: Callable[[Any], str]) -> Iterator[Callable[[Any], None] | None]:
    """For an indexing run it becomes a bar, once the listing is done."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    def show(state: Any) -> None:
        display.update(task, description=describe(state))
        if isinstance(state, IndexReport) and state.listed:
            display.columns = with_a_bar
            display.update(task, total=state.listed, completed=state.done)

    columns = (
        progress.SpinnerColumn(),
        (text := progress.TextColumn("{task.description}")),
        progress.TimeElapsedColumn(),
    )
    with_a_bar = (
        text,
        progress.BarColumn(12),
        progress.TaskProgressColumn(),
        progress.TextColumn("of {task.total:,},"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("Starting", total=None)
        yield show


def summary(report: IndexReport) -> str:
    seldom = {"withheld as removed": report.withheld, "pruned": report.pruned}
    return (
        f"{counted(report.indexed, 'file')} indexed, {report.unchanged:,} unchanged, {report.skipped:,} skipped, "
        + "".join(f"{count:,} {what}, " for what, count in seldom.items() if count)
        + f"{len(report.failures):,} failed"
    )


def print_report(report: IndexReport, as_json: bool = False) -> None:
    for failure in report.failures:
        tell(f"Failed: {failure.source}: {failure.cause}")
    if report.guessed:
        tell(
            f"In {counted(report.guessed, 'file')}, the character set had to be guessed or seems wrong. "
            "See `dicomseek report`, --fallback-charset and --override-charset."
        )
    if report.mended:
        tell(
            f"In {counted(report.mended, 'file')}, something was passed over or had to be guessed. "
            "See `dicomseek report --list mended`."
        )
    if report.read_again:
        tell(
            f"Read {counted(report.read_again, 'unchanged file')} again, as format 1 did not store all that files hold."
        )
    if as_json:
        counts = {name: value for name, value in asdict(report).items() if name not in ("listed", "done")}
        line = json.dumps(counts | {"failed": len(report.failures), "seconds": round(report.seconds, 3)})
    else:
        line = f"{summary(report)} in {report.seconds:.1f} s"
        if report.requests:
            line += f", with {counted(report.requests, 'request')} for {report.bytes_fetched / 1e6:,.1f} MB"
    print(line, flush=True)


def _collect_garbage_seldom() -> None:
    """Headers are many small lists without cycles, and looking through them costs more than parsing them."""
    gc.freeze()
    gc.set_threshold(50_000, 5, 5)


def _keep_one_heap() -> None:
    """glibc gives each thread its own, and each stays as large as its largest batches: over 100 MB more in all."""
    import ctypes

    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_ARENA_MAX, 1)


def _shard(_: click.Context, __: click.Parameter, text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"(\d+)/(\d+)", text)):
        raise click.BadParameter("write it as K/N, such as 2/4")
    return int(found[1]), int(found[2])


def _layout(purpose: str, shards: str, replicas: str) -> Callable[[options.Command], options.Command]:
    return options.together(
        click.option("--shards", type=int, metavar="N", help=f"{purpose}  [default: {shards}]"),
        click.option("--replicas", type=int, metavar="N", help=f"{purpose}  [default: {replicas}]"),
    )


@click.command()
@click.argument("sources", metavar="PATH|URL...", nargs=-1, required=True)
@click.option("--prune", is_flag=True, help="Forget files, or another archive's studies, that are gone.")
@click.option("--watch", is_flag=True, help="Keep following the folders.")
@click.option(
    "--poll", type=click.FloatRange(min=0.1), metavar="SECONDS", help="Watch by looking again: network mounts, URLs."
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@click.option(
    "--exclude", metavar="KEY", multiple=True, help="An attribute to leave out, or private, identifying or none."
)
@click.option("--restore-removed", is_flag=True, help="Bring back what `remove` took out.")
@click.option(
    "--shard", metavar="K/N", default="1/1", callback=_shard, help="Read only the Kth of N shares of the files."
)
@click.option("--workers", type=int, metavar="N", help="Reading processes.  [default: one for each core, up to 8]")
@click.option(
    "--max-requests", type=int, metavar="N", help="The most that a store is asked at once.  [default: 256; DICOMweb: 4]"
)
@click.option("--fallback-charset", metavar="CODEC", help="For text that does not fit its declared character set.")
@click.option("--override-charset", metavar="CODEC", help="For all text, whatever a file declares.")
@_layout("For a new index.", "1", "1 if there is a second node")
@options.connection
def index(
    sources: tuple[str, ...],
    prune: bool,
    watch: bool,
    poll: float | None,
    as_json: bool,
    restore_removed: bool,
    shard: tuple[int, int],
    **given: Any,
) -> None:
    """Index folders, ZIP and tar bundles, DICOM JSON, buckets (s3://, gs://, az://), or a DICOMweb archive.

    Only new and changed files are read, and what is not DICOM is skipped. If a DICOM file cannot be indexed, the exit
    status is 1.
    """
    from dicomseek import changes

    _collect_garbage_seldom()
    _keep_one_heap()
    (backend, _), chosen = opened(given), changes.Options(prune, restore_removed, changes.Shard(*shard))
    with closing(backend):
        if watch or poll:
            if restore_removed:
                raise click.UsageError("--restore-removed is for one run, not for --watch.")
            _follow(changes.watch(backend, sources, chosen, poll, threading.Event()), as_json)
            return
        with progress_display(summary) as progress:
            report = changes.index(backend, sources, chosen, progress)
    print_report(report, as_json)
    if report.failures:
        sys.exit(1)


def _follow(reports: Iterator[IndexReport], as_json: bool) -> None:
    told: set[object] = set()
    for number, report in enumerate(reports):
        report.failures = [failure for failure in report.failures if failure not in told]
        told.update(report.failures)
        if not number or report.indexed or report.pruned or report.failures:
            print_report(report, as_json)
        if not number:
            tell("Watching for changes. Ctrl-C stops.")


@click.command()
@_layout("For the rebuilt index.", "as it is", "as it is")
@options.connection
def upgrade(**given: Any) -> None:
    """Rebuild the index from its stored headers, while searches go on. If it is cut, run it again."""
    from dicomseek.archive import Archive

    with Archive(**given) as archive, progress_display(lambda count: f"{count:,} instances rebuilt") as progress:
        count = archive.upgrade(progress)
    print(f"{counted(count, 'instance')} rebuilt")


@click.command()
@options.keys
@click.option("--yes", is_flag=True, help="Do not ask.")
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
    tell(f"Removed {entities} with {counted(removal.perform(), 'instance')}.")
