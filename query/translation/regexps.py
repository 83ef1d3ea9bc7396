"""Regular expressions in Lucene's syntax, for sets of terms. Such an expression always matches a whole term."""

from collections.abc import Iterable, Sequence

from dicomseek.values.names.expressions import literal
from dicomseek.values.text.patterns import ANY, STAR

# The engine's default for index.max_regex_length.
_LONGEST = 1000
_EMPTY_TEXT = "()"
_WILD_CARDS = {STAR: ".*", ANY: "."}
_SPECIAL_IN_A_CLASS = "-[\\]^"
# Encoded numbers, dates and times have only the characters from the first of these to the last.
_FIRST_CHARACTER = ord("!")
_LAST_CHARACTER = ord("z")


class TooLong(Exception):
    """The engine would refuse the expression for its length."""


def checked(expression: str) -> str:
    """Returns the expression, or raises TooLong."""
    if _length(expression) > _LONGEST:
        raise TooLong
    return expression


def _length(expression: str) -> int:
    """As Java counts it, in which a character beyond U+FFFF is two."""
    return len(expression) if expression.isascii() else len(expression.encode("utf-16-le", "surrogatepass")) // 2


def packed(start: str, endings: Iterable[str]) -> list[str]:
    """Expressions for `start` followed by any of the endings, with as many endings in each as its length allows."""
    expressions = []
    group: list[str] = []
    empty_length = _length(start) + len("()") - len("|")
    length = empty_length
    for ending in endings:
        added_length = len("|") + _length(ending)
        if group and length + added_length > _LONGEST:
            expressions.append(start + _any_of(group))
            group = []
            length = empty_length
        group.append(ending)
        length += added_length
    if group:
        expressions.append(start + _any_of(group))
    return [checked(expression) for expression in expressions]


def of_texts(start: str, texts: Sequence[str]) -> list[str]:
    """Expressions for `start` followed by any of the texts."""
    if not texts:
        return []
    shared = _common_start(min(texts), max(texts))
    endings = [literal(text.removeprefix(shared)) or _EMPTY_TEXT for text in texts]
    return packed(start + literal(shared), endings)


def of_wild_cards(pattern: str) -> str:
    """The expression that matches what a pattern with wild cards does."""
    return "".join(_WILD_CARDS.get(character) or literal(character) for character in pattern)


def between(least: str, greatest: str) -> str:
    """The expression for all texts from `least` to `greatest`, which are in order and differ only in ASCII."""
    shared = _common_start(least, greatest)
    low = least.removeprefix(shared)
    high = greatest.removeprefix(shared)
    if not low:
        return literal(shared) + _up_to(high)
    starting_as_low = literal(low[0]) + _from(low[1:])
    starting_as_high = literal(high[0]) + _up_to(high[1:])
    starting_between = _starting_with(ord(low[0]) + 1, ord(high[0]) - 1)
    return literal(shared) + _any_of([starting_as_low, starting_as_high, *starting_between])


def _from(text: str) -> str:
    """The expression for the text and all that sort after it."""
    if not text:
        return ".*"
    starting_alike = literal(text[0]) + _from(text[1:])
    return _any_of([starting_alike, *_starting_with(ord(text[0]) + 1, _LAST_CHARACTER)])


def _up_to(text: str) -> str:
    """The expression for the text and all that sort before it, down to the empty one."""
    if not text:
        return _EMPTY_TEXT
    starting_alike = literal(text[0]) + _up_to(text[1:])
    return _any_of([starting_alike, *_starting_with(_FIRST_CHARACTER, ord(text[0]) - 1)]) + "?"


def _starting_with(first: int, last: int) -> list[str]:
    """Alternatives for all texts whose first character is in this range of code points.

    Lucene 10 does not let an escaped character start a range, so those that need escaping stand alone.
    """
    if first > last:
        return []
    if chr(first) in _SPECIAL_IN_A_CLASS:
        return [f"\\{chr(first)}.*", *_starting_with(first + 1, last)]
    if chr(last) in _SPECIAL_IN_A_CLASS:
        return [*_starting_with(first, last - 1), f"\\{chr(last)}.*"]
    return [f"[{chr(first)}-{chr(last)}].*"]


def _common_start(first: str, second: str) -> str:
    length = 0
    while length < min(len(first), len(second)) and first[length] == second[length]:
        length += 1
    return first[:length]


def _any_of(alternatives: Iterable[str]) -> str:
    return f"({'|'.join(alternatives)})"
