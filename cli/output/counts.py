"""Printing how many entities have each value."""

import math
import sys
from collections.abc import Sequence

from dicomseek.cli.output.tables import cut, print_table
from dicomseek.cli.output.terminal import harmless, harmless_json

Rows = Sequence[tuple[Sequence[str | None], int]]
"""Each row has a combination of values, and its count."""

_NONE = "(none)"
_WIDEST_BAR = 30
_PARTIAL_BLOCKS = ("", "▏", "▎", "▍", "▌", "▋", "▊", "▉")


def print_counts(titles: list[str], rows: Rows, output: str) -> None:
    """Print the rows in the format `output`. The last title is that of the counts."""
    if output == "json":
        _print_json(titles, rows)
    elif output == "csv":
        _print_csv(titles, rows)
    elif rows and sys.stdout.isatty():
        _print_with_bars(titles, rows)
    elif rows:
        lines = [[*map(_label, values), str(count)] for values, count in rows]
        print_table([titles, *lines])


def _print_json(titles: list[str], rows: Rows) -> None:
    import orjson

    objects = [dict(zip(titles, [*values, count], strict=True)) for values, count in rows]
    print(harmless_json(orjson.dumps(objects)))


def _print_csv(titles: list[str], rows: Rows) -> None:
    from dicomseek.query.tables.columns import csv_line

    shown = harmless if sys.stdout.isatty() else str
    sys.stdout.write(csv_line(titles))
    for values, count in rows:
        cells = [shown(value or "") for value in values]
        sys.stdout.write(csv_line([*cells, str(count)]))


def _print_with_bars(titles: list[str], rows: Rows) -> None:
    largest_count = max(count for _, count in rows)
    lines = [[*titles[:-1], "", titles[-1]]]
    for values, count in rows:
        cells = [cut(_label(value)) for value in values]
        lines.append([*cells, _bar(count / largest_count), f"{count:,}"])
    print_table(lines, last_is_number=True)


def _label(value: str | None) -> str:
    return _NONE if value is None else value


def _bar(share: float) -> str:
    """A bar for a share from 0 to 1, to an eighth of a character. Any share above 0 is visible."""
    eighths = round(share * _WIDEST_BAR * 8)
    if share > 0:
        eighths = max(eighths, 1)
    if not (sys.stdout.encoding or "").lower().startswith("utf"):
        return "#" * math.ceil(eighths / 8)
    whole_blocks, remainder = divmod(eighths, 8)
    return "█" * whole_blocks + _PARTIAL_BLOCKS[remainder]
