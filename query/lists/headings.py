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


def _bare(heading: str) -> str:
    return re.sub(r"['’]s\b|[\W_]", "", heading.lower())


@lru_cache(maxsize=4096)
def column_of(heading: str) -> Key | None:
    bare, tag = _bare(heading), _TAG_BESIDE_A_NAME.search(heading)
    if not bare or bare in _VAGUE or len(heading) > 200:
        return None
    # A spreadsheet takes the tag 00100020 for the number 100020.
    names = [_KEYWORDS.get(bare, bare.zfill(8) if bare.isdigit() and len(bare) > 4 else bare), tag[0] if tag else ""]
    derived = [one.keyword for one in attributes.DERIVED.values() if one.keyword.lower() == bare]
    for name in [*filter(attributes.tag_of, names), *derived, *[heading] * bool(re.search(r"[.\[#]", heading))]:
        with suppress(InvalidKey):
            (key,) = keys.returning(name)
            return key
    return None


def perhaps_meant(heading: str) -> str | None:
    """For a heading that names no attribute."""
    if (bare := _bare(heading)) in ("date", "time"):
        return f"Study{bare.title()}"
    return attributes.closest_keyword(bare, likeness=0.88) if bare not in _VAGUE else None
