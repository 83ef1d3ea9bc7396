"""A search in the terms in which it is typed, so that one part of it at a time can be changed."""

import shlex
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dicomseek.query.parsing.cohorts import Criterion, Demand
from dicomseek.query.parsing.keys import Term, from_terms, terms_of
from dicomseek.query.parsing.request import Request, request_of


class Part(NamedTuple):
    """One key of a search, one of its --has, or the whole of any other criterion."""

    terms: tuple[Term, ...]
    demand: Demand | None = None
    group: int = 0
    """Parts with the same demand and group are one criterion."""

    @property
    def is_of_references(self) -> bool:
        return self.demand is not None and self.demand.is_of_references

    def __str__(self) -> str:
        keys = shlex.join(map(str, self.terms))
        if not self.demand:
            return keys
        # Around single quotes, double ones are easier to read, if the shell leaves all the rest alone in them.
        if "'" in keys and set(keys).isdisjoint('"$`\\!'):
            return f'{self.demand.flag} "{keys}"'
        return f"{self.demand.flag} {shlex.quote(keys)}"


@dataclass(frozen=True, slots=True)
class Variation:
    """A whole search, in the terms in which it is typed."""

    parts: tuple[Part, ...]
    text: str = ""
    options: dict[str, bool] = field(default_factory=dict)

    def only(self, *parts: Part, text: str = "") -> "Variation":
        return Variation(parts, text, self.options)

    def replacing(self, old: Part, *new: Part) -> "Variation":
        """The search with other parts, or none, in the place of one."""
        parts: list[Part] = []
        for part in self.parts:
            if part is old:
                parts += new
            else:
                parts.append(part)
        return replace(self, parts=tuple(parts))

    @property
    def keys(self) -> list[Term]:
        terms: list[Term] = []
        for part in self.parts:
            if not part.demand:
                terms += part.terms
        return terms

    @property
    def criteria(self) -> list[Criterion]:
        groups: dict[tuple[Demand, int], list[Term]] = {}
        for part in self.parts:
            if part.demand:
                groups.setdefault((part.demand, part.group), []).extend(part.terms)
        return [Criterion.of(demand, terms) for (demand, _), terms in groups.items()]


def variation_of(request: Request) -> Variation:
    """The request as it is, with nothing changed."""
    parts = [Part((term,)) for term in terms_of(request.keys)]
    for number, criterion in enumerate(request.criteria):
        terms: list[Term] = []
        for group in criterion.groups:
            terms += terms_of(group)
        if criterion.demand is Demand.HAS:
            parts += [Part((term,), criterion.demand, number) for term in terms]
        else:
            parts.append(Part(tuple(terms), criterion.demand, number))
    return Variation(tuple(parts), request.text.strip())


def request_for(variation: Variation, original: Request) -> Request:
    """The request for a variation of the original, with the same level, list and patients."""
    options = dict(variation.options)
    prefix = options.pop("prefix", original.prefix)
    matching = original.parser.matching.with_options(options)
    request = request_of(from_terms(variation.keys), original.level, matching, variation.criteria, original.rows)
    return replace(request, text=variation.text, prefix=prefix, patients=original.patients)


def unmet_keys(criterion: Criterion) -> str:
    """The sentence, without its full stop, for a --referenced-by or --refers-to whose keys match nothing."""
    return f"No instance matches {criterion}, so {criterion.demand.flag} has nothing to start from"


def flag_of(option: str, is_on: bool) -> str:
    name = option.replace("_", "-")
    return f"--{name}" if is_on else f"--no-{name}"
