"""Which attribute the heading of a column names."""

import re
from contextlib import suppress
from functools import lru_cache

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.keys import Key
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes

_USUAL_WORDS = {
    "PatientID": "mrn medicalrecordnumber patid",
    "PatientBirthDate": "dob dateofbirth birthdate patientdob patientdateofbirth",
    "PatientSex": "sex",
    "PatientName": "name",
    "AccessionNumber": "accession accessionno accno",
    "StudyInstanceUID": "studyuid",
    "SeriesInstanceUID": "seriesuid",
    "StudyDate": "examdate dateofstudy",
}
_KEYWORDS = {word: keyword for keyword, words in _USUAL_WORDS.items() for word in words.split()}
# The columns that together are a name, in the order of its components (PS3.5 6.2.1.1).
# Prénom, förnamn and imię are here by their ASCII letters.
_NAME_PARTS = (
    """lastname last lname surname familyname namelast nachname familienname zuname nom nomdefamille apellido apellidos
    cognome sobrenome achternaam efternamn etternavn efternavn nazwisko""".split(),
    """firstname firstnames first fname givenname givennames forename forenames namefirst vorname vornamen prnom
    prenom nombre nome voornaam frnamn fornavn imi""".split(),
    "middlename middlenames middleinitial".split(),
)
FAMILY, GIVEN, MIDDLE = range(len(_NAME_PARTS))
# These are keywords too, of attributes in reports that no list means.
_VAGUE = frozenset({"date", "time", "datetime", "uid", "status", "priority", "units", "signature"})
_TAG_BESIDE_A_NAME = re.compile(r"\([0-9A-F]{4}, ?[0-9A-F]{4}\)", re.IGNORECASE)
_LONGEST_HEADING = 200
_FEWEST_DIGITS_OF_A_TAG = 5


def bare_form(heading: str) -> str:
    """The letters and digits of a heading, in lower case and without a possessive 's."""
    return re.sub(r"['’]s\b|[\W_]", "", heading.lower())


@lru_cache(maxsize=4096)
def column_of(heading: str) -> Key | None:
    """The key that a heading names, or None."""
    bare = bare_form(heading)
    if not bare or bare in _VAGUE or len(heading) > _LONGEST_HEADING:
        return None
    for name in _possible_names(heading, bare):
        with suppress(InvalidKey):
            (key,) = keys.returning(name)
            return key
    return None


def name_part_of(heading: str) -> int | None:
    """Which component of the patient's name a heading stands for, or None."""
    # Letters beyond ASCII are left out, as the file's code page is not known yet.
    bare = re.sub("^(?:patient|pat|pt)|[^ -~]", "", bare_form(heading))
    for part, words in enumerate(_NAME_PARTS):
        if bare in words:
            return part
    return None


def _possible_names(heading: str, bare: str) -> list[str]:
    """The keywords, tags and paths that a heading may stand for, the likeliest first."""
    # A spreadsheet takes the tag 00100020 for the number 100020.
    is_a_tag = bare.isdigit() and len(bare) >= _FEWEST_DIGITS_OF_A_TAG
    names = [bare.zfill(8) if is_a_tag else _KEYWORDS.get(bare, bare)]
    if tag := _TAG_BESIDE_A_NAME.search(heading):
        names.append(tag[0])
    names = [name for name in names if attributes.tag_of(name)]
    names += [derived.keyword for derived in attributes.DERIVED.values() if derived.keyword.lower() == bare]
    if re.search(r"[.\[#]", heading):
        names.append(heading)
    return names


def perhaps_meant(heading: str) -> str | None:
    """The keyword that was probably meant by a heading that names no attribute, or None."""
    bare = bare_form(heading)
    if bare in ("date", "time"):
        return f"Study{bare.title()}"
    if bare in _VAGUE:
        return None
    return attributes.closest_keyword(bare, likeness=0.88)
