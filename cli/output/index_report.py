"""Printing the report of an indexing run."""

import json
from collections import Counter
from dataclasses import asdict

from dicomseek.cli.output.terminal import counted, tell
from dicomseek.indexer.report import BY_PATTERN, IndexReport


def summary(report: IndexReport) -> str:
    """The counts of a run, in one line."""
    parts = [
        f"{counted(report.indexed, 'file')} indexed",
        f"{report.unchanged:,} unchanged",
        f"{report.skipped:,} skipped",
    ]
    if report.withheld:
        parts.append(f"{report.withheld:,} withheld as removed")
    if report.pruned:
        parts.append(f"{report.pruned:,} pruned")
    parts.append(f"{len(report.failures):,} failed")
    return ", ".join(parts)


def _skipped(report: IndexReport) -> str:
    """What a run passed over, with the most frequent kind first."""
    kinds = Counter(report.skipped_by_kind)
    by_pattern = kinds.pop(BY_PATTERN, 0)
    parts = []
    if by_pattern:
        parts.append(f"{by_pattern:,} by pattern")
    if kinds:
        each = ", ".join(counted(count, kind) for kind, count in kinds.most_common())
        parts.append(f"{kinds.total():,} not DICOM: {each}")
    return f"Skipped {', and '.join(parts)}."


def print_report(report: IndexReport, as_json: bool = False) -> None:
    for failure in report.failures:
        tell(f"Failed: {failure.source}: {failure.cause}")
    if report.skipped_by_kind:
        tell(_skipped(report))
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
