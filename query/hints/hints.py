"""Why a search has found nothing, and which searches like it would find something."""

import shlex
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from dicomseek.query.counting.distribution import Distribution
from dicomseek.query.hints import respellings
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.cohorts import Criterion, Demand
from dicomseek.query.parsing.keys import Term
from dicomseek.query.parsing.request import Request, request_of
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import columns_in
from dicomseek.query.translation.translator import holding
from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.dictionary.levels import Level

SECONDS = 3.0
_MOST_WAYS = 4

Searcher = Callable[[Request, Callable[[], None]], Search]


class Part(NamedTuple):
    """One key of a search, one of its --has, or a whole --lacks or --any."""

    terms: tuple[Term, ...]
    demand: Demand | None = None
    group: int = 0

    def __str__(self) -> str:
        keys = shlex.join(map(str, self.terms))
        quoted = f'"{keys}"' if "'" in keys and set(keys).isdisjoint('"$`\\!') else shlex.quote(keys)
        return f"--{self.demand} {quoted}" if self.demand else keys


@dataclass(frozen=True, slots=True)
class Variation:
    """A whole search, in the terms in which it is typed."""

    parts: tuple[Part, ...]
    text: str = ""
    options: dict[str, bool] = field(default_factory=dict)

    def only(self, *parts: Part, text: str = "") -> "Variation":
        return Variation(parts, text, self.options)

    def replacing(self, old: Part, *new: Part) -> "Variation":
        return replace(self, parts=tuple(one for part in self.parts for one in (new if part is old else [part])))

    @property
    def keys(self) -> list[Term]:
        return [term for part in self.parts if not part.demand for term in part.terms]

    @property
    def criteria(self) -> list[Criterion]:
        groups: dict[tuple[Demand, int], list[Term]] = {}
        for part in self.parts:
            if part.demand:
                groups.setdefault((part.demand, part.group), []).extend(part.terms)
        return [Criterion.of(demand, terms) for (demand, _), terms in groups.items()]


class Way(NamedTuple):
    change: str
    """To paste, or what to leave out."""
    variation: Variation
    matches: int


class Hint(NamedTuple):
    sentence: str
    ways: list[Way]


class _OutOfTime(Exception):
    pass


def hints_for(request: Request, searcher: Searcher) -> list[Hint]:
    """Those that are found in time. A thread looks for them, as one slow request must not hold the caller up."""
    found: list[Hint] = []
    deadline = time.monotonic() + SECONDS

    def check() -> None:
        if time.monotonic() > deadline:
            raise _OutOfTime

    def look() -> None:
        with suppress(_OutOfTime, DicomseekError):
            _Inquiry(request, lambda other: searcher(other, check), found).run()

    (thread := threading.Thread(target=look, daemon=True)).start()
    thread.join(SECONDS)
    return [Hint(sentence, ways[:]) for sentence, ways in found[:]]


def lines_of(hints: list[Hint], level: Level) -> Iterator[str]:
    for sentence, ways in hints:
        yield sentence + " Try:" * bool(ways)
        for way in ways:
            yield f"  {way.change}  ({way.matches:,} {level.label if way.matches == 1 else level.plural})"


class _Inquiry:
    def __init__(self, request: Request, searcher: Callable[[Request], Search], found: list[Hint]) -> None:
        self._request, self._searcher, self._found, self._level = request, searcher, found, request.level
        parts = [Part((term,)) for term in keys.terms_of(request.keys)]
        for number, criterion in enumerate(request.criteria):
            terms = tuple(term for group in criterion.groups for term in keys.terms_of(group))
            each = [(term,) for term in terms] if criterion.demand is Demand.HAS else [terms]
            parts += [Part(its, criterion.demand, number) for its in each]
        self._deeper: list[Term] = []
        """Those whose attribute is found only at another depth."""
        self._whole = Variation(tuple(parts), request.text.strip())
        self._filters = [
            part for part in parts if part.demand or request.parser.conditions(keys.from_terms(part.terms))
        ]

    def _search(self, variation: Variation, *, with_rows: bool = True) -> Search:
        options, asked = dict(variation.options), self._request
        prefix, matching = options.pop("prefix", asked.prefix), asked.parser.matching.with_options(options)
        rows = asked.rows if with_rows else None
        request = request_of(keys.from_terms(variation.keys), self._level, matching, variation.criteria, rows)
        return self._searcher(replace(request, text=variation.text, prefix=prefix))

    def _finds_any(self, variation: Variation) -> bool:
        return bool(self._search(variation, with_rows=False).count())

    def run(self) -> None:
        whole = self._whole
        if not self._finds_any(whole.only()):
            self._found.append(Hint("The index is empty.", []))
            return
        guilty = [part for part in self._filters if not self._finds_any(whole.only(part))]
        text_is_guilty = bool(whole.text) and not self._finds_any(whole.only(text=whole.text))
        innocent = [part for part in whole.parts if part not in guilty]
        hints = [self._blame(part) for part in guilty]
        for part, hint in zip(guilty, hints, strict=True):
            others = whole.only(
                *(one for one in whole.parts if one is part or one in innocent), text=whole.text * (not text_is_guilty)
            )
            for term in () if part.demand is Demand.LACKS else part.terms:
                single = part._replace(terms=(term,))
                self._mend(hint, others.replacing(part, single), single)
        if text_is_guilty:
            self._about_the_text(whole.only(*innocent, text=whole.text))
        elif not guilty and (self._filters or whole.text):
            self._about_the_combination()

    def _say(self, sentence: str) -> Hint:
        self._found.append(hint := Hint(sentence, []))
        return hint

    def _try(self, hint: Hint, ways: Iterable[tuple[str, Variation]], *, even_if_alike: bool = False) -> None:
        """A looser way that finds just as many as an earlier one of these adds nothing."""
        earlier = len(hint.ways)
        for change, variation in (way for way in ways if all(way[0] != known.change for known in hint.ways)):
            with suppress(UsageError):
                matches = self._search(variation).count() if len(hint.ways) < _MOST_WAYS else 0
                is_new = (
                    even_if_alike or change == "--fuzzy" or all(way.matches != matches for way in hint.ways[earlier:])
                )
                if matches and is_new:
                    hint.ways.append(Way(change, variation, matches))

    def _blame(self, part: Part) -> Hint:
        search = self._search(self._whole.only(part._replace(demand=None)), with_rows=False)
        (column, *more) = columns_in(search.answerable.keys)
        is_plain = not more and part.demand is not Demand.LACKS and column.path[0].key not in attributes.COMPUTED
        if is_plain and not search.warnings():  # Files may have what the index lacks.
            holds = partial(search.reader.finds_any, Level.INSTANCE)
            if not holds(holding(column.path)):
                anywhere = holding([replace(column.path[-1], reach=Reach.ANY_DEPTH)])
                where = "at that depth" if holds(anywhere) else "at all"
                self._deeper += part.terms * (where != "at all")
                return self._say(f"No file has {column.name} {where}, so nothing matches {part}.")
        return self._say(f"{part} by itself matches no {self._level.label}.")

    def _mend(self, hint: Hint, whole: Variation, part: Part, typed: Term | None = None) -> None:
        """`typed` is what the user wrote, if that is not the part's own term."""
        (term,) = part.terms
        (column,) = columns_in(keys.from_terms([term]))
        attribute, matching = column.path[-1], self._request.parser.matching

        def ways(within: Variation, each: Iterable[tuple[Term, dict[str, bool]]]) -> Iterator[tuple[str, Variation]]:
            for other, options in each:
                change = [*map(_flag, options.items()), *[shlex.quote(str(other))] * (other != (typed or term))]
                yield " ".join(change), replace(within.replacing(part, part._replace(terms=(other,))), options=options)

        respelt = list(respellings.of(term, attribute, matching))
        self._try(hint, ways(whole, respelt))
        if not hint.ways and term in self._deeper:
            deep = part._replace(terms=(replace(term, path=(".." + term.path[-1].removeprefix(".."),)),))
            self._deeper.remove(term)
            self._mend(hint, whole.replacing(part, deep), deep, term)
            return
        if not hint.ways and respellings.has_few_values(attribute):
            everything = self._search(whole.replacing(part))
            stored = [value for (value,), _ in Distribution(everything, [column.name]).counts() if value]
            nearest = respellings.nearest(term.text, stored)
            self._try(hint, ways(whole, ((Term(term.path, "=", one), {}) for one in nearest)), even_if_alike=True)
        if not hint.ways and len(self._filters) + bool(whole.text) > 1:
            alone = ((f"{change}, without the other keys", one) for change, one in ways(whole.only(part), respelt))
            self._try(hint, alone)

    def _about_the_text(self, whole: Variation) -> None:
        words = whole.text.split()
        unknown = [word for word in words if not self._finds_any(whole.only(text=word))]
        hint = self._say(f"No {self._level.label} has {_listed(unknown) if unknown else 'all these words'}.")
        looser = [{"prefix": True}] * (not self._request.prefix) + [{"fuzzy": True}] * (
            not self._request.parser.matching.fuzzy
        )
        self._try(hint, ((_flag(*one.items()), replace(whole, options=one)) for one in looser))
        fewer = ([one for one in words if one not in left_out] for left_out in ([unknown] if unknown else zip(words)))
        self._try(hint, ((shlex.quote(" ".join(its)), replace(whole, text=" ".join(its))) for its in fewer if its))

    def _about_the_combination(self) -> None:
        whole, own = self._whole, [part for part in self._filters if part.demand in (None, Demand.HAS)]
        hint = self._say(f"Each key matches by itself, but no {self._level.label} matches them all.")
        paths = [part.terms[0].path for part in own]
        for apart in ([part for part, path in zip(own, paths, strict=True) if paths.count(path) > 1], own):
            if len(apart) > 1 and not hint.ways:
                had = [part._replace(demand=Demand.HAS, group=-number) for number, part in enumerate(apart, 1)]
                parts = (*(part for part in whole.parts if part not in apart), *had)
                self._try(hint, [(" ".join(map(str, had)), replace(whole, parts=parts))])
        fewer = [(f"without {part}", whole.replacing(part)) for part in self._filters]
        fewer += [("without the text", replace(whole, text=""))] * bool(whole.text)
        self._try(hint, fewer, even_if_alike=True)


def _flag(option: tuple[str, bool]) -> str:
    name, is_on = option
    return f"--{'' if is_on else 'no-'}{name.replace('_', '-')}"


def _listed(words: list[str]) -> str:
    return f"the word{'s' * (len(words) > 1)} " + ", ".join(f'"{word}"' for word in words)
