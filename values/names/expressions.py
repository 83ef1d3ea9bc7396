"""Regular expressions for the spellings of a word, in the syntax that Lucene and Python have in common."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

Table = Mapping[str, Sequence[str]]
"""What each run of letters may be written as. A run may begin with ^ or end with $, for the ends of the word."""


def literal(text: str) -> str:
    return "".join(one if one.isalnum() or not one.isascii() else "\\" + one for one in text)


def one_of(expressions: Iterable[str]) -> str:
    """There must be at least one, which may be empty."""
    distinct = set(expressions)
    letters, longer = sorted(one for one in distinct if len(one) == 1), sorted(one for one in distinct if len(one) > 1)
    parts = [f"[{''.join(letters)}]" if len(letters) > 1 else "".join(letters)] * bool(letters) + longer
    optional = "?" * bool("" in distinct and parts)
    return f"({'|'.join(parts)}){optional}" if len(parts) > 1 or (longer and optional) else "".join(parts) + optional


def respelt(word: str, table: Table, between: str = "") -> str | None:
    """Every way to write each of the word's runs as the table has it. None if some letter is in no run."""
    marked, longest = f"^{word}$", 8
    runs = [
        (start, end)
        for start in range(len(marked))
        for end in range(start + 1, min(start + longest, len(marked)) + 1)
        if marked[start:end] in table
    ]

    def ways(start: int, end: int) -> str | None:
        if start == end:
            return ""
        found = []
        for first, last in runs:
            if first == start and last <= end and (rest := ways(last, end)) is not None:
                found.append(one_of(table[marked[first:last]]) + between * (0 < last < len(marked)) + rest)
        return one_of(found) if found else None

    # Where no run crosses, the parts are independent, so the expression grows with the word and not with its ways.
    cuts = [at for at in range(len(marked) + 1) if not any(start < at < end for start, end in runs)]
    if any(end - start > longest + 2 for start, end in pairwise(cuts)):
        return None
    parts = [ways(start, end) for start, end in pairwise(cuts)]
    return None if None in parts else "".join(filter(None, parts))


def by_syllables(word: str, table: Table, most: int) -> str | None:
    """Like `respelt`, for a word of only so many runs."""

    def ways(rest: str, room: int) -> Iterator[str]:
        for length in range(1, min(len(rest), 8) + 1) if room else ():
            if written := table.get(rest[:length]):
                further = list(ways(rest[length:], room - 1)) if rest[length:] else [""]
                yield from [one_of(written) + one_of(further)] if further else ()

    return one_of(found) if (found := list(ways(word, most))) else None


def with_a_slip(word: str, *, only_swaps: bool = False) -> str:
    """One letter is another, missing or too many, or two have changed places. A first letter is never missing."""
    letters = list(map(literal, word))

    def replaced(start: int, end: int, middle: str) -> str:
        return "".join([*letters[:start], middle, *letters[end:]])

    swaps = [replaced(at, at + 2, letters[at + 1] + letters[at]) for at in range(len(letters) - 1)]
    others = [replaced(at, at + 1, f"({letter}.|.{'?' * (at > 0)})") for at, letter in enumerate(letters)]
    return one_of(swaps if only_swaps else swaps + others)
