"""The `index` command."""

import gc
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.arguments.asking import opened
from dicomseek.cli.output.index_report import print_report, summary
from dicomseek.cli.output.progress import progress_display
from dicomseek.cli.output.terminal import tell
from dicomseek.indexer.report import IndexReport

_M_ARENA_MAX = -8  # From glibc's malloc.h.


def _collect_garbage_seldom() -> None:
    """Make the cycle collector run less often.

    Headers are many small lists without cycles, and looking through them costs more than parsing them.
    """
    gc.freeze()
    gc.set_threshold(50_000, 5, 5)


def _keep_one_heap() -> None:
    """Make all threads allocate from one heap.

    glibc gives each thread a heap, and each stays as large as its largest batches: over 100 MB more in all.
    """
    import ctypes

    if sys.platform == "linux":
        set_option = getattr(ctypes.CDLL(None), "mallopt", None)
        if set_option:
            set_option(_M_ARENA_MAX, 1)


def _shard(_: click.Context, __: click.Parameter, text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)/(\d+)", text)
    if not found:
        raise click.BadParameter("write it as K/N, such as 2/4")
    return int(found[1]), int(found[2])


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
@click.option("--skip", metavar="PATTERN", multiple=True, help="Leave out files by a glob on their name or path.")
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
@options.index_layout("For a new index.", default_shards="1", default_replicas="1 if there is a second node")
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
    """Index folders, bundles, DICOM JSON and XML, buckets (s3://, gs://, az://), or a DICOMweb archive.

    Only new and changed files are read, and what is not DICOM is skipped. If a DICOM file, or a container that may
    hold one, cannot be read, the exit status is 1.
    """
    from dicomseek import changes

    _collect_garbage_seldom()
    _keep_one_heap()
    backend, _ = opened(given)
    chosen = changes.Options(prune, restore_removed, changes.Shard(*shard))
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
    """Print the first report of a watch, and each later one that has news. Each failure is told once."""
    told: set[object] = set()
    for number, report in enumerate(reports):
        report.failures = [failure for failure in report.failures if failure not in told]
        told.update(report.failures)
        is_first = number == 0
        if is_first or report.indexed or report.pruned or report.failures:
            print_report(report, as_json)
        if is_first:
            tell("Watching for changes. Ctrl-C stops.")
