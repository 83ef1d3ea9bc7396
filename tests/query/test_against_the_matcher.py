"""The real engine and the plain matcher, on generated archives, keys and options.

Each request makes four comparisons: its matches, one page, its count, and the hits of its bare translation.
TEST_EXAMPLES sets the number of requests.
"""

import random
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache

import pytest
from hypothesis import Phase, assume, given, seed, settings
from hypothesis import strategies as st

from dicomseek import InvalidKey, matches, translate
from dicomseek.identifiers import request_from
from dicomseek.mappings.views import key_in
from dicomseek.query.execution import selection
from dicomseek.query.matcher import entity_matches
from dicomseek.settings.options import Matching
from dicomseek.values.codecs.datasets import to_header
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import text_of
from dicomseek.values.headers.identity import keys_of
from tests.conftest import THOROUGH, reused_archive
from tests.factory import contents, dataset, instance, rejection_note
from tests.query import generated, generated_homes

REQUESTS_FOR_EACH_ARCHIVE = 1000
ARCHIVES = max(1, THOROUGH // REQUESTS_FOR_EACH_ARCHIVE)
SHARED_SERIES = "00080060"
SERIES_DESCRIPTION = "0008103E"
FOR_QUALITY = "113001"
FOR_SAFETY = "113037"


@cache
def generated_instances(number, subject=generated):
    """Hypothesis starts with its simplest examples, so the last few of a short run are taken."""
    drawn = []

    @seed(number)
    @settings(max_examples=12, phases=[Phase.generate], derandomize=False)
    @given(subject.archives(8))
    def draw(instances):
        drawn.append(instances)

    draw()
    return [
        one | {name: f"{one[name]}.{batch}" for name in ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")}
        for batch, instances in enumerate(drawn[-6:])
        for one in instances
    ]


def rejections_of(instances):
    """The code for which each of some instances is rejected, by its UID, and a note for each of them."""
    codes = {}
    notes = []
    for number, rejected in enumerate(instances[::7]):
        codes[rejected["SOPInstanceUID"]] = code = (FOR_QUALITY, FOR_SAFETY)[number % 2]
        notes.append(rejection_note(code, rejected, number=number, StudyInstanceUID=rejected["StudyInstanceUID"]))
    return codes, notes


class ArchiveModel:
    """What is hidden is not there at all, and each patient's instances are an archive of their own."""

    def __init__(self, datasets):
        by_patient = defaultdict(list)
        for stored in datasets:
            by_patient[keys_of(to_header(stored)).patient].append(stored)
        self.models = {patient: Model(own) for patient, own in by_patient.items()}
        self.patients_of = defaultdict(set)
        for patient, model in self.models.items():
            for keys, _ in model.instances:
                for key in keys:
                    self.patients_of[key].add(patient)

    def find(self, request):
        """The patients for whom each entity matches."""
        found = defaultdict(set)
        for patient, model in self.models.items():
            for key in model.find(request):
                found[key].add(patient)
        return found


def is_a_borrowed_side(attribute):
    return attribute.keyword == "Laterality" and attribute.reach is Reach.BORROWED


class Model:
    """The rules for levels, written again from one patient's instances alone: no rollups, no joins, no engine."""

    def __init__(self, datasets):
        self.instances = [(keys_of(header), header) for header in map(to_header, datasets)]
        sizes, modalities = Counter(keys.series for keys, _ in self.instances), defaultdict(set)
        sizes.update(keys.study for keys, _ in self.instances)
        for keys, header in self.instances:
            modalities[keys.study].add(header[SHARED_SERIES][1])
        for keys, header in self.instances:
            header["00201209"] = ["IS", str(sizes[keys.series])]
            header["00201208"] = ["IS", str(sizes[keys.study])]
            header["00080061"] = ["CS", "\\".join(sorted(modalities[keys.study] - {""}))]

    def meeting(self, conditions, level, zone):
        headers = defaultdict(list)
        for keys, header in self.instances:
            headers[keys[level]].append(header)
        return {key for key, its in headers.items() if entity_matches(conditions, its, zone)}

    def find(self, request):
        level, zone = request.level, request.archive_zone
        found = self.with_descendants(request.conditions, level, zone)
        for word in request.text.split():
            found &= {keys[level] for keys, header in self.instances if word in text_of(header, SERIES_DESCRIPTION)}
        for criterion in request.criteria:
            meeting = set().union(
                *(self.with_descendants(its, level, zone) for its in criterion.conditions(request.parser))
            )
            found = found - meeting if criterion.demand == "lacks" else found & meeting
        return found

    def with_descendants(self, conditions, level, zone):
        found = self.meeting([one for one in conditions if one.attribute.level <= level], level, zone)
        if below := [one for one in conditions if one.attribute.level > level]:
            lowest = max(one.attribute.level for one in below)
            if level is Level.SERIES:  # One image must have the side and meet the lower keys.
                below += [condition for condition in conditions if is_a_borrowed_side(condition.attribute)]
            descendants = self.meeting(below, lowest, zone)
            found &= {keys[level] for keys, _ in self.instances if keys[lowest] in descendants}
        return found


@pytest.mark.long
@pytest.mark.parametrize("number", range(ARCHIVES))
@pytest.mark.parametrize("subject", [generated, generated_homes], ids=["values", "homes"])
def test_the_engine_finds_what_the_matcher_does(archive, engine, monkeypatch, subject, number):
    instances = generated_instances(number, subject)
    codes, notes = rejections_of(instances)
    datasets = list(map(dataset, [*instances, *notes]))
    assert archive.add(datasets).failures == []
    outcomes = Counter()
    narrowed = Counter()

    @cache
    def model_without(*hidden_codes):
        return ArchiveModel([stored for stored in datasets if codes.get(stored.SOPInstanceUID) not in hidden_codes])

    def model_for(options):
        if options.get("include_rejected"):
            return model_without()
        if options.get("hide_rejected_for_quality", True):
            return model_without(FOR_SAFETY, FOR_QUALITY)
        return model_without(FOR_SAFETY)

    @seed(number)
    @settings(max_examples=min(THOROUGH, REQUESTS_FOR_EACH_ARCHIVE) or 400, derandomize=False)
    @given(
        subject.KEYS,
        st.sampled_from(Level),
        generated.OPTIONS,
        subject.CRITERIA,
        generated.FREE_TEXT,
        st.integers(0, 3),
    )
    def compare(keys, level, options, criteria, text, offset):
        keys, options = [] if (criteria or text) and offset < 2 else keys, options | criteria
        try:
            request = replace(request_from(keys, level, Matching(), options), text=text)
        except InvalidKey:
            assume(False)
        model = model_for(options)
        expected = model.find(request)
        monkeypatch.setattr(selection, "MOST_JOINED", 2 if offset % 2 else 10_000)  # As in a large archive.
        entities = [entity for page in archive._backend.search(request).entities() for entity in page]
        found = [entity.key for entity in entities]
        assert sorted(found) == sorted(expected)
        assert {entity.key: set(entity.keys(Level.PATIENT)) for entity in entities} == expected
        narrowed[level] += any(entity.only_patients for entity in entities)
        page = archive._backend.search(request, offset=offset, limit=2)
        assert [entity.key for some in page.entities() for entity in some] == found[offset : offset + 2]
        assert page.count() == len(expected)

        translation = translate(keys, level=level, **options)
        body = {"query": translation.query, "size": 1000, "_source": False}
        hits = engine.search(f"{archive.name}-{level.plural}", body)["hits"]["hits"]
        # A bare translation takes an entity of several patients as a whole, and has no text.
        mixed = {key for key, patients in model.patients_of.items() if len(patients) > 1}
        candidates = {key_in(hit["_id"]) for hit in hits} - mixed
        plain = expected.keys() - mixed
        assert candidates == plain if translation.exact and not text else candidates >= plain
        outcomes[bool(expected)] += 1

    compare()
    print(f"{outcomes.total()} requests, {outcomes[True]} with matches")
    assert min(outcomes[True], outcomes[False]) > outcomes.total() / 10
    assert narrowed[Level.STUDY] and narrowed[Level.SERIES]


@pytest.mark.long
def test_loosening_never_loses_a_match():
    outcomes = Counter()

    @given(generated.NAME_KEYS, st.lists(generated.names(), min_size=1, max_size=8), st.randoms(use_true_random=False))
    def compare(key, names, chance):
        # A key made from a name matches it as it is, which a key drawn by itself seldom does.
        own = "".join(chance.choice([letter, letter, letter, "?", "*"]) for letter in names[0])
        for name in names:
            stored = dataset(instance(PatientName=name))
            for asked in (key, own):
                strict, case, accents, neither, fuzzy = (
                    matches({"PatientName": asked}, stored, **dict.fromkeys(options, True))
                    for options in (
                        ["case_sensitive", "accent_sensitive"],
                        ["case_sensitive"],
                        ["accent_sensitive"],
                        [],
                        ["fuzzy"],
                    )
                )
                assert strict <= case <= neither and strict <= accents <= neither <= fuzzy
                outcomes[strict, neither] += 1

    compare()
    assert outcomes[True, True] and outcomes[False, False]


@pytest.mark.long
@pytest.mark.parametrize("subject", [generated, generated_homes], ids=["values", "homes"])
def test_no_document_depends_on_the_order_of_indexing(engine, pool, subject):
    datasets, results = list(map(dataset, generated_instances(0, subject))), []
    for order in range(2):
        random.Random(order).shuffle(datasets)
        for archive in reused_archive(pool):
            for start in range(0, len(datasets), 48 // (1 + 3 * order)):
                archive.add(datasets[start : start + 48 // (1 + 3 * order)])
            results.append(contents(engine, archive.name))
            for document in results[-1]["instances"].values():
                del document["origin"]  # It holds the time of adding.
    assert results[0] == results[1]
