"""Printing the findings of the quality report."""

import shlex
from collections.abc import Iterable

import orjson

from dicomseek.cli.output.terminal import counted, harmless, harmless_json
from dicomseek.query.quality.report import Case, Finding

_PLURALS = {"study": "studies", "person": "people"}


def print_cases(finding: Finding) -> None:
    for case in finding.cases():
        print(_line(case))


def print_summaries(findings: Iterable[Finding], index: str, examples: int) -> None:
    """Print each finding's count, its first cases, and the command that lists them all."""
    for finding in findings:
        count, cases = finding.summary(examples)
        if not count:
            print(f"{finding.title}: none\n")
            continue
        print(f"{finding.title}: {counted(count, finding.unit, _PLURALS.get(finding.unit))}")
        for case in cases:
            print(f"    {_line(case)}")
        print(f"    $ {_listing_command(finding, index)}\n")


def print_as_json(findings: Iterable[Finding], index: str, examples: int | None) -> None:
    """Print the summaries as a JSON list. With `examples` of None, each has all its cases."""
    summaries = []
    for finding in findings:
        count, cases = finding.summary(examples)
        summaries.append(
            {
                "finding": finding.name,
                "title": finding.title,
                "count": count,
                "unit": finding.unit,
                "examples": [_json_of(case) for case in cases],
                "command": _listing_command(finding, index),
            }
        )
    print(harmless_json(orjson.dumps(summaries, option=orjson.OPT_INDENT_2)))


def _line(case: Case) -> str:
    return harmless("  ".join(filter(None, case)))


def _json_of(case: Case) -> dict[str, str]:
    file = case.file.encode("utf-8", "backslashreplace").decode()  # A file's name need not be valid UTF-8.
    return case._asdict() | {"file": file}


def _listing_command(finding: Finding, index: str) -> str:
    return shlex.join(["dicomseek", "report", "--index", index, "--list", finding.name])
