"""Why a search has found nothing, and which searches like it would find something."""

import shlex
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from dicomseek.query.counting.distribution import Distribution
from dicomseek.query.hints import in_time, respellings
from dicomseek.query.hints.in_time import Check
from dicomseek.query.hints.respellings import Respelling
from dicomseek.query.hints.variations import Part, Variation, flag_of, request_for, unmet_keys, variation_of
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.query.parsing.keys import Term
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.search_box import parts_of
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import columns_in
from dicomseek.query.translation.translator import holding
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.dictionary.levels import Level

SECONDS = 3.0
_MOST_WAYS = 4

Searcher = Callable[[Request, Check], Search]


class Way(NamedTuple):
    """A change to the search with which it finds something."""

    change: str
    """To paste, or what to leave out."""
    variation: Variation
    matches: int


class Hint(NamedTuple):
    sentence: str
    ways: list[Way]


def hints_for(request: Request, searcher: Searcher) -> list[Hint]:
    """The hints that are found in time."""
    found: list[Hint] = []

    def look(check: Check) -> None:
        _Inquiry(request, lambda varied: searcher(varied, check), found).run()

    wait = in_time.begin(look, SECONDS)
    wait()
    # Copies, as the thread may still be adding to them.
    return [Hint(sentence, list(ways)) for sentence, ways in list(found)]


def ways_for(request: Request, searcher: Callable[[Request], Search]) -> list[Way]:
    """The changes with which a request that finds nothing would find something, the likeliest first."""
    found: list[Hint] = []
    _Inquiry(request, searcher, found).run()
    return [way for hint in found for way in hint.ways]


def lines_of(hints: list[Hint], level: Level) -> Iterator[str]:
    for sentence, ways in hints:
        yield f"{sentence} Try:" if ways else sentence
        for way in ways:
            yield f"  {way.change}  ({way.matches:,} {level.label if way.matches == 1 else level.plural})"


class _Inquiry:
    """Runs variations of a search that has found nothing, and adds each hint to `found` as soon as it is known."""

    def __init__(self, request: Request, searcher: Callable[[Request], Search], found: list[Hint]) -> None:
        self._request = request
        self._searcher = searcher
        self._found = found
        self._level = request.level
        self._deeper: list[Term] = []
        """The terms whose attribute is found only at another depth."""

    @cached_property
    def _whole(self) -> Variation:
        return variation_of(self._request)

    @cached_property
    def _filters(self) -> list[Part]:
        """The parts that narrow the search down, without the keys that are only returned."""
        parser = self._request.parser
        return [part for part in self._whole.parts if part.demand or parser.conditions(keys.from_terms(part.terms))]

    def run(self) -> None:
        whole = self._whole
        if not self._finds_any(whole.only()):
            self._say("The index is empty.")
            return
        # A part is guilty if it matches nothing even by itself.
        guilty = [part for part in self._filters if not self._finds_any(whole.only(part))]
        text_is_guilty = bool(whole.text) and not self._finds_any(whole.only(text=whole.text))
        innocent = [part for part in whole.parts if part not in guilty]
        innocent_text = "" if text_is_guilty else whole.text
        hints = [self._blame_reference(part) if part.is_of_references else self._blame(part) for part in guilty]
        for culprit, hint in zip(guilty, hints, strict=True):
            if culprit.demand is Demand.LACKS:
                continue
            kept = [part for part in whole.parts if part is culprit or part in innocent]
            with_one_culprit = whole.only(*kept, text=innocent_text)
            singles = [culprit._replace(terms=(term,)) for term in culprit.terms]
            for single in singles:
                # One key of --any is enough, but those of a reference are met together.
                in_its_place = singles if culprit.is_of_references else [single]
                self._mend(hint, with_one_culprit.replacing(culprit, *in_its_place), single)
        if text_is_guilty:
            self._about_the_text(whole.only(*innocent, text=whole.text))
        elif not guilty and (self._filters or whole.text):
            self._about_the_combination()

    def _search(self, variation: Variation, *, with_rows: bool = True) -> Search:
        request = request_for(variation, self._request)
        return self._searcher(request if with_rows else replace(request, rows=None))

    def _finds_any(self, variation: Variation) -> bool:
        return bool(self._search(variation, with_rows=False).count())

    def _say(self, sentence: str) -> Hint:
        hint = Hint(sentence, [])
        self._found.append(hint)
        return hint

    def _try(self, hint: Hint, candidates: Iterable[tuple[str, Variation]], *, even_if_alike: bool = False) -> None:
        """Add to the hint each change that finds something.

        A looser change that finds just as many as an earlier one of these is left out, unless `even_if_alike`.
        """
        first_of_these = len(hint.ways)
        for change, variation in candidates:
            if len(hint.ways) >= _MOST_WAYS:
                return
            if any(way.change == change for way in hint.ways):
                continue
            try:
                matches = self._search(variation).count()
            except UsageError:
                continue
            is_alike = any(way.matches == matches for way in hint.ways[first_of_these:])
            if matches and (even_if_alike or change == "--fuzzy" or not is_alike):
                hint.ways.append(Way(change, variation, matches))

    def _blame(self, part: Part) -> Hint:
        """Say that a part matches nothing, and if that is the cause, that no file has its attribute."""
        if absence := self._absence_of(part):
            return self._say(f"{absence}, so nothing matches {part}.")
        return self._say(f"{part} by itself matches no {self._level.label}.")

    def _blame_reference(self, part: Part) -> Hint:
        """Say whether no instance meets the part's keys, or whether those that do are linked to none."""
        search = self._search(self._whole.only(part), with_rows=False)
        (criterion,) = search.request.references
        if search.unmet_references():
            absences = [self._absence_of(Part((term,))) for term in part.terms]
            return self._say(". ".join([unmet_keys(criterion), *filter(None, absences)]) + ".")
        if part.demand is Demand.REFERENCED_BY:
            return self._say(f"Some instances match {criterion}, but they refer to nothing that the archive holds.")
        return self._say(f"Some instances match {criterion}, but nothing in the archive refers to them.")

    def _absence_of(self, part: Part) -> str | None:
        """The start of a sentence, if no file has the part's attribute."""
        search = self._search(self._whole.only(part._replace(demand=None)), with_rows=False)
        (column, *more) = columns_in(search.answerable.keys)
        is_plain = not more and part.demand is not Demand.LACKS and column.path[0].key not in attributes.COMPUTED
        if is_plain and not search.warnings_of_gaps():  # Files may have what the index lacks.
            any_instance_meets = partial(search.reader.finds_any, Level.INSTANCE)
            if not any_instance_meets(holding(column.path)):
                where = "at all"
                at_any_depth = replace(column.path[-1], reach=Reach.ANY_DEPTH)
                if not column.is_of_content_items and any_instance_meets(holding([at_any_depth])):
                    where = "at that depth"
                    self._deeper += part.terms
                return f"No file has {column.name} {where}"
        return None

    def _mend(self, hint: Hint, whole: Variation, part: Part, typed: Term | None = None) -> None:
        """Add ways to the hint in which the part's one term is written differently.

        `typed` is what the user wrote, if that is not the part's own term.
        """
        (term,) = part.terms
        (column,) = columns_in(keys.from_terms([term]))
        attribute = column.path[-1]

        def changes(within: Variation, spellings: Iterable[Respelling]) -> Iterator[tuple[str, Variation]]:
            for new_term, options in spellings:
                arguments = [flag_of(name, is_on) for name, is_on in options.items()]
                if new_term != (typed or term):
                    arguments.append(shlex.quote(str(new_term)))
                variation = within.replacing(part, part._replace(terms=(new_term,)))
                yield " ".join(arguments), replace(variation, options=options)

        respelt = list(respellings.of(term, attribute, self._request.parser.matching))
        self._try(hint, changes(whole, respelt))
        if not hint.ways and term in self._deeper:
            deep = part._replace(terms=(replace(term, path=(".." + term.path[-1].removeprefix(".."),)),))
            self._deeper.remove(term)
            self._mend(hint, whole.replacing(part, deep), deep, term)
            return
        if not hint.ways and respellings.has_few_values(attribute):
            # The other end of a reference need not meet the other keys.
            everything = self._search(whole.only() if part.is_of_references else whole.replacing(part))
            stored = [value for (value,), _ in Distribution(everything, [column.name]).counts() if value]
            nearest = respellings.nearest(term.text, stored)
            self._try(
                hint, changes(whole, [(Term(term.path, "=", value), {}) for value in nearest]), even_if_alike=True
            )
        has_other_filters = len(self._filters) > 1 or bool(self._filters and whole.text)
        if not hint.ways and has_other_filters:
            own_parts = [part]
            if part.is_of_references:
                own_parts = [kept for kept in whole.parts if (kept.demand, kept.group) == (part.demand, part.group)]
            alone = changes(whole.only(*own_parts), respelt)
            self._try(hint, [(f"{change}, without the other keys", variation) for change, variation in alone])

    def _about_the_text(self, whole: Variation) -> None:
        """Say which words are not found, and try looser matching and fewer words."""
        parts = parts_of(whole.text, self._request.archive_zone)
        words = [part.typed for part in parts]
        # A title is only needed where it belongs to no name.
        needed = [part.typed for part in parts if not part.names]
        unknown = [word for word in needed if not self._finds_any(whole.only(text=word))]
        hint = self._say(f"No {self._level.label} has {_listed(unknown) if unknown else 'all these words'}.")
        looser = []
        if not self._request.prefix:
            looser.append(("--prefix", replace(whole, options={"prefix": True})))
        if not self._request.parser.matching.fuzzy:
            looser.append(("--fuzzy", replace(whole, options={"fuzzy": True})))
        self._try(hint, looser)
        # Without the unknown words, or if all are known, without each word in turn.
        omissions = [unknown] if unknown else [[word] for word in words]
        shorter = []
        for omitted in omissions:
            text = " ".join(word for word in words if word not in omitted)
            if text:
                shorter.append((shlex.quote(text), replace(whole, text=text)))
        self._try(hint, shorter)

    def _about_the_combination(self) -> None:
        """Try keys as separate --has criteria, which different descendants may meet, and try without each filter."""
        whole = self._whole
        hint = self._say(f"Each key matches by itself, but no {self._level.label} matches them all.")
        separable = [part for part in self._filters if part.demand in (None, Demand.HAS)]
        paths = [part.terms[0].path for part in separable]
        repeated = [part for part in separable if paths.count(part.terms[0].path) > 1]
        for apart in (repeated, separable):
            if len(apart) > 1 and not hint.ways:
                # Negative groups cannot be those of the request's own criteria.
                criteria = [part._replace(demand=Demand.HAS, group=-number) for number, part in enumerate(apart, 1)]
                rest = [part for part in whole.parts if part not in apart]
                self._try(hint, [(" ".join(map(str, criteria)), replace(whole, parts=(*rest, *criteria)))])
        fewer = [(f"without {part}", whole.replacing(part)) for part in self._filters]
        if whole.text:
            fewer.append(("without the text", replace(whole, text="")))
        self._try(hint, fewer, even_if_alike=True)


def _listed(words: list[str]) -> str:
    quoted = ", ".join(f'"{word}"' for word in words)
    return f"the words {quoted}" if len(words) > 1 else f"the word {quoted}"
