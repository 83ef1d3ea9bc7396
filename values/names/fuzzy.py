"""A fuzzy key: what the index is asked for, which names match, how closely, and why.

A name matches in one of two ways. Either its tokens have every word of one reading of the key, which the engine can
tell by itself. Or its pieces can be paired with the key's, each at most once, so that the whole key is covered, or at
least the name's family name and first given name are. For that the engine finds candidates; `closeness` decides.
The key's particles need no partner, and its placeholder for a newborn's name is paired as one piece.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, pairwise, product
from typing import NamedTuple

from dicomseek.values.names import newborns, thai
from dicomseek.values.names.likeness import Kind, Wanted, in_the_tokens, likenesses_of
from dicomseek.values.names.pairs import (
    Pair,
    cost_of_missing,
    cost_of_pair,
    cost_of_particles,
    cost_of_unused,
    explanation,
    in_one_script,
)
from dicomseek.values.names.particles import Particle, can_do_without, particles_among
from dicomseek.values.names.romanization import script_of
from dicomseek.values.names.tokens import INITIAL, TWICE, WORD, tokens_of, tokens_of_word
from dicomseek.values.names.words import (
    FAMILY_NAME_LENGTHS,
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
_PARTNERS_TRIED = 2
_SHORTEST_HALF = 2
_LONGEST_SPLIT = 24
_LONGEST_SYLLABIC_NAME = 4
# How a word may differ from the name's if it is all that is left of a key without its particles.
_KINDS_OF_A_LONE_STEM = (Kind.SAME, Kind.VARIANT, Kind.LOOSE, Kind.TRANSCRIPTION, Kind.PARTICLE)

Word = tuple[tuple[Kind, tuple[str, ...]], ...]
"""The tokens that one word of a key looks for, by kind of likeness. Any of them will do."""
Reading = tuple[Word, ...]
"""One way to take a key apart into words. A name needs all of them."""


class Candidates(NamedTuple):
    """The names that have at least `least` of the wanted tokens."""

    least: int
    wanted: tuple[Wanted, ...]


class Closeness(NamedTuple):
    cost: float
    why: str
    missing: tuple[str, ...] = ()
    """The words of the key that have no partner, other than particles."""

    @property
    def is_paired(self) -> bool:
        return self is not _UNPAIRED


_UNPAIRED = Closeness(8.0, "by the starts of its words")


class _Asked(NamedTuple):
    piece: Piece
    likenesses: dict[Kind, Wanted]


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
    particles: tuple[Particle, ...] = field(compare=False, default=())
    newborn: newborns.Placeholder | None = field(compare=False, default=None)

    def matches(self, groups: tuple[str, ...]) -> bool:
        return self.has_a_reading(groups) or closeness(self, groups) is not None

    def has_a_reading(self, groups: tuple[str, ...]) -> bool:
        """Whether a name's tokens have every word of some reading of the key."""
        tokens = frozenset(tokens_of(groups))
        return any(all(_has_word(tokens, word) for word in reading) for reading in self.readings)


def _has_word(tokens: frozenset[str], word: Word) -> bool:
    return any(Wanted(patterns).is_among(tokens) for _, patterns in word)


@lru_cache(maxsize=1024)
def key_of(text: str, level: int = LOOSEST) -> FuzzyKey:
    """The fuzzy key for a typed name. One that has only initials and titles, or too many words, is never paired."""
    text = thai.without_titles_apart(text)
    readings = readings_of(text, level)
    words = _words_of(text)
    names = [word for word in words if word.text not in TITLES]
    full_names = [word for word in names if not _is_typed_initial(word)]
    if not full_names or len(words) > _MOST_WORDS:
        return FuzzyKey(text, level, readings, words, frozenset(), (), ())

    unspaced = frozenset(_joined_between(r"[\s^=,.]+", text))
    has_company = len(full_names) > 1
    to_pair = [(word, False) for word in full_names]
    for neighbours in pairwise(names):
        piece = joined(list(neighbours))
        to_pair.append((piece, piece.text not in unspaced))
    particles = particles_among(names, unspaced)
    for particle in particles:
        if len(particle.words) > 1:
            to_pair.append((joined([*particle.words, particle.stem]), True))

    all_letters = sum(word.letters for word in names)
    whole = []  # Each of these covers the key by itself.
    parts = []
    for piece, is_joined in to_pair:
        likenesses = likenesses_of(piece.text, level, has_company=has_company, is_joined=is_joined)
        if piece.letters == all_letters:
            whole.append(_Asked(piece, likenesses))
        else:
            parts.append(_Asked(piece, likenesses))
    if len(names) == 2:
        whole.append(_only_as_it_is(joined(names[::-1])))
    splits = list(_splits(names[0], level)) if len(names) == 1 else []
    initials = [_only_as_it_is(word, STAR) for word in names if word not in full_names]

    asked = (*whole, *parts, *initials, *chain.from_iterable(splits))
    newborn = newborns.placeholder_among(words)
    if newborn and level >= Kind.NEWBORN.level:
        any_placeholder = _Asked(newborn.piece, {Kind.NEWBORN: Wanted(expressions=(WORD + newborns.ANY_WORD,))})
        if any(word.letters & ~newborn.piece.letters for word in full_names):
            parts.append(any_placeholder)
        else:
            whole.append(any_placeholder)
    if level < Kind.INITIAL.level:
        particles = ()
    whole += _lone_stems(full_names, parts, particles)
    candidates = tuple(_candidates(full_names, whole, parts, initials, splits))
    return FuzzyKey(text, level, readings, words, unspaced, asked, candidates, particles, newborn)


def _words_of(text: str) -> tuple[Piece, ...]:
    return tuple(piece for piece in pieces_of(tuple(text.split("="))) if piece.is_a_word)


def _lone_stems(full_names: list[Piece], parts: list[_Asked], particles: tuple[Particle, ...]) -> Iterator[_Asked]:
    """The parts that cover a key by themselves once its particles and initials are left out."""
    if not particles:
        return
    needed_letters = sum(word.letters for word in full_names) & ~sum(particle.letters for particle in particles)
    for piece, likenesses in parts:
        if not needed_letters & ~piece.letters:
            yield _Asked(piece, {kind: likenesses[kind] for kind in _KINDS_OF_A_LONE_STEM if kind in likenesses})


def _candidates(
    full_names: list[Piece],
    whole: list[_Asked],
    parts: list[_Asked],
    initials: list[_Asked],
    splits: list[tuple[_Asked, _Asked]],
) -> Iterator[Candidates]:
    """What to ask the engine for: a piece that covers the whole key, or two pieces, of which one may be an initial."""
    if whole:
        yield Candidates(1, (_all_kinds(*whole),))
    for first, last in splits:
        yield Candidates(2, (_all_kinds(first), _all_kinds(last)))
    if len(parts) > 1:
        yield Candidates(2, tuple(_all_kinds(part) for part in parts))
    if len(full_names) > 1:
        stored_initials = Wanted(tuple(INITIAL + _first_letter(word) for word in full_names))
        yield Candidates(2, (stored_initials, Wanted(_all_kinds(*parts).patterns)))
    elif initials:
        yield Candidates(2, (_all_kinds(*parts), _all_kinds(*initials)))


def _is_typed_initial(piece: Piece) -> bool:
    return is_initial(piece.text.strip(STAR))


def _first_letter(piece: Piece) -> str:
    return plain_form(piece.text.strip(STAR))[0]


def _joined_between(separators: str, key: str) -> list[str]:
    """The key's parts between the matches of a regular expression, each as one word."""
    return ["".join(words_in(part)) for part in re.split(separators, key)]


def _only_as_it_is(piece: Piece, ending: str = "") -> _Asked:
    return _Asked(piece, {Kind.SAME: Wanted((WORD + plain_form(piece.text.strip(STAR)) + ending,))})


def _all_kinds(*pieces: _Asked) -> Wanted:
    """Every token that any of the pieces looks for."""
    return Wanted.any_of(chain.from_iterable(piece.likenesses.values() for piece in pieces))


def _splits(word: Piece, level: int) -> Iterator[tuple[_Asked, _Asked]]:
    """The ways to cut a key of one word into a family name and a given name.

    Han and Hangul names are written without a space. In other scripts the missing space of JohnDoe is a slip, so
    each half must be spelt exactly.
    """
    word = word._replace(text=word.text.strip(STAR))
    length = len(word.text)
    if not word.text.isalpha() or length > _LONGEST_SPLIT:
        return
    if script_of(word.text) in SYLLABIC:
        for cut in FAMILY_NAME_LENGTHS:
            if length - cut >= max(cut - 1, 1):  # The given name is at most one character shorter.
                first, last = halves(word, cut)
                yield _Asked(first, likenesses_of(first.text, level)), _Asked(last, likenesses_of(last.text, level))
    elif level >= Kind.SLIP.level:
        for cut in range(_SHORTEST_HALF, length - _SHORTEST_HALF + 1):
            first, last = halves(word, cut)
            yield _only_as_it_is(first), _only_as_it_is(last)


def _reading(words: tuple[str, ...], level: int, is_of_a_newborn: bool) -> Reading:
    """The tokens that each word looks for.

    Two words of a key that sound alike ask for two such words: Brandt^Brent is not every Brent.
    """
    likenesses = []
    words_wanting: Counter[str] = Counter()
    for word in words:
        by_kind = {kind: tokens for kind, tokens in in_the_tokens(word).items() if kind.level <= level}
        if is_of_a_newborn and newborns.may_be_a_part(word):
            by_kind = {Kind.SAME: by_kind[Kind.SAME]}  # As a prefix, the B of one twin would find the other's Baby.
        likenesses.append(by_kind)
        words_wanting.update(set(chain.from_iterable(by_kind.values())))

    def needed(kind: Kind, tokens: tuple[str, ...]) -> tuple[str, ...]:
        if kind in (Kind.SAME, Kind.PREFIX):
            return tokens
        return tuple(TWICE + token if words_wanting[token] > 1 else token for token in tokens)

    reading = []
    for by_kind in likenesses:
        reading.append(tuple((kind, needed(kind, tokens)) for kind, tokens in by_kind.items()))
    return tuple(reading)


def readings_of(key: str, level: int = LOOSEST) -> tuple[Reading, ...]:
    """The ways to take a key apart into words."""
    key = thai.without_titles_apart(key)
    newborn = newborns.placeholder_among(_words_of(key))
    is_of_a_newborn = bool(newborn and (newborn.sex or newborn.birth_order))
    typed_words = words_in(key)
    ways = [typed_words, _joined_between(r"[\s^=,]+", key)]  # O'Brien, Min-jun
    if "^" in key:
        ways.append(_joined_between("[=^,]", key))  # Van der Berg^Jan
    if len(typed_words) == 1:
        name = typed_words[0].strip(STAR)
        if 1 < len(name) <= _LONGEST_SYLLABIC_NAME and script_of(name) in SYLLABIC:
            ways.append([name[0], name[1:]])
    without_repeats = [tuple(dict.fromkeys(filter(None, words))) for words in ways]
    return tuple(_reading(words, level, is_of_a_newborn) for words in dict.fromkeys(without_repeats) if words)


@lru_cache(maxsize=4096)
def closeness(key: FuzzyKey, groups: tuple[str, ...]) -> Closeness | None:
    """How close a name is to the key, by its cheapest pairing. None if the name does not match."""
    stored = list(pieces_of(groups))[:_MOST_PIECES]
    judged = (_judged(key, stored, pairing) for pairing in _pairings(_pairs(key, stored)[:_MOST_PIECES], 0, 0))
    if best := min(filter(None, judged), default=None):
        return best
    return _UNPAIRED if key.has_a_reading(groups) else None


def _pairs(key: FuzzyKey, stored: list[Piece]) -> list[Pair]:
    """Every piece of the key with every piece of the name that is like it. Empty if they are two different newborns."""
    pairs = []
    if key.newborn and (newborn := newborns.placeholder_among([piece for piece in stored if piece.is_a_word])):
        if key.newborn.contradicts(newborn):
            return []
        if key.asked and key.level >= Kind.NEWBORN.level:
            pairs.append(Pair(key.newborn.piece, newborn.piece, Kind.NEWBORN))
    for asked in key.asked:
        for piece in stored:
            if kind := _kind(key, asked, piece):
                pairs.append(Pair(asked.piece, piece, kind))
    return pairs


def _kind(key: FuzzyKey, asked: _Asked, stored: Piece) -> Kind | None:
    """The closest kind of likeness between two pieces, or None if they have none."""
    tokens = tokens_of_word(stored.text, by_sound=stored.is_a_word)
    for kind, wanted in asked.likenesses.items():
        if wanted.is_among(tokens) and _is_plausible(kind, key, stored):
            return kind
    is_abbreviated = stored.is_a_word and is_initial(stored.text) and stored.role is not Role.FAMILY
    if is_abbreviated and key.level >= Kind.INITIAL.level and asked.piece.is_a_word:
        return Kind.INITIAL if _first_letter(asked.piece) == plain_form(stored.text) else None
    return None


def _is_plausible(kind: Kind, key: FuzzyKey, stored: Piece) -> bool:
    if kind is Kind.JAPANESE:  # Two kanji are one name.
        return len(stored.whole) != 2
    if kind is Kind.PARTICLE:  # Given names have none, but a longer key shows when the components are swapped.
        return stored.component == 0 or len(key.words) > 1
    return kind is not Kind.SHORTENED or stored.role is Role.GIVEN or len(key.words) == 1


def _pairings(pairs: list[Pair], asked_used: int, stored_used: int) -> Iterator[tuple[Pair, ...]]:
    """The choices of pairs that cover no letter twice, and none of the letters in the two bit masks.

    Only the closest few partners of each piece are tried.
    """
    free = [pair for pair in pairs if not pair.asked.letters & asked_used and not pair.stored.letters & stored_used]
    if not free:
        yield ()
        return
    first = free[0].asked.letters
    partners = [pair for pair in free if pair.asked.letters == first]
    partners.sort(key=lambda pair: pair.kind.cost)
    for pair in partners[:_PARTNERS_TRIED]:
        for rest in _pairings(free, asked_used | first, stored_used | pair.stored.letters):
            yield (pair, *rest)
    yield from _pairings([pair for pair in free if pair.asked.letters != first], asked_used, stored_used)


def _judged(key: FuzzyKey, stored: list[Piece], pairs: tuple[Pair, ...]) -> Closeness | None:
    """The closeness of one pairing, or None if it is not enough for a match."""
    asked_letters = sum(pair.asked.letters for pair in pairs)
    stored_letters = sum(pair.stored.letters for pair in pairs)
    shared_titles = TITLES & {word.text for word in key.words} & {piece.text for piece in stored}
    missing = [word for word in key.words if word.letters & ~asked_letters and word.text not in shared_titles]
    stored_words = [piece for piece in stored if piece.is_a_word]
    left_out = [
        particle
        for particle in key.particles
        if particle.letters & ~asked_letters and _may_be_left_out(key, particle, pairs, stored_words)
    ]
    lacking = [word for word in missing if not any(word in particle.words for particle in left_out)]
    if not pairs or not _is_enough(key, pairs, [word for word in lacking if word.text not in TITLES]):
        return None
    # Another component group is the same name again, and no further word.
    paired_groups = {word.group for word in stored_words if word.letters & stored_letters}
    unused = [word for word in stored_words if word.group in paired_groups and not word.letters & stored_letters]
    cost = sum(map(cost_of_pair, pairs)) + sum(map(cost_of_missing, lacking)) + cost_of_particles(len(left_out))
    cost += sum(cost_of_unused(word) for word in unused if word.text not in shared_titles)
    return Closeness(cost, explanation(pairs, missing), tuple(word.text for word in lacking))


def _may_be_left_out(key: FuzzyKey, particle: Particle, pairs: tuple[Pair, ...], name: list[Piece]) -> bool:
    """Whether a name with these pairs can do without a particle of the key."""
    stem = next((pair for pair in pairs if pair.asked.letters & particle.stem.letters), None)
    if stem is None or stem.kind is Kind.INITIAL:
        return False
    all_particles = sum(particle.letters for particle in key.particles)
    further_names = [
        pair
        for pair in pairs
        if pair is not stem and pair.asked.letters & ~all_particles and not _is_typed_initial(pair.asked)
    ]
    if not further_names and stem.kind not in _KINDS_OF_A_LONE_STEM:
        return False
    return can_do_without(name, particle, stem.stored, has_company=bool(further_names))


def _is_enough(key: FuzzyKey, pairs: tuple[Pair, ...], missing: list[Piece]) -> bool:
    """Whether these pairs make a match, although the missing words of the key have no partner."""
    kinds = [pair.kind for pair in pairs if not _is_typed_initial(pair.asked)]
    if not kinds:
        return False
    has_a_weak_pair = Kind.SHORT_SLIP in kinds or Kind.SHORTENED in kinds
    has_a_strong_pair = Kind.SAME in kinds or Kind.VARIANT in kinds
    if len(kinds) > 1 and has_a_weak_pair and not has_a_strong_pair:
        return False
    if not missing and Kind.INITIAL not in kinds:
        return True
    loosest_kinds = [kind for kind in kinds if kind.level == LOOSEST]
    if key.level < Kind.INITIAL.level or len(loosest_kinds) > 1:
        return False
    if any(_belongs_to_a_paired_word(key, word, pairs) for word in missing):
        return False
    family_pairs = [pair for pair in pairs if pair.stored.role is Role.FAMILY]
    given_pairs = [pair for pair in pairs if pair.stored.role is Role.GIVEN]
    return any(_name_someone(key, family, given) for family, given in product(family_pairs, given_pairs))


def _belongs_to_a_paired_word(key: FuzzyKey, word: Piece, pairs: tuple[Pair, ...]) -> bool:
    next_letter = (word.letters << 1) & ~word.letters
    for pair in pairs:
        is_a_middle_name = word.text == "van" and pair.stored.role is Role.GIVEN  # Nguyen Van Minh
        if word.text in PARTICLES and pair.asked.letters & next_letter and not is_a_middle_name:
            return True  # Wang De Ming is not Wang Ming.
        if Role.FAMILY not in (word.role, pair.stored.role) and pair.asked.text + word.text in key.unspaced:
            return True  # Sang-duk is not Sang.
    return False


def _name_someone(key: FuzzyKey, family: Pair, given: Pair) -> bool:
    """Whether these pairs with the stored family name and first given name are enough without the key's other words."""
    titles = TITLES - {given.stored.text}
    if _is_typed_initial(family.asked) or family.asked.text in titles or given.asked.text in titles:
        return False
    if family.asked.whole or given.asked.whole:
        return False
    if family.kind is Kind.PREFIX or len(family.stored.text + given.stored.text) < len(family.stored.whole):
        return False
    if given.kind is Kind.PREFIX and not in_one_script(given):
        return False
    if given.kind is Kind.INITIAL:
        return family.kind in (Kind.SAME, Kind.VARIANT, Kind.LOOSE, Kind.SOUND) and family.asked.is_a_word
    if _is_typed_initial(given.asked):
        full_names = [word for word in key.words if not _is_typed_initial(word) and word.text not in TITLES]
        return given.asked.role is Role.GIVEN and len(full_names) == 1
    return "^" not in key.text or (family.asked.role is Role.FAMILY) != (given.asked.role is Role.FAMILY)
