"""The `report` command."""

from typing import Any

import click

from dicomseek.cli.arguments import options

_EXAMPLES = 3


@click.command()
@click.option("--format", "output", type=click.Choice(["table", "json"]), default="table")
@click.option("--list", "listed", metavar="FINDING", help="Print every case of one finding.")
@options.fuzzy_level
@options.connection
def report(output: str, listed: str | None, config: str | None, **given: Any) -> None:
    """Show what makes studies hard to find, and what could not be indexed. Findings leave the exit status 0."""
    from dicomseek.backend import Backend
    from dicomseek.cli.output import findings as printing
    from dicomseek.cli.output.runs import findings_of_runs
    from dicomseek.cli.output.terminal import tell
    from dicomseek.mappings.indices import counts_slice_gaps
    from dicomseek.query.answers.older_formats import check_gaps_are_held
    from dicomseek.query.execution.links import check_can_follow, refusal_of
    from dicomseek.query.quality import gaps
    from dicomseek.query.quality.report import MISSING_REFERENCES, Quality
    from dicomseek.settings.loading import load_settings
    from dicomseek.values.dictionary.attributes import SLICE_GAPS

    backend = Backend(load_settings(config, **given))
    backend.check()
    reader = backend.reader()
    if listed == MISSING_REFERENCES:
        check_can_follow(reader)
    if not listed and (refusal := refusal_of(reader)):
        tell(f"The report leaves out {MISSING_REFERENCES}. {refusal}")
    if listed == gaps.FINDING:
        check_gaps_are_held([SLICE_GAPS], reader.index_format)
    if not listed and not counts_slice_gaps(reader.index_format):
        tell(f"The report leaves out {gaps.FINDING}, which this index does not hold. Run `dicomseek upgrade`.")
    of_the_data = Quality(reader, backend.settings.fuzzy_level).findings()
    findings = {finding.name: finding for finding in [*of_the_data, *findings_of_runs(reader)]}
    if listed and listed not in findings:
        raise click.BadParameter(f"it is none of {', '.join(findings)}", param_hint="--list")
    index = backend.settings.index
    if listed and output == "json":
        printing.print_as_json([findings[listed]], index, examples=None)
    elif listed:
        printing.print_cases(findings[listed])
    elif output == "json":
        printing.print_as_json(findings.values(), index, examples=_EXAMPLES)
    else:
        printing.print_summaries(findings.values(), index, examples=_EXAMPLES)
