"""People under the names that others really write: what is found, why, and in which order."""

import json
import random
import re
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dicomseek import UsageError, matches
from dicomseek.values.names import fuzzy
from dicomseek.values.names.groups import groups_of
from dicomseek.values.names.tokens import tokens_of
from dicomseek.values.text import patterns
from tests.cli.commands.test_commands import call
from tests.conftest import THOROUGH
from tests.factory import dataset, instance

# A key, the stored name, the least level that finds it, and the reason given.
FOUND = [
    ("Ali", "علي", 1, "as Ali"),
    ("Omar", "عمر", 1, "as Omar"),
    ("عمر", "Omar", 1, "as عمر"),
    ("David", "דוד", 1, "as David"),
    ("דוד", "David", 1, "as דוד"),
    ("DOE JOHN A", "Doe^John", 2, "without A"),
    ("Dr. John Doe", "Doe^John", 1, "without Dr"),
    ("John Doe Jr", "Doe^John", 1, "without Jr"),
    ("John Albert Doe", "Doe^John", 2, "without Albert"),
    ("Roe^Mary", "Roe^M", 2, "by initial"),
    ("Poe E A", "Poe^Edgar", 2, "by initial, without A"),
    ("Garcia Lopez^Ines", "Lopez^Ines", 2, "without Garcia"),
    ("Mary Smith-Jones", "Smith^Mary", 2, "without Jones"),
    ("Dr. Ida Ray", "Ray^Ida^^Dr.", 1, "the same words"),
    ("Dawling", "Dowling", 3, "one letter differs"),
    ("John Deo", "Doe^John", 3, "one letter differs"),
    ("JohnDoe", "Doe^John", 3, "spaces differ"),
    ("Jane Smith", "SmithJane", 1, "spaces differ"),
    ("Scott^Bob", "Scott^Robert", 2, "Bob for Robert"),
    ("Hall^William", "Hall^Bill", 2, "William for Bill"),
    ("Swain", "Swayne", 2, "by sound"),
    ("Park Ji-sung", "박^지성", 1, "as Park, as Jisung"),
    ("Lee Young Ae", "이영애", 1, "as Lee, as Youngae"),
    ("최현우", "Choi^Hyun-woo", 1, "as 최, as 현우"),
    ("Yamada Taro", "山田^太郎", 1, "as Yamada, as Taro"),
    ("すずき", "鈴木一郎", 1, "as すずき"),
    ("髙橋^花子", "Takahashi^Hanako", 1, "as 髙橋, as 花子"),
    ("Chan Tai Man", "陳大文", 1, "as Chan, as Taiman"),
    ("黃^家駒", "WONG^Ka Kui", 1, "as 黃, as 家駒"),
    ("Hsu Chih-ming", "許^志明", 1, "as Hsu, as Chihming"),
    ("Tschaikowski", "Чайковский", 1, "as Tschaikowski"),
    ("Szczerbakow", "Щербаков", 1, "as Szczerbakow"),
    ("Хрущёв", "Chruščov", 1, "as Хрущёв"),
    ("Maria da Silva", "Silva^Maria", 2, "without Da"),
    ("van den Berg", "Berg", 2, "without Van Den"),
    ("Cruz", "Delacruz", 3, "a particle differs"),
    ("Rahul Sharma", "शर्मा^राहुल", 1, "as Rahul, as Sharma"),
    ("Hristos", "Christos", 1, "by spelling"),
    ("นายสมชาย ใจดี", "ใจดี^สมชาย", 1, "a title differs"),
    ("สุดา ทองคำ", "ทองคำ^นางสาวสุดา", 1, "a title differs"),
    ("Baby Girl Smith", "Smith^BG", 2, "as a newborn"),
]
STRANGERS = [
    ("John Albert Doe", "Smith^John^Albert"),
    ("John Doe", "Smith^John^D"),
    ("DOE JOHN A", "Doe^Alice"),
    ("John", "Doe^J"),
    ("Dr Doe", "Dr^Who"),
    ("Martin^Martina", "Martin^Paul"),
    ("Deo", "Doe"),
    ("Kim^Sang-duk", "김^상민"),
    ("Saka", "坂本"),
    ("Anna van Dijk", "van Berg^Anna"),
]


# A key, the names that it finds, and those that it does not. A bar parts the names.
PARTICLES = [
    ("Maria da Silva", "Silva^Maria|Dasilva^Maria|de Silva^Maria|Maria Silva|Silva^Maria da", "Costa^Maria da"),
    ("van den Berg", "Berg|van der Berg|Vanderberg^Jan|Vandenberg|Berg^Jan", "Bergmann^Jan|van den Bos|Burke"),
    ("Berg, van den", "Berg^Jan", "van den Bos"),
    ("J. van den Berg", "Berg^Jan|Berg^J", "Berg^Piet"),
    ("Vandenberg", "Berg|van der Berg|Berg^Jan van den", "van den Bos"),
    ("de la Cruz", "Cruz|Delacruz|Dela Cruz^Ana|Lacruz", "Cruzado|de la Rosa"),
    ("Cruz", "Delacruz|de la Cruz", "de la Rosa"),
    ("Delacruz", "Cruz|Lacruz", "de la Rosa"),
    ("Jan Vos", "Devos^Jan", "Devos^Piet"),
    ("Ana de Lima", "Lima^Ana", "Souza^Ana de"),
    ("Jan van Dam", "Dam^Jan", "Dam^Piet"),
    ("von und zu Guttenberg", "Guttenberg^Karl", "von Stein"),
    ("dos Santos^Joao", "Santos^Joao|Dossantos^Joao", "Santos^Pedro"),
    ("Le Goff", "Goff^Yann", "Le^Minh"),
    ("D'Angelo", "Angelo^Maria", "D^Maria"),
    ("Al-Rashid", "Rashid^Omar|El Rashid|Alrashid", "Al^Omar"),
    ("Ahmad bin Ismail", "Ismail^Ahmad|Ahmad Ismail", "Ismail^Yusuf"),
    ("Ben Smith", "Smith^Benjamin", "Smith^John"),
    ("Ben Thomas Smith", "Smith^Ben", "Smith^Thomas"),
    ("Das Gupta", "Dasgupta^Anil", "Gupta^Anil"),
    ("Wayne", "Dewayne^Paul", "Meier^Dewayne"),
    ("Le Van Minh", "Le^Van Minh|Lê^Văn Minh|Le^Minh", "Nguyen^Van Minh|Tran^Minh|Minh^Tran"),
    ("Le Minh", "Le^Minh", "Tran^Minh|Minh^Tran|Minh^Kevin"),
    ("Le", "Le^Minh|Lê^Văn Minh", "Tran^Minh"),
    ("Van Minh", "Nguyen^Van Minh", "Tran^Minh|Minh^Tran"),
    ("Nguyen Van Minh", "Nguyen^Minh", "Le^Van Minh"),
    ("Do Thi Lan", "Đỗ^Thị Lan", "Nguyen^Thi Lan"),
    ("Du Wei", "Du^Wei|杜^伟", "Zhang^Wei|Wei^Jun|魏^军"),
    ("Du Xiaoming", "Du^Xiaoming", "Zhang^Xiaoming"),
    ("Do Kyung Soo", "Do^Kyung-soo", "Kim^Kyung Soo|Kim Kyung Soo|김^경수"),
    ("Kim Da-hyeon", "김^다현", "김^현숙|Kim Hyeon Suk"),
    ("Kim Da Hyeon", "김^다현", "김^현숙|Kim^Hyeon Suk"),
    ("Le Jennifer", "Le^Jennifer", "Smith^Jennifer|Jennifer Smith"),
    ("Ben Ali^Omar", "Ali^Omar|Benali^Omar", "Ali^Karim"),
    ("Maria da Silva Santos", "Santos^Maria Silva|Silva Santos^Maria", "Santos^Ana da Silva"),
    ("Du^Lina", "Du^Lina", "Zhang^Lina|Lina^Rossi"),
    ("Wang De Ming", "Wang^Deming", "Wang^Ming|Wang Ming"),
    ("Wang Ming", "Wang^Ming", "Wang^Deming"),
]
SCRIPTS = [
    ("Laxmi", "लक्ष्मी", "लक्ष्य"),
    ("लक्ष्मी", "Lakshmi|Laxmi|Laxmee", "Laxman"),
    ("Pooja Singh", "सिंह^पूजा", "सिंह^राजा"),
    ("सिंह^पूजा", "Singh^Pooja|Sinha^Puja", "Singh^Raja"),
    ("Deepak Wadhwa", "वाधवा^दीपक", "वाधवा^दीपा"),
    ("Sanjay Trivedi", "त्रिवेदी^संजय", "त्रिवेदी^अजय"),
    ("Krishna Chandra", "चंद्र^कृष्ण|चन्द्र^कृष्णा", "चंद्र^किरण"),
    ("Dnyaneshwar", "ज्ञानेश्वर", "गणेश"),
    ("Raj Kumar Agrawal", "अग्रवाल^राजकुमार", "अग्रवाल^रामकुमार"),
    ("Zakir Khan", "ख़ान^ज़ाकिर", "ख़ान^आमिर"),
    ("कमला", "Kamla|Kamala", "Vimla"),
    ("Hristos", "Χρήστος|Christos|Khristos", "Χάρης"),
    ("Χρήστος", "Hristos|Christos|Xristos", "Haris"),
    ("Christos", "Hristos", "Haris"),
    ("Haralambos Hatzis", "Χατζής^Χαράλαμπος|Chatzis^Charalambos", "Χατζής^Νίκος"),
    ("Chan", "Chan", "Han"),
    ("สุดา ทองคำ", "ทองคำ^นางสาวสุดา|ทองคำ^น.ส.สุดา|ทองคำ^นาง สุดา|ทองคำ^เด็กหญิงสุดา", "ทองคำ^นางสาวมาลี"),
    ("นางสุดา ทองคำ", "ทองคำ^นางสาวสุดา|ทองคำ^สุดา", "ทองคำ^นางมาลี"),
    ("น.ส.สุดา", "ทองคำ^สุดา|ทองคำ^นางสาวสุดา", "ทองคำ^นางมาลี"),
    ("นาย สมชาย ใจดี", "ใจดี^สมชาย|ใจดี^นายสมชาย", "ใจดี^นายวิชัย"),
    ("นางสาวิตรี", "ใจดี^สาวิตรี", "ใจดี^นายวิชัย"),
]
GIRLS = "Smith^BG|Smith^Baby Girl|SMITH^BABYGIRL|Smith^Girl|Smith^Female Infant|Baby Girl Smith|Smith^BG^A"
BOYS = "Smith^BB|Smith^Baby Boy|SMITH^BABYBOY|Smith^Boy|Smith^Infant Male|Baby Boy Smith|Smith^Baby Boy B"
NEWBORNS = [
    *((key, f"{GIRLS}|Smith^Infant|Smith^Baby", f"{BOYS}|Jones^BG|Smith^Anna") for key in GIRLS.split("|")),
    *((key, f"{BOYS}|Smith^Newborn|Smith^NB", f"{GIRLS}|Jones^BB|Smith^John") for key in BOYS.split("|")),
    ("Infant Smith", f"{GIRLS}|{BOYS}", "Smith^Boyd|Jones^BG"),
    ("Baby B Smith", "Smith^Twin B|Smith^BG2|Smith^BabyboyB|Smith^Baby", "Smith^Baby A|Smith^Twin 1|Smith^BGA"),
    ("BB Smith", "Smith^Baby Boy B", "Smith^BG B"),
    ("Baby Girl Jane Smith", "Smith^BG", "Smith^Baby Boy Jane"),
    ("Baby Girl J", "BG^J", "BB^J"),
    ("Male^Baby Girl", "Male^BG", "Male^BB|Male^John"),
    ("Baby Boy John", "John^BB", "Male^John"),
]
RULES = [(key, found.split("|"), others.split("|")) for key, found, others in PARTICLES + SCRIPTS + NEWBORNS]


@pytest.fixture(scope="module")
def people(module_archive):
    names = dict.fromkeys(stored for _, stored, *_ in FOUND + STRANGERS)
    module_archive.add(dataset(instance(number, PatientName=name)) for number, name in enumerate(names))
    return module_archive


def finds(archive, key, stored, level=3):
    by_the_engine = stored in [one.PatientName for one in archive.find(PatientName=key, fuzzy=True, fuzzy_level=level)]
    assert by_the_engine == matches(
        {"PatientName": key}, dataset(instance(PatientName=stored)), fuzzy=True, fuzzy_level=level
    )
    return by_the_engine


@pytest.mark.long
@pytest.mark.parametrize(("key", "stored", "least", "why"), FOUND)
def test_who_is_found_from_which_level_and_why(people, key, stored, least, why):
    assert [finds(people, key, stored, level) for level in (1, 2, 3)] == [level >= least for level in (1, 2, 3)]
    lines = call("find", "--index", people.name, "--fuzzy", f"PatientName={key}").stdout.splitlines()
    assert [stored, why] in [[cell.strip() for cell in line.split("  ") if cell][:2] for line in lines]


@pytest.mark.parametrize(("key", "stored"), STRANGERS)
def test_strangers(people, key, stored):
    assert not finds(people, key, stored)


@pytest.mark.parametrize(("key", "found", "others"), RULES, ids=[key for key, *_ in RULES])
def test_particles_scripts_titles_and_newborns(key, found, others):
    assert [name for name in found + others if fuzzy.key_of(key).matches(groups_of(name))] == found


@pytest.mark.long
def test_the_engine_follows_the_rules_for_particles_scripts_titles_and_newborns(archive):
    names = sorted({name for _, found, others in RULES for name in found + others})
    archive.add(dataset(instance(number, PatientName=name)) for number, name in enumerate(names))
    for key, found, others in RULES:
        by_the_engine = {str(study.PatientName) for study in archive.find(PatientName=key, fuzzy=True)}
        assert [name for name in found + others if name in by_the_engine] == found, key


@pytest.mark.long
def test_free_text_follows_the_same_rules(people):
    for text, stored in [
        ("dawling", "Dowling"),
        ("john deo", "Doe^John"),
        ("park ji-sung", "박^지성"),
        ("omar", "عمر"),
        *((text, "Doe^John") for text in ("Dr. John Doe", "John Doe Jr", "DOE JOHN A", "John Albert Doe")),
        *((text, "Doe^John") for text in ("Doe, John Peter", "Doe^John^Peter", "John Doe-Smith")),
        ("Chan Tai Man", "陳大文"),
        ("van den Berg", "Berg"),
        ("Rahul Sharma", "शर्मा^राहुल"),
        ("สุดา ทองคำ", "ทองคำ^นางสาวสุดา"),
        ("Baby Girl Smith", "Smith^BG"),
    ]:
        for level in ("patient", "study", "series", "instance"):
            assert stored in [one.PatientName for one in people.search(text, level=level, fuzzy=True)]
    assert not [one for text in ("John Doe chest", "Doe MR", "John Doe MR") for one in people.search(text, fuzzy=True)]
    assert "one letter differs" in call("search", "--index", people.name, "--fuzzy", "dawling").stdout
    with pytest.raises(UsageError, match="fuzzy_level"):
        people.count(fuzzy_level=4)


def test_the_limit_on_named_patients_spares_a_text_whose_words_all_match(people, monkeypatch):
    monkeypatch.setattr("dicomseek.query.execution.named_in_text._MOST_PATIENTS", 0)
    assert list(people.search("Robert Scott", fuzzy=True))
    with pytest.raises(UsageError, match="as PatientName"):
        list(people.search("Dr Robert Scott", fuzzy=True))


@pytest.mark.long
@pytest.mark.parametrize("most_reordered", [200, 3])
@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("DOE JOHN J", ["Doe^John^James", "Doe^John", "Doe^John^B"]),
        ("Garcia Lopez^Ines", ["Garcia Lopez^Ines", "Garcia Lopez^Ines Maria", "Garcia^Ines"]),
        ("Ann Dowling", ["Dowling^Ann", "Dowling^Annette", "Douling^Anne", "Dowking^Anne"]),
        ("Matsuo", ["Matsuo^Jun", "松尾^花子", "Mas^Jan"]),
        ("Crnnin", ["Cronin^Ann", "Kern^Ann"]),
        ("Nelsan", ["Nelson^Ann", "نيلسن^سارة", "Nelsam^Ann"]),
        ("Jan van den Berg", ["van den Berg^Jan", "Vandenberg^Jan", "Berg^Jan"]),
        ("BG A Smith", ["Smith^BG A", "Smith^Baby Girl A", "Smith^Baby"]),
    ],
)
def test_the_looser_kinds_rank_last(archive, monkeypatch, key, names, most_reordered):
    monkeypatch.setattr("dicomseek.query.execution.ranking.MOST_REORDERED", most_reordered)
    archive.add(dataset(instance(n, PatientName=name, StudyDate=f"2024010{n + 1}")) for n, name in enumerate(names))
    assert [one.PatientName for one in archive.find(PatientName=key, fuzzy=True)] == names
    for offset in range(len(names)):
        assert [one.PatientName for one in archive.find(PatientName=key, fuzzy=True, offset=offset, limit=2)] == names[
            offset : offset + 2
        ]


@pytest.mark.parametrize(("key", "close", "alike"), [("Matsuo", "松尾^花子", "Mas"), ("Bob", "Robert^Jan", "Bub")])
def test_many_names_that_sound_alike_do_not_crowd_out_a_closer_one(archive, monkeypatch, key, close, alike):
    monkeypatch.setattr("dicomseek.query.execution.ranking.MOST_REORDERED", 3)
    names = [close, *(f"{alike}^{given}" for given in ("Jan", "Piet", "Hein", "Klaas"))]
    archive.add(dataset(instance(n, PatientName=name, StudyDate=f"2024010{n + 1}")) for n, name in enumerate(names))
    found = [one.PatientName for one in archive.find(PatientName=key, fuzzy=True)]
    assert found[0] == close and len(found) == len(names)


def test_further_component_groups_do_not_lower_a_rank(archive):
    names = ["Yamada^Tarou=山田^太郎=やまだ^たろう", "やまだ^たろう"]
    archive.add(dataset(instance(n, PatientName=name, StudyDate=f"2024010{n + 1}")) for n, name in enumerate(names))
    assert [one.PatientName for one in archive.find(PatientName="yamada tarou", fuzzy=True)] == names


def test_the_report_finds_one_person_under_several_ids(archive):
    born = {
        "19700101": ["Doe^John", "DOE^JOHN^A", "Deo^John", "Doe^Mary", "Doe", "Park^Ji-sung", "박^지성"],
        "19700102": ["Doe^John"],
    }
    everyone = [(name, day) for day, names in born.items() for name in names]
    archive.add(dataset(instance(n, PatientName=name, PatientBirthDate=day)) for n, (name, day) in enumerate(everyone))
    (finding,) = json.loads(
        call("report", "--index", archive.name, "--list", "split-patients", "--format", "json").stdout
    )
    ids = sorted(example["what"].partition("PatientID ")[2].partition(", named")[0] for example in finding["examples"])
    assert ids == ['"P0" and "P1" and "P2"', '"P5" and "P6"']


WORDS = """John Jon Doe Deo J D A Dr Jr van Bob Robert Dowling Dawling JohnDoe
    Kim Ji sung 김 지성 김지성 陳大文 Chan Tai Man Ali علي"""
# Words that are drawn together, so that their rules meet often.
VOCABULARIES = {
    "general": WORDS,
    "particles": "van den der de la Le Du Al Ben d Berg Vandenberg Cruz Delacruz Minh Jan J Dr",
    "newborns": "Baby Girl Boy BG BB Babygirl Infant Twin A B 2 BGA of Male Smith de J",
    "scripts": "Raj Kumar राज राजकुमार Sharma शर्मा Hristos Christos Χρήστος นาย สมชาย นายสมชาย น.ส.สุดา สุดา R",
}


def names_of(vocabulary):
    parts = st.tuples(st.sampled_from(vocabulary.split()), st.sampled_from("  ^^-=*"))
    return st.lists(parts, min_size=1, max_size=4).map(lambda parts: "".join(map("".join, parts))[:-1])


@pytest.mark.slow
@pytest.mark.parametrize("subject", VOCABULARIES)
def test_the_engine_finds_the_generated_names_that_the_matcher_accepts(archive, subject):
    chance = random.Random(subject)
    words = VOCABULARIES[subject].split()

    def name():
        parts = [chance.choice(words) + chance.choice("  ^-") for _ in range(chance.randint(1, 4))]
        return "".join(parts)[:-1]

    names = sorted({name() for _ in range(150)})
    archive.add(dataset(instance(number, PatientName=name)) for number, name in enumerate(names))
    matched = 0
    for _ in range(THOROUGH or 25):
        text = name()
        level = chance.choice([1, 2, 3, 3])
        key = fuzzy.key_of(text, level)
        found = [str(study.PatientName) for study in archive.find(PatientName=text, fuzzy=True, fuzzy_level=level)]
        assert sorted(found) == [name for name in names if key.matches(groups_of(name))], (text, level)
        matched += len(found)
    assert matched


@pytest.mark.long
@pytest.mark.parametrize("subject", VOCABULARIES)
@settings(max_examples=THOROUGH or 400)
@given(st.data(), st.sampled_from([1, 2, 3]))
def test_whoever_matches_is_among_the_candidates_of_the_index(subject, data, level):
    names = names_of(VOCABULARIES[subject])
    text = data.draw(names)
    others = data.draw(st.lists(names, min_size=10, max_size=10))
    key, words = fuzzy.key_of(patterns.from_key(text), level), re.split("[ ^=*-]", text)
    for name in map(groups_of, [*others, *("^".join(pair) for pair in permutations([*words, *others[:2]], 2))]):
        tokens = frozenset(tokens_of(name))
        is_candidate = any(sum(one.is_among(tokens) for one in wanted) >= least for least, wanted in key.candidates)
        assert is_candidate or key.has_a_reading(name) or not key.matches(name), name
