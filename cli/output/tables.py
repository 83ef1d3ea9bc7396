"""Printing rows of text in aligned columns."""

from collections.abc import Iterable, Sequence

from dicomseek.cli.output.terminal import harmless

_WIDEST_CELL = 80


def _width(text: str) -> int:
    """How many columns of a terminal the text takes."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def print_table(rows: Iterable[Sequence[str]], *, last_is_number: bool = False) -> None:
    cells = [[harmless(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        if last_is_number:
            row[-1] = row[-1].rjust(widths[-1])
        padded = [cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        print("  ".join(padded).rstrip())


def cut(text: str) -> str:
    """The text, shortened with an ellipsis if it is too long for a cell."""
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 1] + "…"
