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
# These are keywords too, of attributes in reports that no list means.
_VAGUE = frozenset({"date", "time", "datetime", "uid", "status", "priority", "units", "signature"})
_TAG_BESIDE_A_NAME = re.compile(r"\([0-9A-F]{4}, ?[0-9A-F]{4}\)", re.IGNORECASE)
_LONGEST_HEADING = 200
_FEWEST_DIGITS_OF_A_TAG = 5


def _bare(heading: str) -> str:
    """The letters and digits of a heading, in lower case and without a possessive 's."""
    return re.sub(r"['’]s\b|[\W_]", "", heading.lower())


@lru_cache(maxsize=4096)
def column_of(heading: str) -> Key | None:
    """The key that a heading names, or None."""
    bare = _bare(heading)
    if not bare or bare in _VAGUE or len(heading) > _LONGEST_HEADING:
        return None
    for name in _possible_names(heading, bare):
        with suppress(InvalidKey):
            (key,) = keys.returning(name)
            return key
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
    bare = _bare(heading)
    if bare in ("date", "time"):
        return f"Study{bare.title()}"
    if bare in _VAGUE:
        return None
    return attributes.closest_keyword(bare, likeness=0.88)
