"""How large a header may be. docs/sources.md states these limits."""

from dicomseek.settings.errors import InvalidDicom

MAX_NESTING = 64
MOST_ITEMS = 500_000
MOST_IN_ALL = 4_000_000
LARGEST_HEADER = 64 << 20
MOST_INFLATED = 1 << 30
NO_MEMORY = "there is not enough memory to read it"


class TooLarge(InvalidDicom):
    """A file is past a stated limit."""


def check_count(number: int) -> None:
    if number >= MOST_ITEMS:
        raise TooLarge(f"a sequence, item or data set in it has more members than the limit of {MOST_ITEMS:,}")


def check_total(number: int) -> None:
    if number >= MOST_IN_ALL:
        raise TooLarge(f"it has more elements and items than the limit of {MOST_IN_ALL:,}")


def check_nesting(depth: int) -> None:
    if depth >= MAX_NESTING:
        raise TooLarge(f"its sequences nest deeper than the limit of {MAX_NESTING}")
