"""The defined terms that say what a code says: of Body Part Examined, View Position and Laterality."""

from collections import defaultdict
from functools import cache

from dicomseek.values.dictionary.codes import SNOMED_CT, Code, rows_of, usual_form

# By SNOMED CT code.
_VIEWS = {
    # PS3.16 CID 4014, with its ACR abbreviations.
    "399162004": "CC",
    "399368009": "MLO",
    "399260004": "ML",
    "399352003": "LM",
    "399099002": "LMO",
    "399196006": "FB",
    "399188001": "SIO",
    "441555000": "ISO",
    "399265009": "XCC",
    "399192008": "XCCL",
    "399101009": "XCCM",
    # CID 4010, with the terms of PS3.3 C.8.1.1.
    "399348003": "AP",
    "272479007": "PA",
    "399173006": "LL",
    "399198007": "RL",
}
# CID 244.
_SIDES = {"7771000": "L", "24028007": "R", "51440002": "B"}


@cache
def _body_parts() -> dict[str, list[str]]:
    terms: defaultdict[str, list[str]] = defaultdict(list)
    for value, term in rows_of("body_parts.tsv"):
        terms[value].append(term)
    return dict(terms)


def _in_snomed_ct(code: Code) -> str:
    """The code's value in SNOMED CT, or an empty text."""
    value, scheme = usual_form(code)
    return value if scheme == SNOMED_CT else ""


def body_part(code: Code) -> str:
    """The code's Body Part Examined, or an empty text. A few codes have several terms, which backslashes separate."""
    return "\\".join(_body_parts().get(_in_snomed_ct(code), ()))


def view(code: Code) -> str:
    return _VIEWS.get(_in_snomed_ct(code), "")


def side(code: Code) -> str:
    return _SIDES.get(_in_snomed_ct(code), "")
