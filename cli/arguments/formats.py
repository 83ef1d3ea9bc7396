"""The output format that --format, --count and --output choose together."""

import click
from click.core import ParameterSource

_ENDINGS = ("csv", "json", "jsonl", "parquet")


def chosen_format(output: str, count: bool, file: str | None, *, fixed_types: bool = False) -> str:
    """The name of the format to print in. Flags that do not go with it are refused."""
    name = _format_named(output, count, file)
    if fixed_types and name != "parquet":
        raise click.UsageError("--fixed-types is for Parquet. Give --output FILE.parquet.")
    if name == "parquet" and not file:
        raise click.UsageError("--format parquet needs --output FILE.")
    return name


def _format_named(output: str, count: bool, file: str | None) -> str:
    """The format that the flags name. Without --format, the ending of the file's name chooses it."""
    if count:
        return "count"
    is_given = click.get_current_context().get_parameter_source("output") is not ParameterSource.DEFAULT
    if is_given or not file:
        return output
    ending = file.rpartition(".")[2].lower()
    if ending not in _ENDINGS:
        raise click.UsageError(f"End the name of --output in .{', .'.join(_ENDINGS)}, or give --format.")
    return ending
