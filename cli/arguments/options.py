"""Options that several commands share. Each is a setting of the same name; None means that it was not given."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from dicomseek.cli.arguments.completion import complete_keyword

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Command], Command]


def together(*options: Decorator[Any]) -> Callable[[Command], Command]:
    """One decorator that adds all these options, in this order."""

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
    click.option("--index", metavar="NAME", help="The index.  [default: dicom; for `demo`, demo]"),
    click.option("--url", metavar="URL", help="An Elasticsearch cluster.  [default: the local engine]"),
    click.option("--username", metavar="NAME", help="For the cluster.  [default: elastic]"),
    click.option("--password", metavar="TEXT", help="Safer in DICOMSEEK_PASSWORD."),
    click.option("--api-key", metavar="KEY", help="Safer in DICOMSEEK_API_KEY."),
    click.option("--ca-cert", metavar="FILE", help="The certificate of the cluster's CA."),
    config,
)

fuzzy_level = click.option(
    "--fuzzy-level", type=int, metavar="1|2|3", help="Spellings; also sounds; also slips.  [default: 3]"
)

matching = together(
    switch("case-sensitive", "Tell upper from lower case in names."),
    switch("accent-sensitive", "Tell accented letters from plain ones in names."),
    switch("fuzzy", "Also find names by prefix, sound, spelling and script, in any order."),
    fuzzy_level,
    switch("literal", "Take * and ? as plain text."),
    switch("combined-datetime", "Join a date range and a time range into one."),
    switch("empty-value-matching", 'Let the key "" find empty and absent values.'),
    switch("multiple-value-matching", "Let a\\b demand both values, not either."),
    switch("timezone-adjustment", "Shift times to a TimezoneOffsetFromUTC key.  [default: on]"),
    switch("text-ignore-case", "Ignore case in descriptive text."),
    switch("text-ignore-accents", "Ignore accents in descriptive text."),
    switch("empty-matches-any", "Let an empty Required Key match any key."),
    switch("functional-groups", "Match in enhanced objects' frames, and by equivalents.  [default: on; serve: off]"),
    switch("include-rejected", "Also find the instances that a rejection note has withdrawn."),
    switch("remarks", "Say what the answer probably leaves out, and why nothing matches.  [default: on]"),
    click.option("--archive-timezone", metavar="ZONE", help="For times that name no zone.  [default: UTC]"),
)

level = click.option(
    "--level",
    type=click.Choice(["patient", "study", "series", "instance", "image"], case_sensitive=False),
    metavar="patient|study|series|instance",
    help="What to find.  [default: study]",
)


def key_option(*names: str, metavar: str, help: str) -> Decorator[Any]:
    return click.option(*names, metavar=metavar, multiple=True, help=help, shell_complete=complete_keyword)


where = key_option("--where", metavar="KEY=VALUE", help="A key that must match as well.")

cohort = together(
    key_option("--has", metavar="KEYS", help="It or one of its descendants meets these keys, separated by spaces."),
    key_option("--lacks", metavar="KEYS", help="None does."),
    key_option("--any", metavar="KEYS", help="One of these keys is met."),
    key_option("--referenced-by", metavar="KEYS", help="An instance that meets these keys refers to it."),
    key_option("--refers-to", metavar="KEYS", help="It refers to an instance that meets these keys."),
    click.option(
        "--rows",
        type=click.Path(),
        multiple=True,
        metavar="FILE",
        help="It matches a row of this CSV, TSV, XLSX, XLS or ODS list.",
    ),
    click.option("--rows-encoding", metavar="NAME", help="The list's code page, such as cp1250, if it is not plain."),
    click.option("--carry", metavar="HEADING", multiple=True, help="A column of the list for the output, or '*'."),
    click.option("--nearest", type=int, metavar="DAYS", help="Give each row the study nearest its date, within DAYS."),
    click.option("--nearest-to", metavar="HEADING", help="The column of that date.  [default: StudyDate or Date]"),
)

matching_series = click.option(
    "--matching-series", is_flag=True, help="Give the series by which the studies or patients meet --has."
)

keys = together(
    click.argument("expressions", metavar="[KEY[=VALUE]]...", nargs=-1, shell_complete=complete_keyword),
    click.option("--key-file", "key_files", metavar="FILE", multiple=True, help="Keys as DICOM, DICOM JSON or lines."),
    cohort,
    level,
)

paging = together(
    click.option("--limit", type=click.IntRange(min=0), metavar="N", help="At most N answers.  [a table: 50]"),
    click.option("--offset", type=click.IntRange(min=0), metavar="N", default=0, help="Leave out the first N."),
    click.option("--count", is_flag=True, help="Print only how many match."),
    click.option(
        "--format",
        "output",
        type=click.Choice(["table", "json", "jsonl", "csv", "parquet", "paths"], case_sensitive=False),
        default="table",
        help="json and jsonl are DICOM JSON; paths are the files.",
    ),
    click.option("--output", "file", type=click.Path(), metavar="FILE", help="Write to this file, not to stdout."),
    click.option("--all-attributes", is_flag=True, help="Return all that each entity holds, in json and jsonl."),
)

fixed_types = click.option("--fixed-types", is_flag=True, help="In Parquet, let only the key decide a column's type.")

# `explain` takes whatever `find` does.
finding = together(
    keys,
    matching_series,
    click.option(
        "--each",
        metavar="SR[CONCEPT]",
        shell_complete=complete_keyword,
        help="Give a row for each such item of a report.",
    ),
    fixed_types,
    click.option("--sort", metavar="KEY[:desc]", multiple=True, help="The order.  [default: newest first]"),
    paging,
    matching,
    connection,
)

yes = click.option("--yes", is_flag=True, help="Do not ask.")


def index_layout(purpose: str, default_shards: str, default_replicas: str) -> Callable[[Command], Command]:
    return together(
        click.option("--shards", type=int, metavar="N", help=f"{purpose}  [default: {default_shards}]"),
        click.option("--replicas", type=int, metavar="N", help=f"{purpose}  [default: {default_replicas}]"),
    )


serving = together(
    click.option("--host", metavar="ADDRESS", help="Where to listen.  [default: 127.0.0.1]"),
    click.option("--dicom-port", type=int, metavar="N", help="[default: 11112]"),
    click.option("--http-port", type=int, metavar="N", help="[default: 8080]"),
    switch("dicom", "Serve DIMSE.  [default: on]"),
    switch("http", "Serve DICOMweb and the page.  [default: on]"),
    click.option("--ae-title", metavar="TITLE", help="[default: DICOMSEEK]"),
    switch("retrieve", "Hand out the indexed files, by WADO, C-GET and C-MOVE."),
    click.option("--destination", "destinations", metavar="AE@HOST:PORT", multiple=True, help="C-MOVE may send to it."),
    click.option(
        "--retrieve-from", metavar="AE@HOST:PORT|URL", multiple=True, help="The archive that retrieval is passed on to."
    ),
    click.option("--viewer-url", metavar="TEMPLATE", help="For the page's links, with {StudyInstanceUID} in it."),
    click.option("--retrieve-ae-title", metavar="TITLE", help="Without retrieval: the archive that answers C-MOVE."),
    click.option("--wado-url", metavar="URL", help="Without retrieval: the WADO-RS service that has the images."),
    switch("strict-hierarchy", "Demand hierarchical C-FIND unless relational queries are negotiated."),
    switch("empty-as-200", "Answer no match with 200 and [], not 204."),
    click.option("--token", metavar="TEXT", help="A bearer token for HTTP. Safer in DICOMSEEK_TOKEN."),
    click.option(
        "--user", "users", metavar="NAME:PASSWORD", multiple=True, help="For HTTP Basic. Safer in DICOMSEEK_USERS."
    ),
    click.option("--allowed-ae-title", "allowed_ae_titles", metavar="TITLE", multiple=True, help="A caller for DICOM."),
    click.option(
        "--allowed-address", "allowed_addresses", metavar="NETWORK", multiple=True, help="A network for DICOM."
    ),
    click.option("--allowed-host", "allowed_hosts", metavar="NAME", multiple=True, help="A name of this server."),
    click.option("--cors-origin", "cors_origins", metavar="ORIGIN", multiple=True, help="A web viewer's origin."),
    switch("allow-anonymous", "Listen beyond loopback with no credentials."),
    click.option("--tls-cert", metavar="FILE", help="A PEM certificate, for both servers."),
    click.option("--tls-key", metavar="FILE", help="Its key."),
    click.option("--tls-client-ca", metavar="FILE", help="Demand client certificates from this CA."),
    switch("dicom-tls", "Use the certificate for DICOM too.  [default: on]"),
    click.option("--max-connections", type=int, metavar="N", help="For each server.  [default: 64]"),
    click.option("--idle-seconds", type=int, metavar="N", help="[default: 60]"),
    click.option("--audit-log", metavar="FILE", help="Record who asked what, as JSON lines."),
)
