"""A piece of a fuzzy key paired with a piece of a stored name: what that costs in the ranking, and why they match."""

from typing import NamedTuple

from jellyfish import damerau_levenshtein_distance, jaro_winkler_similarity

from dicomseek.values.names.likeness import Kind
from dicomseek.values.names.romanization import Script, script_of
from dicomseek.values.names.words import TITLES, Piece, Role, is_initial, plain_form
from dicomseek.values.text.patterns import STAR

# What the ranking charges for a word of the key that has no partner.
_TITLE = 0.1
_PARTICLE = 1.0
_INITIAL = 0.8
_FURTHER_NAME = 2.0
_HALF_A_SURNAME = 2.8
# What it charges for a stored word that has none.
_STORED_WORD = 0.2
_STORED_SURNAME = 0.7
# What it adds to the cost of a pair's kind.
_OTHER_ORDER = 0.1
_GUESSED_VOWEL = 0.3
# A word that sounds alike but is mostly other letters is further off than one with a slip.
_EDITS_OF_A_NEAR_SOUND = 2
_ONLY_BY_SOUND = 1.5

_REASONS = {
    Kind.SAME: "",
    Kind.TITLE: "a title differs",
    Kind.PREFIX: "by prefix",
    Kind.NEWBORN: "as a newborn",
    Kind.SOUND: "by sound",
    Kind.INITIAL: "by initial",
    Kind.SLIP: "one letter differs",
    Kind.SHORT_SLIP: "one letter differs",
    Kind.SHORTENED: "shortened",
    Kind.PARTICLE: "a particle differs",
    Kind.SLIP_IN_SPELLING: "by spelling, and one letter differs",
    Kind.CONSONANTS: "by its consonants",
}


class Pair(NamedTuple):
    asked: Piece
    stored: Piece
    kind: Kind


def in_one_script(pair: Pair) -> bool:
    return script_of(plain_form(pair.asked.text)) is script_of(plain_form(pair.stored.text))


def cost_of_pair(pair: Pair) -> float:
    """The cost of the pair's kind, and a little more the less alike its letters are."""
    asked, stored, kind = pair
    asked_text = plain_form(_shown(asked))
    stored_text = plain_form(_shown(stored))
    unlike = 0.0
    if in_one_script(pair):
        unlike = 1 - jaro_winkler_similarity(asked_text, stored_text)
    elif Script.ABJAD in (script_of(asked_text), script_of(stored_text)):
        unlike = _GUESSED_VOWEL * (1 + abs(len(asked_text) - len(stored_text)))
    if kind is Kind.SOUND:
        edits_allowed = max(_EDITS_OF_A_NEAR_SOUND, len(asked_text) // 3)
        if damerau_levenshtein_distance(asked_text, stored_text) > edits_allowed:
            unlike += _ONLY_BY_SOUND
    rearranged = 0.0
    if asked.is_a_word != stored.is_a_word:
        rearranged += _OTHER_ORDER
    if asked.role is not stored.role:
        rearranged += _OTHER_ORDER
    return kind.cost + unlike + rearranged


def cost_of_missing(word: Piece) -> float:
    """The cost of a word of the key that has no partner."""
    if word.text in TITLES:
        return _TITLE
    if is_initial(word.text.strip(STAR)):
        return _INITIAL
    return _FURTHER_NAME if word.role is Role.OTHER else _HALF_A_SURNAME


def cost_of_particles(count: int) -> float:
    """The cost of so many particles of the key that the name lacks."""
    return _PARTICLE * count


def cost_of_unused(word: Piece) -> float:
    """The cost of a stored word that has no partner."""
    return _STORED_SURNAME if word.role is Role.FAMILY else _STORED_WORD


def explanation(pairs: tuple[Pair, ...], missing: list[Piece]) -> str:
    """How a name differs from the key, for people to read, in the order of the key's words."""
    reasons = [_reason(pair) for pair in sorted(pairs, key=lambda pair: pair.asked.letters)]
    if missing:
        reasons.append("without " + " ".join(_shown(word) for word in missing))
    distinct = dict.fromkeys(filter(None, reasons))
    return ", ".join(distinct) if distinct else "the same words"


def _shown(piece: Piece) -> str:
    return piece.text.strip(STAR).encode("utf-8", "replace").decode().title()


def _reason(pair: Pair) -> str:
    asked, stored, kind = pair
    if not in_one_script(pair):
        return f"as {_shown(asked)}"
    if kind is Kind.SAME and is_initial(asked.text.strip(STAR)) and not is_initial(stored.text):
        return _REASONS[Kind.INITIAL]
    if kind is Kind.SAME and asked.is_a_word != stored.is_a_word:
        return "spaces differ"
    if kind is Kind.NICKNAME:
        return f"{_shown(asked)} for {_shown(stored)}"
    return _REASONS.get(kind, "by spelling")
