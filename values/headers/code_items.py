"""The code in an item of a sequence (PS3.3 8.1), and the other ways in which it may be written."""

from dicomseek.values.dictionary import codes
from dicomseek.values.dictionary.codes import SNOMED_SCHEMES, Code
from dicomseek.values.headers.header import Header, text_of

CODE_VALUE = "00080100"
SCHEME = "00080102"
CODE_MEANING = "00080104"
_LONG_CODE_VALUE = "00080119"
_URN_CODE_VALUE = "00080120"
_LONGEST_CODE_VALUE = 16


def code_of(item: Header) -> Code:
    """The item's code, in whichever of the three attributes it has its value."""
    value = text_of(item, CODE_VALUE) or text_of(item, _LONG_CODE_VALUE) or text_of(item, _URN_CODE_VALUE)
    return Code(value, text_of(item, SCHEME))


def _further_homes(value: str) -> list[str]:
    """The tags besides Code Value under which an item may have this value, if it is long or is a URN or URL."""
    tags = []
    if len(value) > _LONGEST_CODE_VALUE:
        tags.append(_LONG_CODE_VALUE)
    if ":" in value:
        tags.append(_URN_CODE_VALUE)
    return tags


def stored_forms(tag: str, value: str) -> list[tuple[str, str]]:
    """The other tags and values under which an item may be stored that has this CODE_VALUE or SCHEME."""
    if tag == SCHEME:
        return [(SCHEME, scheme) for scheme in SNOMED_SCHEMES - {value}] if value in SNOMED_SCHEMES else []
    if other := codes.other_form(value):
        return [(CODE_VALUE, other)]
    return [(home, value) for home in _further_homes(value)]


def other_forms(tag: str, item: Header) -> list[str]:
    """What else the item could have as its CODE_VALUE or SCHEME, and mean the same."""
    is_snomed = text_of(item, SCHEME) in SNOMED_SCHEMES
    if tag == SCHEME:
        return sorted(SNOMED_SCHEMES) if is_snomed else []
    forms = []
    if is_snomed and (other := codes.other_form(text_of(item, CODE_VALUE))):
        forms.append(other)
    for home in (_LONG_CODE_VALUE, _URN_CODE_VALUE):
        value = text_of(item, home)
        if home in _further_homes(value):
            forms.append(value)
    return forms
