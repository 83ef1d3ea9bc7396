"""A fuzzy key: what the index is asked for, which names match, how closely, and why.

A name matches in one of two ways. Either its tokens have every word of one reading of the key, which the engine can
tell by itself. Or its pieces can be paired with the key's, each at most once, so that the whole key is covered, or at
least the name's family name and first given name are. For that the engine finds candidates; `closeness` decides.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from jellyfish import damerau_levenshtein_distance, jaro_winkler_similarity

from dicomseek.values.names.likeness import Kind, Wanted, in_the_tokens, likenesses_of
from dicomseek.values.names.romanization import Script, script_of
from dicomseek.values.names.tokens import INITIAL, TWICE, WORD, tokens_of, tokens_of_word
from dicomseek.values.names.words import (
    PARTICLES,
    SYLLABIC,
    TITLES,
    Piece,
    Role,
    halves,
    is_initial,
    joined,
    pieces_of,
    plain_form,
    words_in,
)
from dicomseek.values.text.patterns import STAR

LOOSEST = 3
_MOST_WORDS = 8
_MOST_PIECES = 60
_SHORTEST_HALF, _LONGEST_SPLIT = 2, 24
# What the ranking charges for a word that has no partner.
_TITLE, _INITIAL, _FURTHER_NAME, _HALF_A_SURNAME = 0.1, 0.8, 2.0, 2.8
_STORED_WORD, _STORED_SURNAME, _OTHER_ORDER = 0.2, 0.7, 0.1
_GUESSED_VOWEL = 0.3
# A word that sounds alike but is mostly other letters is further off than one with a slip.
_EDITS_OF_A_NEAR_SOUND, _ONLY_BY_SOUND = 2, 1.5

Word = tuple[tuple[Kind, tuple[str, ...]], ...]
Reading = tuple[Word, ...]


class Candidates(NamedTuple):
    """The names that have at least so many of these."""

    least: int
    wanted: tuple[Wanted, ...]


class Closeness(NamedTuple):
    cost: float
    why: str
    missing: tuple[str, ...] = ()
    """The words of the key that have no partner."""

    @property
    def is_paired(self) -> bool:
        return self is not _UNPAIRED


_UNPAIRED = Closeness(8.0, "by the starts of its words")


class _Asked(NamedTuple):
    piece: Piece
    likenesses: dict[Kind, Wanted]


class _Pair(NamedTuple):
    asked: Piece
    stored: Piece
    kind: Kind


@dataclass(frozen=True, slots=True)
class FuzzyKey:
    text: str
    level: int
    readings: tuple[Reading, ...] = field(compare=False)
    """Empty if the key has no word."""
    words: tuple[Piece, ...] = field(compare=False)
    unspaced: frozenset[str] = field(compare=False)
    """Its words, with those joined that have only a hyphen or an apostrophe between them."""
    asked: tuple[_Asked, ...] = field(compare=False)
    candidates: tuple[Candidates, ...] = field(compare=False)
    """Every name that can be paired is among them."""

    def matches(self, groups: tuple[str, ...]) -> bool:
        return self.has_a_reading(groups) or closeness(self, groups) is not None

    def has_a_reading(self, groups: tuple[str, ...]) -> bool:
        tokens = frozenset(tokens_of(groups))
        return any(all(any(Wanted(its).is_among(tokens) for _, its in word) for word in one) for one in self.readings)


@lru_cache(maxsize=1024)
def key_of(text: str, level: int = LOOSEST) -> FuzzyKey:
    pieces = list(pieces_of(tuple(text.split("="))))
    words = [piece for piece in pieces if piece.is_a_word]
    names = [word for word in words if word.text not in TITLES]
    full = [word for word in names if not is_initial(word.text.strip(STAR))]
    if not full or len(words) > _MOST_WORDS:
        return FuzzyKey(text, level, readings_of(text, level), tuple(words), frozenset(), (), ())

    def asking(piece: Piece, *, is_joined: bool = False) -> _Asked:
        return _Asked(piece, likenesses_of(piece.text, level, has_company=len(full) > 1, is_joined=is_joined))

    unspaced = {"".join(words_in(part)) for part in re.split(r"[\s^=,.]+", text)}
    pairs = [joined(list(pair)) for pair in pairwise(names)]
    together = [asking(pair, is_joined=pair.text not in unspaced) for pair in pairs]
    everything, ways = sum(word.letters for word in names), [*map(asking, full), *together]
    whole = [one for one in ways if one.piece.letters == everything]
    whole += [_only_as_it_is(joined(names[::-1]))] if len(names) == 2 else []
    splits = list(_splits(names[0], level)) if len(names) == 1 else []
    initials = [_only_as_it_is(word, STAR) for word in names if word not in full]
    parts = [one for one in ways if one not in whole]
    candidates = [
        *([Candidates(1, (_all_kinds(*whole),))] if whole else ()),
        *(Candidates(2, (_all_kinds(first), _all_kinds(last))) for first, last in splits),
        *([Candidates(2, tuple(map(_all_kinds, parts)))] if len(parts) > 1 else ()),
    ]
    if len(full) == 1 and initials:
        candidates.append(Candidates(2, (_all_kinds(parts[0]), _all_kinds(*initials))))
    elif len(full) > 1:
        letters = Wanted(tuple(INITIAL + plain_form(word.text.strip(STAR))[0] for word in full))
        candidates.append(Candidates(2, (letters, Wanted(_all_kinds(*parts).patterns))))
    asked = (*whole, *parts, *initials, *(half for pair in splits for half in pair))
    return FuzzyKey(text, level, readings_of(text, level), tuple(words), frozenset(unspaced), asked, tuple(candidates))


def _only_as_it_is(piece: Piece, ending: str = "") -> _Asked:
    return _Asked(piece, {Kind.SAME: Wanted((WORD + plain_form(piece.text.strip(STAR)) + ending,))})


def _all_kinds(*asked: _Asked) -> Wanted:
    return Wanted.any_of(wanted for one in asked for wanted in one.likenesses.values())


def _splits(word: Piece, level: int) -> Iterator[tuple[_Asked, _Asked]]:
    """Han and Hangul names are written without a space. JohnDoe is a slip, and gets no other."""
    word = word._replace(text=word.text.strip(STAR))
    if not word.text.isalpha() or len(word.text) > _LONGEST_SPLIT:
        return
    if script_of(word.text) in SYLLABIC:
        for first, last in (halves(word, cut) for cut in (1, 2, 3) if 2 * cut - 1 <= len(word.text) > cut):
            yield _Asked(first, likenesses_of(first.text, level)), _Asked(last, likenesses_of(last.text, level))
    elif level >= Kind.SLIP.level:
        for first, last in (halves(word, cut) for cut in range(_SHORTEST_HALF, len(word.text) - _SHORTEST_HALF + 1)):
            yield _only_as_it_is(first), _only_as_it_is(last)


def _reading(words: tuple[str, ...], level: int) -> Reading:
    """Two words of a key that sound alike ask for two such words: Brandt^Brent is not every Brent."""
    reading = [{kind: its for kind, its in in_the_tokens(word).items() if kind.level <= level} for word in words]
    counts = Counter(one for word in reading for one in {one for wanted in word.values() for one in wanted})

    def needed(kind: Kind, one: str) -> str:
        return TWICE + one if counts[one] > 1 and kind not in (Kind.SAME, Kind.PREFIX) else one

    return tuple(
        tuple((kind, tuple(needed(kind, one) for one in its)) for kind, its in word.items()) for word in reading
    )


def readings_of(key: str, level: int = LOOSEST) -> tuple[Reading, ...]:
    """The ways to take a key apart into words."""
    ways = [
        words_in(key),
        ["".join(words_in(part)) for part in re.split(r"[\s^=,]+", key)],  # O'Brien, Min-jun
        ["".join(words_in(part)) for part in re.split("[=^,]", key)] if "^" in key else [],  # Van der Berg^Jan
    ]
    if len(ways[0]) == 1 and 1 < len(name := ways[0][0].strip(STAR)) <= 4 and script_of(name) in SYLLABIC:
        ways.append([name[0], name[1:]])
    distinct = dict.fromkeys(tuple(dict.fromkeys(filter(None, words))) for words in ways)
    return tuple(_reading(words, level) for words in distinct if words)


@lru_cache(maxsize=4096)
def closeness(key: FuzzyKey, groups: tuple[str, ...]) -> Closeness | None:
    """None if the name does not match."""
    stored = list(pieces_of(groups))[:_MOST_PIECES]
    pairs = [_Pair(one.piece, piece, kind) for one in key.asked for piece in stored if (kind := _kind(key, one, piece))]
    judged = (_judged(key, stored, pairing) for pairing in _pairings(pairs[:_MOST_PIECES], 0, 0))
    if best := min(filter(None, judged), default=None):
        return best
    return _UNPAIRED if key.has_a_reading(groups) else None


def _kind(key: FuzzyKey, asked: _Asked, stored: Piece) -> Kind | None:
    tokens = tokens_of_word(stored.text, by_sound=stored.is_a_word)
    for kind, wanted in asked.likenesses.items():
        if wanted.is_among(tokens) and _is_plausible(kind, key, stored):
            return kind
    is_abbreviated = stored.is_a_word and is_initial(stored.text) and stored.role is not Role.FAMILY
    if is_abbreviated and key.level >= Kind.INITIAL.level and asked.piece.is_a_word:
        return Kind.INITIAL if plain_form(asked.piece.text.strip(STAR))[0] == plain_form(stored.text) else None
    return None


def _is_plausible(kind: Kind, key: FuzzyKey, stored: Piece) -> bool:
    if kind is Kind.JAPANESE:  # Two kanji are one name.
        return len(stored.whole) != 2
    return kind is not Kind.SHORTENED or stored.role is Role.GIVEN or len(key.words) == 1


def _pairings(pairs: list[_Pair], asked: int, stored: int) -> Iterator[tuple[_Pair, ...]]:
    """Those that use none of these letters, and none twice. Of a word's partners, the few closest will do."""
    free = [pair for pair in pairs if not pair.asked.letters & asked and not pair.stored.letters & stored]
    if not free:
        yield ()
        return
    first = free[0].asked.letters
    for pair in sorted((pair for pair in free if pair.asked.letters == first), key=lambda pair: pair.kind.cost)[:2]:
        yield from ((pair, *rest) for rest in _pairings(free, asked | first, stored | pair.stored.letters))
    yield from _pairings([pair for pair in free if pair.asked.letters != first], asked, stored)


def _judged(key: FuzzyKey, stored: list[Piece], pairs: tuple[_Pair, ...]) -> Closeness | None:
    asked_letters, stored_letters = sum(one.asked.letters for one in pairs), sum(one.stored.letters for one in pairs)
    titles = TITLES.intersection(word.text for word in key.words).intersection(piece.text for piece in stored)
    missing = [word for word in key.words if word.letters & ~asked_letters and word.text not in titles]
    if not pairs or not _is_enough(key, pairs, [word for word in missing if word.text not in TITLES]):
        return None
    # Another component group is the same name again, and no further word.
    groups = {piece.group for piece in stored if piece.is_a_word and piece.letters & stored_letters}
    unused = [one for one in stored if one.is_a_word and one.group in groups and not one.letters & stored_letters]
    cost = sum(map(_cost_of_pair, pairs)) + sum(_cost_of_missing(key, word) for word in missing)
    cost += sum(
        _STORED_SURNAME if piece.role is Role.FAMILY else _STORED_WORD for piece in unused if piece.text not in titles
    )
    reasons = [*map(_reason, sorted(pairs, key=lambda pair: pair.asked.letters))]
    reasons += [f"without {' '.join(_shown(word) for word in missing)}"] * bool(missing)
    return Closeness(
        cost, ", ".join(dict.fromkeys(filter(None, reasons))) or "the same words", tuple(word.text for word in missing)
    )


def _is_enough(key: FuzzyKey, pairs: tuple[_Pair, ...], missing: list[Piece]) -> bool:
    kinds = [pair.kind for pair in pairs if not is_initial(pair.asked.text.strip(STAR))]
    if {Kind.SHORT_SLIP, Kind.SHORTENED} & set(kinds) and kinds[1:] and not {Kind.SAME, Kind.VARIANT} & set(kinds):
        return False
    if not kinds or (not missing and Kind.INITIAL not in kinds):
        return bool(kinds)
    family, given = ([pair for pair in pairs if pair.stored.role is role] for role in (Role.FAMILY, Role.GIVEN))
    if key.level < Kind.INITIAL.level or sum(kind.level == LOOSEST for kind in kinds) > 1:
        return False
    matched = sum(pair.asked.letters for pair in pairs)
    if any(word.text in PARTICLES and word.letters << 1 & ~word.letters & matched for word in missing):
        return False  # Van der Berg is not Berg.
    if any(
        Role.FAMILY not in (word.role, pair.stored.role) and pair.asked.text + word.text in key.unspaced
        for word in missing
        for pair in pairs
    ):
        return False  # Sang-duk is not Sang.
    return any(_name_someone(key, one, other) for one in family for other in given)


def _name_someone(key: FuzzyKey, family: _Pair, given: _Pair) -> bool:
    """Whether these pairs with the stored family name and first given name are enough without the key's other words."""
    if is_initial(family.asked.text.strip(STAR)) or {family.asked.text, given.asked.text} & (
        TITLES - {given.stored.text}
    ):
        return False
    if family.asked.whole or given.asked.whole:
        return False
    if family.kind is Kind.PREFIX or len(family.stored.text + given.stored.text) < len(family.stored.whole):
        return False
    if given.kind is Kind.PREFIX and not _in_one_script(given):
        return False
    if given.kind is Kind.INITIAL:
        return family.kind in (Kind.SAME, Kind.VARIANT, Kind.LOOSE, Kind.SOUND) and family.asked.is_a_word
    if is_initial(given.asked.text.strip(STAR)):
        return (
            given.asked.role is Role.GIVEN
            and sum(not is_initial(w.text.strip(STAR)) and w.text not in TITLES for w in key.words) == 1
        )
    return "^" not in key.text or (family.asked.role is Role.FAMILY) != (given.asked.role is Role.FAMILY)


def _in_one_script(pair: _Pair) -> bool:
    return script_of(plain_form(pair.asked.text)) is script_of(plain_form(pair.stored.text))


def _cost_of_pair(pair: _Pair) -> float:
    """Within a kind, the more alike in their letters come first."""
    asked, stored, kind = pair
    one, other = (plain_form(_shown(piece)) for piece in (asked, stored))
    unlike = 0.0
    if _in_one_script(pair):
        unlike = 1 - jaro_winkler_similarity(one, other)
    elif Script.ABJAD in (script_of(one), script_of(other)):
        unlike = _GUESSED_VOWEL * (1 + abs(len(one) - len(other)))
    if kind is Kind.SOUND and damerau_levenshtein_distance(one, other) > max(_EDITS_OF_A_NEAR_SOUND, len(one) // 3):
        unlike += _ONLY_BY_SOUND
    return kind.cost + unlike + _OTHER_ORDER * ((asked.is_a_word != stored.is_a_word) + (asked.role is not stored.role))


def _cost_of_missing(key: FuzzyKey, word: Piece) -> float:
    if word.text in TITLES or is_initial(word.text.strip(STAR)):
        return _TITLE if word.text in TITLES else _INITIAL
    return _FURTHER_NAME if word.role is Role.OTHER else _HALF_A_SURNAME


def _shown(piece: Piece) -> str:
    return piece.text.strip(STAR).encode("utf-8", "replace").decode().title()


def _reason(pair: _Pair) -> str:
    asked, stored, kind = pair
    if not _in_one_script(pair):
        return f"as {_shown(asked)}"
    if kind is Kind.SAME and is_initial(asked.text.strip(STAR)) and not is_initial(stored.text):
        return _REASONS[Kind.INITIAL]
    if kind is Kind.SAME and asked.is_a_word != stored.is_a_word:
        return "spaces differ"
    return f"{_shown(asked)} for {_shown(stored)}" if kind is Kind.NICKNAME else _REASONS.get(kind, "by spelling")


_REASONS = {
    Kind.SAME: "",
    Kind.PREFIX: "by prefix",
    Kind.SOUND: "by sound",
    Kind.INITIAL: "by initial",
    Kind.SLIP: "one letter differs",
    Kind.SHORT_SLIP: "one letter differs",
    Kind.SHORTENED: "shortened",
    Kind.PARTICLE: "a particle differs",
    Kind.SLIP_IN_SPELLING: "by spelling, and one letter differs",
    Kind.CONSONANTS: "by its consonants",
}
