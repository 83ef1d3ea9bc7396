"""The `check` command."""

import json
import sys
from dataclasses import asdict
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.terminal import counted, harmless, tell
from dicomseek.indexer.report import CheckReport, Problem


@click.command()
@click.option("--repair", is_flag=True, help="Mend what is wrong.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@options.connection
def check(repair: bool, as_json: bool, **given: Any) -> None:
    """Compare the parts of the index with each other: files, instances, series, studies, patients and removals.

    If anything is wrong, or is still wrong after --repair, the exit status is 1.
    """
    from dicomseek.archive import Archive

    with Archive(**given) as archive:
        report = archive.check(repair=repair)
    if as_json:
        print(json.dumps(asdict(report)))
    else:
        _print_report(report)
    if report.problems:
        if repair:
            tell("Run `dicomseek index` on your sources to mend the rest.")
        else:
            tell("An indexer that is at work can cause these. If none is, run `dicomseek check --repair`.")
        sys.exit(1)


def _print_report(report: CheckReport) -> None:
    for problem in report.repaired:
        _print_problem("Found", problem)
    for problem in report.problems:
        _print_problem("Wrong", problem)
    if report.problems:
        verdict = counted(sum(problem.count for problem in report.problems), "problem")
    else:
        verdict = "all is mended" if report.repaired else "nothing is wrong"
    print(f"{counted(report.instances, 'instance')} checked in {report.seconds:.1f} s: {verdict}")


def _print_problem(label: str, problem: Problem) -> None:
    print(f"{label}: {problem.description}: {problem.count:,}")
    for example in problem.examples:
        print(f"    {harmless(example)}")
