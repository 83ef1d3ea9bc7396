"""Regular expressions for the spellings of a word, in the syntax that Lucene and Python have in common."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

Table = Mapping[str, Sequence[str]]
"""What each run of letters may be written as. A run may begin with ^ or end with $, for the ends of the word."""

_LONGEST_RUN = 8
# A stretch of overlapping runs is spelt out in every way, so a longer one would make the expression too large.
_LONGEST_STRETCH = 10


def literal(text: str) -> str:
    """An expression that matches only this text."""
    return "".join(letter if letter.isalnum() or not letter.isascii() else "\\" + letter for letter in text)


def one_of(expressions: Iterable[str]) -> str:
    """An expression that matches what any of these does. There must be at least one, which may be empty."""
    distinct = sorted(set(expressions))
    letters = [expression for expression in distinct if len(expression) == 1]
    longer = [expression for expression in distinct if len(expression) > 1]
    if len(letters) > 1:
        letters = ["[" + "".join(letters) + "]"]
    alternatives = letters + longer
    if not alternatives:
        return ""
    optional = "?" if "" in distinct else ""
    if len(alternatives) > 1 or (longer and optional):
        return f"({'|'.join(alternatives)}){optional}"
    return alternatives[0] + optional


def respelt(word: str, table: Table, between: str = "") -> str | None:
    """Every way to write each of the word's runs as the table has it. None if some letter is in no run."""
    marked = f"^{word}$"
    runs = []
    for start in range(len(marked)):
        for end in range(start + 1, min(start + _LONGEST_RUN, len(marked)) + 1):
            if marked[start:end] in table:
                runs.append((start, end))

    def ways(start: int, end: int) -> str | None:
        if start == end:
            return ""
        found = []
        for first, last in runs:
            if first == start and last <= end and (rest := ways(last, end)) is not None:
                filler = between if last < len(marked) else ""
                found.append(one_of(table[marked[first:last]]) + filler + rest)
        return one_of(found) if found else None

    # Where no run crosses, the parts are independent, so the expression grows with the word and not with its ways.
    cuts = [at for at in range(len(marked) + 1) if not any(start < at < end for start, end in runs)]
    if any(end - start > _LONGEST_STRETCH for start, end in pairwise(cuts)):
        return None
    parts = [ways(start, end) for start, end in pairwise(cuts)]
    return None if None in parts else "".join(filter(None, parts))


def by_syllables(word: str, table: Table, max_syllables: int) -> str | None:
    """Every way to write a word as at most so many of the table's syllables. None if there is no way."""
    if not max_syllables:
        return None
    ways = []
    for length in range(1, min(len(word), _LONGEST_RUN) + 1):
        if spellings := table.get(word[:length]):
            rest = by_syllables(word[length:], table, max_syllables - 1) if length < len(word) else ""
            if rest is not None:
                ways.append(one_of(spellings) + rest)
    return one_of(ways) if ways else None


def with_a_slip(word: str, *, only_swaps: bool = False) -> str:
    """An expression for the word with one typing slip.

    One letter is another, missing or too many, or two have changed places. A first letter is never missing.
    """
    letters = list(map(literal, word))

    def replaced(start: int, end: int, middle: str) -> str:
        return "".join([*letters[:start], middle, *letters[end:]])

    swaps = [replaced(at, at + 2, letters[at + 1] + letters[at]) for at in range(len(letters) - 1)]
    if only_swaps:
        return one_of(swaps)
    edits = []
    for at, letter in enumerate(letters):
        instead = "." if at == 0 else ".?"
        edits.append(replaced(at, at + 1, f"({letter}.|{instead})"))
    return one_of(swaps + edits)
