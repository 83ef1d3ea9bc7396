"""Attributes: what a tag or a keyword stands for, and at which level."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache, lru_cache
from pathlib import Path

from dicomseek.settings.errors import InvalidKey, UnknownKeyword
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.private_dictionary import usual_spelling

# Tags are eight upper-case hex digits throughout, as in DICOM JSON.
TRANSFER_SYNTAX = "00020010"
CHARACTER_SET = "00080005"
TIMEZONE = "00080201"
PIXEL_REPRESENTATION = "00280103"
NEVER_MATCHED = frozenset({CHARACTER_SET, TIMEZONE})

CSA = "CSA"
_CSA_IMAGE_HEADER = 0x00291010
_LONGEST_QUOTED = 80
_OVERLAYS_AND_CURVES = ("60xx", "50xx")
_SHORTEST_PART_OF_A_KEYWORD = 3

COMPUTED = {
    "00201200": Level.PATIENT,
    "00201202": Level.PATIENT,
    "00201204": Level.PATIENT,
    "00080061": Level.STUDY,
    "00080062": Level.STUDY,
    "00201206": Level.STUDY,
    "00201208": Level.STUDY,
    "00201209": Level.SERIES,
    "7FD1[DICOMSEEK]03": Level.SERIES,  # SliceGaps
}
"""The attributes that follow from all the instances of an entity, and that only its own document holds."""

_TAG = re.compile(r"\(?(?:0x)?([0-9A-F]{4}),? ?(?:0x)?([0-9A-F]{4})\)?", re.IGNORECASE | re.ASCII)
_PRIVATE = re.compile(r"([0-9A-F]{3}[13579BDF])\[(.*)\]([0-9A-F]{2}|[0-9A-F]{4})", re.IGNORECASE | re.DOTALL)
_CSA_ENTRY = re.compile(r"CSA\.([!-~]{1,64})", re.IGNORECASE)
_PROSE = re.compile("Description|Comment|Meaning|Name|Label|Reason|Text|History|Title|Address")
_IDENTIFIER = re.compile(r"(?<!U)IDs?$|AccessionNumber")


class Reach(Enum):
    """Where a key looks for its attribute."""

    OWN = auto()
    """Only where the key puts it, as the standard has it."""
    BORROWED = auto()
    """Also in functional groups, and under its equivalents."""
    ANY_DEPTH = auto()
    """Also in every sequence."""
    EVERY_GROUP = auto()
    """In each of the repeating groups of overlays or curves."""


@dataclass(frozen=True, slots=True)
class Attribute:
    """One attribute, wherever a file has put it."""

    key: str
    """A tag, or for a private attribute its group, creator and element offset: 0009[GEMS_IDEN_01]01."""
    keyword: str = ""
    vr: str = ""
    """Empty if the dictionary does not know it: then each stored element's own VR counts."""
    multiple: bool = True
    level: Level = Level.INSTANCE
    creator: str | None = None
    """As it was written. Empty for a private element that has no creator; None for a public one."""
    has_field: bool = False
    """Whether it gets a field of its own, outside sequences."""
    csa_entry: str = ""
    """For an entry of a Siemens CSA header, its name as it was written."""
    reach: Reach = Reach.OWN
    position: int = 0
    """Which of its values is meant, from 1; 0 for all."""
    repeating_keyword: str = ""
    """For an attribute of an overlay or curve, its keyword, if it was named by that and not by one group's tag."""
    in_any_form: bool = False
    """For a code's value or designator, whether the other forms of the same code match too."""

    def __hash__(self) -> int:
        return hash(self.key)  # Many times quicker than hashing every field.

    @property
    def name(self) -> str:
        """What users call it."""
        name = self.keyword or self.repeating_keyword or self.key
        if self.csa_entry:
            name = f"{CSA}.{self.csa_entry}"
        if self.position:
            name = f"{name}#{self.position}"
        return f"..{name}" if self.reach is Reach.ANY_DEPTH else name

    @property
    def is_descriptive(self) -> bool:
        """Whether it is known to hold descriptive text, whatever its VR and its keyword are."""
        return False

    @property
    def plain(self) -> "Attribute":
        """The attribute without what a key adds to it, such as a reach or a position."""
        if self.reach is Reach.OWN and not (self.position or self.repeating_keyword or self.in_any_form):
            return self
        return replace(self, reach=Reach.OWN, position=0, repeating_keyword="", in_any_form=False)

    @property
    def repeated_tags(self) -> list[str]:
        """Its tag in each of the sixteen groups (PS3.5 7.6), if a key stands for them all. Else it is empty."""
        if not self.repeating_keyword or self.reach is Reach.OWN:
            return []
        return [f"{self.key[:2]}{group:02X}{self.key[4:]}" for group in range(0, 0x20, 2)]

    @property
    def as_written(self) -> "Attribute":
        """The attribute with its creator spelt as it was given, even if the dictionary spells it otherwise."""
        return replace(self, key=f"{self.key[:4]}[{self.creator}]{self.key[-2:]}") if self.creator else self

    @property
    def tag(self) -> int:
        """Its tag; for a private attribute, the one it has in the first block."""
        if self.csa_entry:
            return _CSA_IMAGE_HEADER
        if self.creator is None:
            return int(self.key, 16)
        element = "10" + self.key[-2:] if self.creator else self.key[-4:]
        return int(self.key[:4] + element, 16)


def _derived(offset: str, keyword: str, vr: str, level: Level) -> Attribute:
    """An attribute that no file has. An answer gives it as a private attribute of ours."""
    return Attribute(f"7FD1[DICOMSEEK]{offset}", keyword, vr, False, level, "DICOMSEEK", reach=Reach.BORROWED)


IMAGE_PLANE = _derived("01", "ImagePlane", "CS", Level.INSTANCE)
AGE_AT_STUDY = _derived("02", "AgeAtStudy", "DS", Level.STUDY)
SLICE_GAPS = _derived("03", "SliceGaps", "IS", Level.SERIES)
DERIVED_CREATOR = "7FD10010"
DERIVED = {attribute.key: attribute for attribute in (IMAGE_PLANE, AGE_AT_STUDY, SLICE_GAPS)}


def path_name(path: Iterable[Attribute | str]) -> str:
    """The names of a path's steps, joined by dots. A step at any depth or in brackets needs none."""
    parts: list[str] = []
    for step in path:
        name = step if isinstance(step, str) else step.name
        if parts and not name.startswith(("..", "[")):
            parts.append(".")
        parts.append(name)
    return "".join(parts)


def is_private(tag: str) -> bool:
    return tag[3] in "13579BDF"


def is_creator(tag: str) -> bool:
    return is_private(tag) and "0010" <= tag[4:] <= "00FF"


def creator_tag(tag: str) -> str:
    """The element that reserves this private element's block (PS3.5 7.8.1)."""
    return f"{tag[:4]}00{tag[4:6]}"


def is_prose(attribute: Attribute) -> bool:
    """Whether it holds descriptive text, as opposed to an identifier or a code."""
    if attribute.vr in ("LO", "SH", "UC"):
        return bool(_PROSE.search(attribute.keyword)) and not is_identifier(attribute)
    return attribute.vr in ("LT", "ST", "UT") or attribute.is_descriptive


def is_identifier(attribute: Attribute) -> bool:
    return attribute.vr in ("LO", "SH", "UC") and bool(_IDENTIFIER.search(attribute.keyword))


@cache
def _rows() -> dict[str, str]:
    """The dictionary's row for each tag. It is our own, so a newer pydicom cannot change what an index means."""
    lines = Path(__file__).with_name("dictionary.tsv").read_text(encoding="ascii").splitlines()
    return {line[:8]: line for line in lines[1:]}


@cache
def _repeating() -> re.Pattern[str]:
    """Tags such as 60xx0010, one regex group each."""
    masks = [tag for tag in _rows() if "x" in tag]
    return re.compile("|".join(f"(?P<_{mask}>{mask.replace('x', '.')})" for mask in masks))


@cache
def _keywords() -> dict[str, str]:
    return {row.split("\t", 2)[1].lower(): tag for tag, row in _rows().items()}


@lru_cache(maxsize=16384)
def public(tag: str) -> Attribute:
    """The attribute of a tag that needs no creator."""
    if is_creator(tag):
        # The creators of one group are the values of one attribute, whichever blocks they took.
        return Attribute(tag[:4] + "0010", vr="LO")
    if row := _rows().get(tag):
        _, keyword, vr, multiplicity, level = row.split("\t")
        if vr == vrs.US_OR_OW:
            vr = ""
        has_field = vr not in vrs.BINARY and vr not in ("", "SQ") and tag not in NEVER_MATCHED
        return Attribute(tag, keyword, vr, multiplicity != "1", Level[level.upper()], None, has_field)
    if tag.endswith("0000"):
        return Attribute(tag, vr="UL", multiple=False)
    if not is_private(tag) and (found := _repeating().fullmatch(tag)):
        _, _, vr, multiplicity, _ = _rows()[str(found.lastgroup)[1:]].split("\t")
        return Attribute(tag, vr=vr, multiple=multiplicity != "1")
    return Attribute(tag)


@lru_cache(maxsize=16384)
def private(tag: str, creator: str) -> Attribute:
    if creator:
        return Attribute(f"{tag[:4]}[{usual_spelling(creator)}]{tag[6:]}", creator=creator)
    return Attribute(f"{tag[:4]}[]{tag[4:]}", creator="")


@lru_cache(maxsize=4096)
def may_be_csa(tag: str) -> bool:
    """Whether a tag is where Siemens puts a CSA header: (0029,xx10) or (0029,xx20)."""
    return tag.startswith("0029") and tag[6:] in ("10", "20") and tag[4] != "0"


def csa(entry: str) -> Attribute:
    return Attribute(f"{CSA}.{entry.lower()}", creator="", csa_entry=entry)


def needs_creator(tag: str) -> bool:
    return is_private(tag) and tag[4:] != "0000" and not is_creator(tag)


def every_public() -> list[Attribute]:
    return [public(tag) for tag in _rows() if "x" not in tag]


def tag_of(name: str) -> str | None:
    """The tag that a keyword, in any letter case, or a tag in any usual spelling stands for."""
    if tag := _keywords().get(name.lower()):
        return tag.replace("x", "0")
    found = _TAG.fullmatch(name)
    return (found[1] + found[2]).upper() if found else None


@lru_cache(maxsize=4096)
def named(name: str) -> Attribute:
    """The attribute that a user means by a keyword, a tag, group[creator]offset or CSA.entry."""
    if tag := tag_of(name):
        if needs_creator(tag):
            raise InvalidKey(
                f"{tag} is private, and means nothing without its creator. Write {tag[:4]}[CREATOR]{tag[6:]}.",
                int(tag, 16),
            )
        mask = _keywords().get(name.lower(), "")
        if mask.startswith(_OVERLAYS_AND_CURVES):
            return replace(public(tag), repeating_keyword=_rows()[mask].split("\t")[1])
        return public(tag)
    if name.upper() == "SR":
        raise InvalidKey("SR needs a concept, as in SR[Long Axis]. `dicomseek values SR` lists them.")
    if name.upper() == CSA:
        raise InvalidKey("CSA needs the name of an entry, as in CSA.B_value.", _CSA_IMAGE_HEADER)
    if found := _CSA_ENTRY.fullmatch(name):
        return csa(found[1])
    if found := _PRIVATE.fullmatch(name):
        group = found[1].upper()
        creator = found[2].strip()
        element = found[3].upper()
        if creator or len(element) == 4:
            return private(group + element.rjust(4, "0"), creator)
    close = closest_keyword(name)
    suggestion = f"Did you mean {close}?" if close else ""
    raise UnknownKeyword(name, f'"{name[:_LONGEST_QUOTED]}" is not a DICOM keyword or tag.', suggestion)


def closest_keyword(name: str, likeness: float = 0.6) -> str | None:
    close = difflib.get_close_matches(name[:_LONGEST_QUOTED].lower(), _keywords(), n=1, cutoff=likeness)
    return _rows()[_keywords()[close[0]]].split("\t")[1] if close else None


def close_keywords(name: str, most: int) -> list[str]:
    """Up to `most` keywords that are spelt much like the name, and then as many that hold it, the shortest first."""
    typed = re.sub(r"[ _-]", "", name[:_LONGEST_QUOTED].lower())
    close = difflib.get_close_matches(typed, _keywords(), n=most)
    if len(typed) >= _SHORTEST_PART_OF_A_KEYWORD:
        close += sorted((keyword for keyword in _keywords() if typed in keyword), key=len)[:most]
    return [_rows()[_keywords()[keyword]].split("\t")[1] for keyword in dict.fromkeys(close)]


@lru_cache(maxsize=1024)
def date_of(time: Attribute) -> Attribute | None:
    """The DA attribute that goes with a TM attribute."""
    if time.vr != "TM" or not time.keyword:
        return None
    tag = tag_of(time.keyword.replace("Time", "Date"))
    date = public(tag) if tag else None
    if date is None or date.vr != "DA":
        return None
    level = Level.INSTANCE if time.reach is Reach.ANY_DEPTH else date.level
    return replace(date, level=level, reach=time.reach, position=time.position)
