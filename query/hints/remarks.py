"""What an answer probably leaves out, or wrongly takes in, because the keys are not quite the person's question.

One request asks which other readings of the keys can make any difference. Only those are counted.
"""

import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.query.execution.vocabulary import vocabulary_of
from dicomseek.query.hints import hints, in_time, of_reports, readings
from dicomseek.query.hints.hints import Hint, Searcher
from dicomseek.query.hints.in_time import Check
from dicomseek.query.hints.readings import Reading, Suspicion, TypedKey
from dicomseek.query.hints.variations import Part, Variation, flag_of, request_for, variation_of
from dicomseek.query.parsing.request import Request
from dicomseek.query.search import Search
from dicomseek.query.translation.clauses import negated
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary.concepts import concept_named
from dicomseek.values.dictionary.levels import Level


@dataclass(frozen=True, slots=True)
class Remark:
    """Something that an answer may be missing, with the change to the search that shows it."""

    sentence: str
    change: str = ""
    """Keys or flags as they are typed on the command line. Empty if there is nothing to suggest."""
    matches: int | None = None
    """How many match with that change. None if they were not counted."""

    def __str__(self) -> str:
        return f"{self.sentence}: {self.change}" if self.change else f"{self.sentence}."


class Offer(NamedTuple):
    """A remark, and the search that it suggests."""

    remark: Remark
    variation: Variation | None = None


class Advice(NamedTuple):
    hints: list[Hint]
    """Why nothing matches. Empty if something does."""
    offers: list[Offer]


@dataclass(slots=True)
class _Counted:
    """A reading that may make a difference, and as much as is known of it so far."""

    reading: Reading
    matches: int | None = None
    more: int | None = None
    """The matches that the typed search lacks, where the two counts do not tell."""


class Advisor:
    """Tries the other readings of one request in the background, while the caller fetches the answers.

    `answer_of` turns the search for a request into that whose matches are counted, such as its matching series.
    `answer` is the caller's own such search, which is only counted if need be.
    """

    def __init__(
        self, request: Request, searcher: Searcher, answer_of: Callable[[Search], Search], answer: Search
    ) -> None:
        self._answer = answer
        self._answer_of = answer_of
        self._request = request
        self._searcher = searcher
        self._counted: list[_Counted] = []
        self._uncounted: list[Offer] = []
        self._has_probed = False
        self._wait: Callable[[], None] | None = None

    @property
    def level(self) -> Level:
        """The level whose entities the hints count."""
        return self._request.level

    def begin(self) -> None:
        if self._request.parser.matching.remarks:
            self._wait = in_time.begin(self._look, hints.SECONDS)

    def advice(self, *, is_empty: bool = False) -> Advice:
        """All that was found in time."""
        if not self._wait:
            return Advice([], [])
        found_hints = hints.hints_for(self._request, self._searcher) if is_empty else []
        self._wait()
        # Copies, as the thread may still be adding to them.
        counted = list(self._counted)
        offers = list(self._uncounted)
        if not self._has_probed:
            offers.append(Offer(Remark("The engine has not said in time what other readings of the keys would find")))
        if counted:
            offers += _offers(counted, 0 if is_empty else self._answer.count(), self._answer.request.level)
        hinted = {way.change for hint in found_hints for way in hint.ways}
        return Advice(found_hints, [offer for offer in offers if not _repeats(offer.remark, hinted)])

    def _look(self, check: Check) -> None:
        whole = variation_of(self._request)
        typed = readings.typed_keys(self._request, whole)
        typed_search = self._answer_of(self._searcher(self._request, check))
        absent, likely = _probed(typed_search, typed, readings.suspicions(self._request, whole, typed))
        absent_terms = [key.term for key in absent]
        likely += self._about_content_items(whole, typed, typed_search)
        self._counted = [_Counted(reading) for reading in likely if reading.term not in absent_terms]
        self._has_probed = True

        for key in absent:
            spellings = [text for reading in likely if reading.term == key.term for text in reading.spellings]
            self._about_an_absent_value(whole, key, spellings, check)
        for counted in list(self._counted):
            try:
                _count(counted, self._search(counted.reading.variation, check), typed_search)
            except UsageError:  # The index cannot answer that reading.
                self._counted.remove(counted)

    def _about_content_items(self, whole: Variation, typed: list[TypedKey], search: Search) -> list[Reading]:
        """Remark on unknown concepts and on mixed units, and return the readings by a concept's code."""
        if not any(concept_named(term.path[0]) for part in whole.parts for term in part.terms):
            return []
        vocabulary = vocabulary_of(search.reader)
        sentences = list(of_reports.on_unknown_concepts(whole, vocabulary))
        by_code: list[Reading] = []
        for key in typed:
            sentences += of_reports.on_units(key, vocabulary)
            by_code += of_reports.by_code(whole, key, vocabulary)
        self._uncounted += [Offer(Remark(sentence)) for sentence in dict.fromkeys(sentences)]
        return by_code

    def _search(self, variation: Variation, check: Check) -> Search:
        return self._answer_of(self._searcher(request_for(variation, self._request), check))

    def _about_an_absent_value(self, whole: Variation, key: TypedKey, spellings: list[str], check: Check) -> None:
        """Say that a value which is to be ruled out occurs nowhere, and offer the likeliest one that does."""
        wanted = replace(key.term, operator="=")
        sentence = f"No {self._request.level.label} has {shlex.quote(str(wanted))}, so {key.part} rules out none"
        self._uncounted.append(Offer(Remark(sentence)))
        if spellings:
            mended = Variation((Part((replace(wanted, text="\\".join(spellings)),)),))
        else:
            alone = replace(request_for(Variation((Part((wanted,)),)), self._request), rows=None)
            ways = hints.ways_for(alone, lambda request: self._searcher(request, check))
            if not ways:
                return
            mended = ways[0].variation
        variation, change = _ruling_out(whole, key, mended)
        remark = Remark(f"{sentence}. Try", change, self._search(variation, check).count())
        self._uncounted[-1] = Offer(remark, variation)


def _probed(
    search: Search, typed: list[TypedKey], all_suspicions: Iterable[Suspicion]
) -> tuple[list[TypedKey], list[Reading]]:
    """The keys that rule out a value which occurs nowhere, and the readings that may make a difference."""
    suspicions = [suspicion for suspicion in all_suspicions if _may_hold(search, suspicion.premise)]
    ruling_out = [key for key in typed if key.rules_out and key.term.operator in ("=", "!=")]
    probes = [key.probe for key in ruling_out]
    probes += [suspicion.probe for suspicion in suspicions if suspicion.probe]
    answers = iter(search.reader.probe(probes))

    absent = [key for key in ruling_out if next(answers).is_nowhere]
    likely = []
    for suspicion in suspicions:
        answer = next(answers) if suspicion.probe else None
        if answer and not answer.is_somewhere:
            continue
        reading = suspicion.reading(answer.values if answer else [])
        if reading:
            likely.append(reading)
    return absent, likely


def _may_hold(search: Search, premise: Json | None) -> bool:
    try:
        return premise is None or search.archive_may_hold(Level.INSTANCE, premise)
    except Refused as error:
        if not error.is_too_expensive:
            raise
        return False  # The cluster forbids the key that would be offered too.


def _ruling_out(whole: Variation, key: TypedKey, mended: Variation) -> tuple[Variation, str]:
    """The whole search with the key mended as it is by itself, and that change as it is typed."""
    (term,) = mended.keys
    part = key.part_with(replace(term, operator=key.term.operator))
    words = [flag_of(name, is_on) for name, is_on in mended.options.items()]
    if part != key.part:
        words.append(str(part))
    return replace(whole.replacing(key.part, part), options=mended.options), " ".join(words)


def _count(counted: _Counted, varied: Search, typed: Search) -> None:
    if counted.reading.is_elsewhere:
        counted.more = varied.selection_within(negated(typed.selection.query)).count()
    counted.matches = varied.count()


def _offers(all_counted: list[_Counted], total: int, level: Level) -> list[Offer]:
    """A remark for each reading that makes a difference, or that there was no time to count."""
    offers = []
    differences = set()
    for counted in all_counted:
        reading = counted.reading
        if counted.matches is None:
            start = f"There was no time to count the {level.plural} that match"
        else:
            difference = counted.matches - total
            if counted.more is not None:
                difference = max(difference, counted.more)
            # A sequence of other IDs is a sequence too, and is named only once.
            if not difference or (reading.is_elsewhere and (reading.term, difference) in differences):
                continue
            differences.add((reading.term, difference))
            start = _more_or_fewer(difference, level)
        offers.append(Offer(Remark(f"{start} {reading.condition}", reading.change, counted.matches), reading.variation))
    return offers


def _more_or_fewer(difference: int, level: Level) -> str:
    direction = "more" if difference > 0 else "fewer"
    if abs(difference) == 1:
        return f"1 {direction} {level.label} matches"
    return f"{abs(difference):,} {direction} {level.plural} match"


def _repeats(remark: Remark, hinted: set[str]) -> bool:
    """Whether a hint already offers this change, or its first flag by itself."""
    return remark.change in hinted or remark.change.partition(" --")[0] in hinted
