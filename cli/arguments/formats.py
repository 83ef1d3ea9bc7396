"""The output format that --format, --count and --output choose together."""

import click
from click.core import ParameterSource

_ENDINGS = ("csv", "json", "jsonl", "parquet")


def chosen_format(output: str, count: bool, file: str | None) -> str:
    """The name of the format to print in. Without --format, the ending of the file's name chooses it."""
    if count:
        return "count"
    is_given = click.get_current_context().get_parameter_source("output") is not ParameterSource.DEFAULT
    if is_given or not file:
        return output
    ending = file.rpartition(".")[2].lower()
    if ending not in _ENDINGS:
        raise click.UsageError(f"End the name of --output in .{', .'.join(_ENDINGS)}, or give --format.")
    return ending
