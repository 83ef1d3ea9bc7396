"""Printing the log of indexing runs, for `status` and as findings of `report`."""

from collections.abc import Iterator, Sequence
from functools import partial

from dicomseek import history
from dicomseek.cli.output.terminal import counted, harmless
from dicomseek.indexer.report import Failure
from dicomseek.query.execution.reader import Reader
from dicomseek.query.quality.report import Case, Finding

_SOURCES_SHOWN = 20
_RUNS_SHOWN = 3
_FAILURES_SHOWN = 20


def print_sources(sources: Sequence[history.SourceStatus]) -> None:
    """Print the last runs of the sources. Those that need attention come first."""
    ordered = sorted(sources, key=lambda source: not (source.unfinished or source.failed))
    for source in ordered[:_SOURCES_SHOWN]:
        print(f"\nRuns of {harmless(source.source)}")
        for run in source.runs[:_RUNS_SHOWN]:
            print(f"    {run.began or 'Earlier'}  {harmless(run.summary())}")
    if len(ordered) > _SOURCES_SHOWN:
        print(f"\n{counted(len(ordered) - _SOURCES_SHOWN, 'more source')}: use --json.")


def print_failures(failures: Sequence[Failure], total: int) -> None:
    if not total:
        return
    print(f"\n{counted(total, 'file')} could not be indexed")
    for failure in failures[:_FAILURES_SHOWN]:
        print(harmless(f"    {failure.source}: {failure.cause}"))
    if total > _FAILURES_SHOWN:
        print(f"    and {total - _FAILURES_SHOWN:,} more, which `dicomseek report --list failed` prints")


def findings_of_runs(reader: Reader) -> list[Finding]:
    def count_failed() -> int:
        return history.gaps(reader).failed

    return [
        Finding("failed", "Files that could not be indexed", "file", partial(_failed, reader), count_failed),
        Finding("unfinished", "Sources with an unfinished run", "source", partial(_unfinished, reader)),
        Finding("runs", "The last indexing runs", "run", partial(_runs, reader)),
    ]


def _failed(reader: Reader) -> Iterator[Case]:
    return (Case("", failure.cause, failure.source) for failure in history.every_failure(reader))


def _unfinished(reader: Reader) -> Iterator[Case]:
    for source in history.sources(reader):
        if source.unfinished:
            yield _case_of(next(run for run in source.runs if not run.finished), source)


def _runs(reader: Reader) -> Iterator[Case]:
    for source in history.sources(reader):
        for run in source.runs:
            yield _case_of(run, source)


def _case_of(run: history.RunStatus, source: history.SourceStatus) -> Case:
    return Case("", f"{run.began or 'Earlier'}  {run.summary()}", source.source)
