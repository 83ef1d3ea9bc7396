"""Options that several commands share. Each is a setting of the same name; None means that it was not given."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Command], Command]


def together(*options: Decorator[Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def switch(name: str, help: str) -> Decorator[Any]:
    """A flag that can also turn off what a variable or the settings file turned on."""
    return click.option(f"--{name}/--no-{name}", default=None, help=help)


config = click.option("--config", metavar="FILE", help="The settings file.")

connection = together(
    click.option("--index", metavar="NAME", help="The index.  [default: dicom]"),
    click.option("--url", metavar="URL", help="An Elasticsearch cluster.  [default: the local engine]"),
    click.option("--username", metavar="NAME", help="For the cluster.  [default: elastic]"),
    click.option("--password", metavar="TEXT", help="Safer in DICOMSEEK_PASSWORD."),
    click.option("--api-key", metavar="KEY", help="Safer in DICOMSEEK_API_KEY."),
    click.option("--ca-cert", metavar="FILE", help="The certificate of the cluster's CA."),
    config,
)

matching = together(
    switch("case-sensitive", "Tell upper from lower case in names."),
    switch("accent-sensitive", "Tell accented letters from plain ones in names."),
    switch("fuzzy", "Also find names by prefix, sound, spelling and script, in any order."),
    switch("literal", "Take * and ? as plain text."),
    switch("combined-datetime", "Join a date range and a time range into one."),
    switch("empty-value-matching", 'Let the key "" find empty and absent values.'),
    switch("multiple-value-matching", "Let a\\b demand both values, not either."),
    switch("timezone-adjustment", "Shift times to a TimezoneOffsetFromUTC key.  [default: on]"),
    switch("text-ignore-case", "Ignore case in descriptive text."),
    switch("text-ignore-accents", "Ignore accents in descriptive text."),
    switch("empty-matches-any", "Let an empty Required Key match any key."),
    click.option("--archive-timezone", metavar="ZONE", help="For times that name no zone.  [default: UTC]"),
)

level = click.option(
    "--level",
    type=click.Choice(["patient", "study", "series", "instance", "image"], case_sensitive=False),
    metavar="patient|study|series|instance",
    help="What to find.  [default: study]",
)

keys = together(
    click.argument("expressions", metavar="[KEY[=VALUE]]...", nargs=-1),
    click.option("--key-file", "key_files", metavar="FILE", multiple=True, help="Keys as DICOM, DICOM JSON or lines."),
    level,
)

paging = together(
    click.option("--limit", type=click.IntRange(min=0), metavar="N", help="At most N answers.  [a table: 50]"),
    click.option("--offset", type=click.IntRange(min=0), metavar="N", default=0, help="Leave out the first N."),
    click.option("--count", is_flag=True, help="Print only how many match."),
    click.option(
        "--format",
        "output",
        type=click.Choice(["table", "json", "jsonl", "csv", "paths"], case_sensitive=False),
        default="table",
        help="json and jsonl are DICOM JSON; paths are the files.",
    ),
    click.option("--all-attributes", is_flag=True, help="Return all that each entity holds, in json and jsonl."),
)
