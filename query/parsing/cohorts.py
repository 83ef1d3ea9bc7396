"""What an entity must have, must lack, must meet one of, or must be linked to, beside its keys."""

import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import takewhile

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.conditions import Condition
from dicomseek.query.parsing.keys import Key, Term
from dicomseek.query.parsing.parser import Parser
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes

MOST_KEYS = 100
# A backslash that quotes nothing separates DICOM values, and "" asks for an empty one.
_OWN_BACKSLASH = re.compile(r"""(\\[\\ "'])|\\""")
_EMPTY_VALUE = re.compile(r'=""(?=\s|$)')


class Demand(StrEnum):
    HAS = "has"
    LACKS = "lacks"
    ANY = "any"
    REFERENCED_BY = "referenced_by"
    REFERS_TO = "refers_to"

    @property
    def flag(self) -> str:
        return "--" + self.replace("_", "-")

    @property
    def is_of_references(self) -> bool:
        """Whether its keys are met by the instance at the other end of a reference, and not by the entity."""
        return self in (Demand.REFERENCED_BY, Demand.REFERS_TO)


@dataclass(frozen=True, slots=True)
class Linking:
    """What --referenced-by or --refers-to asks of an entity. No header can decide it, so it is no `Condition`."""

    demand: Demand
    conditions: tuple[Condition, ...]
    """One instance at the other end must meet them all."""


@dataclass(frozen=True, slots=True)
class Criterion:
    demand: Demand
    groups: tuple[tuple[Key, ...], ...]
    """The keys of one group are met together. Only ANY has several."""

    @classmethod
    def of(cls, demand: Demand, terms: Iterable[Term]) -> "Criterion":
        terms = list(terms)
        if not 0 < len(terms) <= MOST_KEYS:
            raise InvalidKey(f"{demand.flag} needs from 1 to {MOST_KEYS} keys.")
        found = keys.from_terms(terms)
        if demand is not Demand.ANY:
            return cls(demand, (found,))
        return cls(demand, tuple((key,) for key in _apart(found)))

    def __str__(self) -> str:
        return shlex.join(str(term) for group in self.groups for term in keys.terms_of(group))

    def with_keys(self, change: Callable[[Key], Key]) -> "Criterion":
        return replace(self, groups=tuple(tuple(map(change, group)) for group in self.groups))

    def conditions(self, parser: Parser) -> tuple[tuple[Condition, ...], ...]:
        """The conditions of each group."""
        return tuple(parser.conditions(tuple(_demanding(key, parser) for key in group)) for group in self.groups)

    def asked_of_one_descendant(self, parser: Parser) -> tuple[Condition | Linking, ...]:
        """What a --has, a --referenced-by or a --refers-to asks of an entity or of one of its descendants."""
        (conditions,) = self.conditions(parser)
        if self.demand.is_of_references:
            return (Linking(self.demand, conditions),)
        return conditions


def _apart(together: Iterable[Key]) -> list[Key]:
    """The keys, with a sequence repeated for each key in its item."""
    separate = []
    for key in together:
        if key.item:
            separate += [replace(key, item=(inner,)) for inner in _apart(key.item)]
        else:
            separate.append(key)
    return separate


def _demanding(key: Key, parser: Parser) -> Key:
    """The key as a criterion means it. Nothing is returned for those, so a key with no value asks for any value."""
    if key.attribute.key in attributes.NEVER_MATCHED:
        raise InvalidKey(f"{key.attribute.name} is never matched.", key.attribute.tag)
    if key.item:
        return replace(key, item=tuple(_demanding(inner, parser) for inner in key.item))
    return key if parser.conditions((key,)) else replace(key, operator="!=", text="", item=None)


def terms_in(text: str) -> list[Term]:
    """The terms in a text, which spaces separate and which may be quoted as in a shell."""
    quoted = _OWN_BACKSLASH.sub(lambda found: found[1] or "\\\\", _EMPTY_VALUE.sub("""='""'""", text))
    try:
        words = shlex.split(quoted)
    except ValueError:
        raise InvalidKey(f"""A quotation mark is not closed in {text[:80]}. Write it as in "Name=O'Neil".""") from None
    expressions: list[str] = []
    for word in words:
        if expressions and re.fullmatch(r"[^=<>]*\[[^\]]*", expressions[-1]):  # A creator's name has spaces.
            expressions[-1] += " " + word
        else:
            expressions.append(word)
    terms = list(map(keys.term_of, expressions))
    for expression, term in zip(expressions[:-1], terms, strict=False):
        is_quoted = expression + " " not in text
        if not is_quoted and _ends_in_a_separator(term):
            raise InvalidKey(
                f'Only spaces separate keys. Leave out the "{term.text[-1]}" at the end of {expression[:80]}, '
                "or put that key in quotes if it belongs to the value."
            )
    for at, term in enumerate(terms[1:]):
        if _is_a_bare_word(term):
            try:
                keys.attribute_named(term.path[0])
            except InvalidKey as error:
                meant = " ".join([expressions[at], *map(str, takewhile(_is_a_bare_word, terms[at + 1 :]))])
                raise InvalidKey(f'{error} If it belongs to the value before it, write "{meant}".') from None
    return terms


def _ends_in_a_separator(term: Term) -> bool:
    """Whether the value ends as if to separate it from the next key. After a code or a UID, a comma does no harm."""
    tag = attributes.tag_of(term.path[-1])
    takes_commas = bool(tag and attributes.public(tag).vr in ("CS", "UI"))
    return term.text.endswith((";", "&") if takes_commas else (",", ";", "&"))


def _is_a_bare_word(term: Term) -> bool:
    return len(term.path) == 1 and term.operator + term.text == "="
