"""The `report` command."""

import shlex
from collections.abc import Iterable
from typing import Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.terminal import counted, harmless, harmless_json

_EXAMPLES = 3
_PLURALS = {"study": "studies", "person": "people"}


def _line(case: Iterable[str]) -> str:
    return harmless("  ".join(filter(None, case)))


@click.command()
@click.option("--format", "output", type=click.Choice(["table", "json"]), default="table")
@click.option("--list", "listed", metavar="FINDING", help="Print every case of one finding.")
@options.fuzzy_level
@options.connection
def report(output: str, listed: str | None, config: str | None, **given: Any) -> None:
    """Show what makes studies hard to find. Findings leave the exit status 0."""
    import orjson

    from dicomseek.backend import Backend
    from dicomseek.query.quality.report import Quality
    from dicomseek.settings.loading import load_settings

    backend = Backend(load_settings(config, **given))
    backend.check()
    findings = {finding.name: finding for finding in Quality(backend.reader(), backend.settings.fuzzy_level).findings()}
    if listed and listed not in findings:
        raise click.BadParameter(f"it is none of {', '.join(findings)}", param_hint="--list")
    summaries = []
    for finding in [findings[listed]] if listed else findings.values():
        if listed and output == "table":
            for case in finding.cases():
                print(_line(case))
            return
        count, examples = finding.summary(None if listed else _EXAMPLES)
        command = shlex.join(["dicomseek", "report", "--index", backend.settings.index, "--list", finding.name])
        if output == "json":
            cases = [
                case._asdict() | {"file": case.file.encode("utf-8", "backslashreplace").decode()} for case in examples
            ]
            summaries.append(
                {
                    "finding": finding.name,
                    "title": finding.title,
                    "count": count,
                    "unit": finding.unit,
                    "examples": cases,
                    "command": command,
                }
            )
        elif count:
            print(f"{finding.title}: {counted(count, finding.unit, _PLURALS.get(finding.unit))}")
            print(*(f"    {_line(case)}" for case in examples), f"    $ {command}\n", sep="\n")
        else:
            print(f"{finding.title}: none\n")
    if output == "json":
        print(harmless_json(orjson.dumps(summaries, option=orjson.OPT_INDENT_2)))
