"""Refusing several keys that were typed as one, such as Modality=MR,SliceThickness<2."""

import re
import shlex

from dicomseek.query.parsing.keys import Key, Term, split_path
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs

_SEPARATORS = ",;&|\\ \t\r\n"
_NEXT_KEY = re.compile(
    r"""(?<=[,;&|\\\s])
    (?P<name> \(?[0-9A-Fa-f]{4},[0-9A-Fa-f]{4}\)? | (?:[\w.#]|\[[^\]]{0,128}\]){1,256} )
    \s{0,8} (?:!=|[=<>])""",
    re.VERBOSE | re.ASCII,
)
_CONJUNCTION = re.compile(r"\s(and|or)$", re.IGNORECASE)
_PRIVATE_NAME = re.compile(r"[0-9A-F]{4}\[.*\][0-9A-F]{2}|CSA\..+|SR\[.*", re.IGNORECASE)
_DERIVED_KEYWORDS = {attribute.keyword.lower() for attribute in attributes.DERIVED.values()}
_ONE_WORD = re.compile(r"[A-Z][a-z]+|[A-Z]+")
# No valid value of these has a sign of comparison in it.
_WITHOUT_TEXT = vrs.NUMBERS | {vrs.US_OR_SS, "AS", "AT", "CS", "DA", "DT", "TM", "UI"}
_LONGEST_SHOWN = 200


def check(key: Key, above: tuple[str, ...] = ()) -> None:
    """Raises InvalidKey if a typed key's value, or one in its item, runs on into another key."""
    path = (*above, key.attribute.name)
    for inner in key.item or ():
        check(inner, path)
    value, *further_keys = _pieces(key)
    if not further_keys:
        return
    typed = str(Term(path, key.operator, key.text))
    apart = shlex.join([str(Term(path, key.operator, value)), *further_keys])
    message = (
        f'"{typed[:_LONGEST_SHOWN]}" is several keys typed as one. '
        f"Give each as an argument or a list item of its own: {apart[:_LONGEST_SHOWN]}"
    )
    if re.search(r"\||\sor\s", key.text, re.IGNORECASE):
        message += ". If one of them is enough, give them to --any"
    if key.attribute.vr not in _WITHOUT_TEXT:
        message += ". If it is all one value, add --literal, or write ? for each =, < and > in it"
    raise InvalidKey(message + ".", key.attribute.tag)


def _pieces(key: Key) -> list[str]:
    """The key's own value, and then each further key in its text."""
    is_text = key.attribute.vr not in _WITHOUT_TEXT
    # A URL has parameters of its own, and text that a program has given apart from its name is meant as it is.
    if not key.lenient or key.attribute.vr == "UR" or (is_text and not key.from_expression):
        return [key.text]
    pieces = []
    start = 0
    for found in _NEXT_KEY.finditer(key.text):
        if not is_text or _is_a_key_even_in_text(found["name"]):
            piece = key.text[start : found.start()].rstrip(_SEPARATORS)
            pieces.append(_CONJUNCTION.sub("", piece).rstrip(_SEPARATORS))
            start = found.start()
    return [*pieces, key.text[start:]]


def _is_a_key_even_in_text(name: str) -> bool:
    """Whether the name is an attribute's, and not also an everyday word, as in "low dose, exposure<2"."""
    if "[" in name:
        return bool(_PRIVATE_NAME.match(name.lstrip("."))) or _is_a_key_even_in_text(name.partition("[")[0])
    first_step = split_path(name.lstrip("."))[0].partition("#")[0]
    if _PRIVATE_NAME.fullmatch(first_step) or first_step.lower() in _DERIVED_KEYWORDS:
        return True
    tag = attributes.tag_of(first_step)
    keyword = attributes.public(tag).keyword if tag else ""
    if keyword in ("", "Date", "Time"):
        return False
    is_a_word = bool(_ONE_WORD.fullmatch(keyword)) and keyword != "Modality"
    return not is_a_word or first_step == keyword or not first_step.isalpha()
