"""Wild card patterns (PS3.4 C.2.2.2.4), matched without backtracking.

A pattern is a string in which two lone surrogates stand for the wild cards. No decoded text holds them, so a
literal or a folded asterisk can never turn into an operator.
"""

import re
from collections import defaultdict
from functools import lru_cache

from dicomseek.values.text.folding import Folding, fold, folded_forms

STAR = "\ud800"
ANY = "\ud801"

_WILD_RUN = re.compile(f"[{STAR}{ANY}]+")
_OPERATORS = str.maketrans("*?", STAR + ANY)
_STRICTER = {
    Folding.NONE: (),
    Folding.CASE: (Folding.CASE,),
    Folding.ACCENTS: (Folding.ACCENTS,),
    Folding.BOTH: (Folding.BOTH, Folding.CASE, Folding.ACCENTS),
}


def from_key(text: str) -> str:
    """The pattern of a key in which * and ? are wild cards."""
    return simplified(text.translate(_OPERATORS))


def simplified(pattern: str) -> str:
    """The same pattern, with each run of wild cards as its question marks and at most one star."""
    return _WILD_RUN.sub(_simplified_run, pattern)


def _simplified_run(run: re.Match[str]) -> str:
    question_marks = run[0].replace(STAR, "")
    return question_marks + STAR if STAR in run[0] else question_marks


def is_wild(pattern: str) -> bool:
    return STAR in pattern or ANY in pattern


def matches(pattern: str, text: str, folding: Folding = Folding.NONE) -> bool:
    """Whether the whole text matches. Each folding takes in the stricter ones, so loosening never loses a match."""
    if _matches_plainly(pattern, text):
        return True
    foldings: tuple[Folding, ...] = _STRICTER[folding]
    if pattern.isascii() and text.isascii():
        foldings = foldings[:1]  # In ASCII, the stricter ones find nothing more.
    return any(_matches_folded(pattern, text, mode) for mode in foldings)


def _matches_folded(pattern: str, text: str, folding: Folding) -> bool:
    patterns = folded_forms(pattern, folding)
    for form in folded_forms(text, folding):
        if any(_matches_plainly(folded, form) for folded in patterns):
            return True
    if ANY not in pattern or text.isascii():
        return False
    units = [fold(character, folding) for character in text]
    return any(len(unit) != 1 for unit in units) and any(_matches_units(folded, units) for folded in patterns)


@lru_cache(maxsize=4096)
def _with_question_marks(piece: str) -> re.Pattern[str]:
    return re.compile(".".join(map(re.escape, piece.split(ANY))), re.DOTALL)


def _find(piece: str, text: str, start: int, end: int) -> int:
    if ANY not in piece:
        return text.find(piece, start, end)
    found = _with_question_marks(piece).search(text, start, end)
    return found.start() if found else -1


def _matches_plainly(pattern: str, text: str) -> bool:
    """Whether the text matches without folding.

    The pieces between stars have fixed lengths, so taking the first place for each is always right.
    """
    first, *others = pattern.split(STAR)
    if not others:
        return len(first) == len(text) and _find(first, text, 0, len(text)) == 0
    last = others.pop()
    position = len(first)
    end = len(text) - len(last)
    if end < position or _find(first, text, 0, position) < 0 or _find(last, text, end, len(text)) < 0:
        return False
    for piece in others:
        if (found := _find(piece, text, position, end)) < 0:
            return False
        position = found + len(piece)
    return True


def _matches_units(pattern: str, units: list[str]) -> bool:
    """Match where a question mark is one folded character, or all that one stored character folds to.

    Bit n of `reached` says that the pattern so far can end at position n. A stored character that folds to
    nothing takes one position, which may be passed for free.
    """
    letters: defaultdict[str, int] = defaultdict(int)
    starts_of_length: defaultdict[int, int] = defaultdict(int)
    end = 0
    for unit in units:
        starts_of_length[len(unit)] |= 1 << end
        for letter in unit or [""]:
            letters[letter] |= 1 << end
            end += 1
    free = letters[""]
    everywhere = (2 << end) - 1

    def passing_free(reached: int) -> int:
        return reached | ((free + (reached & free)) ^ free)  # The carry runs through each stretch.

    reached = passing_free(1)
    for symbol in pattern:
        if symbol == STAR:
            reached = -(reached & -reached)  # Every position from the first one reached.
        elif symbol == ANY:
            before = reached
            reached <<= 1
            for length, starts in starts_of_length.items():
                reached |= (before & starts) << max(length, 1)
        else:
            reached = (reached & letters[symbol]) << 1
        reached = passing_free(reached & everywhere)
        if not reached:
            return False
    return bool(reached >> end)
