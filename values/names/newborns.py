"""What hospitals write in place of the given name of a newborn: Baby Girl, BG, Infant, Twin A."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dicomseek.values.names.expressions import one_of
from dicomseek.values.names.words import Piece, joined, plain_form
from dicomseek.values.text.patterns import STAR

_GIRL = "girl female bg bgirl fille madchen maedchen neonata".split()
_BOY = "boy male bb bboy garcon knabe neonato".split()
_EITHER = "baby bby infant newborn neonate nb twin triplet bebe neugeborenes saugling saeugling".split()
# These count only beside one of the words above.
_SEX_OF_A_LETTER = {"g": "girl", "f": "girl", "m": "boy"}
_FILLERS = ("of",)
_BIRTH_ORDER = {
    **dict.fromkeys(("a", "1", "one", "i"), "a"),
    **dict.fromkeys(("b", "2", "two", "ii"), "b"),
    **dict.fromkeys(("c", "3", "three", "iii"), "c"),
    **dict.fromkeys(("d", "4", "four", "iv"), "d"),
}
_PART = one_of([*_GIRL, *_BOY, *_EITHER])
# No d is joined, as Boyd is a name.
_JOINED_ORDER = "[abc1234]?"
_WORD = re.compile(f"(?P<parts>{_PART}+)(?P<order>{_JOINED_ORDER})")
_REAL_NAMES = ("malea", "malec", "maleb", "boya")
_ALSO_FAMILY_NAMES = ("baby", "bebe", "boy", "fille", "garcon", "knabe", "male")

ANY_WORD = f"{_PART}+{_JOINED_ORDER}"
"""A regular expression. Every placeholder has a word that it matches."""


class Placeholder(NamedTuple):
    piece: Piece
    """All its words as one piece, whose text is the same however they were written."""
    sex: str
    """Empty if it does not say."""
    birth_order: str
    """A twin's letter. Empty if it does not say."""

    def contradicts(self, other: "Placeholder") -> bool:
        """Whether they are a girl's and a boy's, or those of two twins."""
        sexes = {self.sex, other.sex} - {""}
        birth_orders = {self.birth_order, other.birth_order} - {""}
        return len(sexes) > 1 or len(birth_orders) > 1


def placeholder_among(words: Sequence[Piece]) -> Placeholder | None:
    """The placeholder among the words of a name. A family name such as Male or Boy is not one."""
    first_component = [word for word in words if word.component == 0]
    is_a_family_name = len(first_component) == 1 and _text(first_component[0]) in _ALSO_FAMILY_NAMES
    if is_a_family_name and len(words) > 1:
        return _placeholder(words[1:])
    return _placeholder(words)


def may_be_a_part(word: str) -> bool:
    """Whether the word can belong to a placeholder."""
    plain = plain_form(word.strip(STAR))
    return plain in _BIRTH_ORDER or plain in _SEX_OF_A_LETTER or bool(_WORD.fullmatch(plain))


def _text(word: Piece) -> str:
    return plain_form(word.text.strip(STAR))


def _parsed(word: Piece) -> re.Match[str] | None:
    text = _text(word)
    return None if text in _REAL_NAMES else _WORD.fullmatch(text)


def _placeholder(words: Sequence[Piece]) -> Placeholder | None:
    own_words = []
    parts = []
    birth_order = ""
    for word in words:
        if match := _parsed(word):
            own_words.append(word)
            parts += re.findall(_PART, match["parts"])
            birth_order = birth_order or _BIRTH_ORDER.get(match["order"], "")
    if not own_words:
        return None

    sex = _sex_in(parts)
    for word in words:
        text = _text(word)
        if text in _BIRTH_ORDER and not birth_order:
            birth_order = _BIRTH_ORDER[text]
        elif text in _SEX_OF_A_LETTER and not sex:
            sex = _SEX_OF_A_LETTER[text]
        elif text not in _FILLERS:
            continue
        own_words.append(word)
    piece = joined(own_words)._replace(text=f"baby{sex}{birth_order}")
    return Placeholder(piece, sex, birth_order)


def _sex_in(parts: list[str]) -> str:
    for part in parts:
        if part in _GIRL:
            return "girl"
        if part in _BOY:
            return "boy"
    return ""
