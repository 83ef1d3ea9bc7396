"""The content items of a structured report as attributes: SR[CT Acquisition][KVP] is a path of two of them."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from functools import lru_cache
from typing import NamedTuple

from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import codes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.codes import SNOMED_CT, Code

CONTENT_SEQUENCE = "0040A730"
SR = "SR"

_UNIT_ENDING = ".Unit"
_PATH = re.compile(r"SR((?:\[[^\]]*\])+)(\.Unit)?", re.IGNORECASE)
_STEP = re.compile(r"(SR)?\[([^\]]*)\](\.Unit)?", re.IGNORECASE)
_LONGEST_QUOTED = 80
_LONGEST_NAME = 256


class ConceptName(NamedTuple):
    """What a content item is called, in the form in which names are compared."""

    code: Code
    meaning: str


class Scope(Enum):
    """Which items a step looks at."""

    REPORT = auto()
    """The root and all below it."""
    BELOW = auto()
    """All below the item of the step before."""
    ITSELF = auto()
    """The item of the step before."""


class Aspect(StrEnum):
    """What is asked of an item."""

    VALUE = "v"
    CODE = "c"
    """The code of a coded value, where VALUE is its meaning."""
    UNIT = "u"
    MEASURE = "m"
    """A number in the base units of one kind."""
    SIZE = "s"
    """To sort by: a number in base units of whatever kind, and else the value."""


@dataclass(frozen=True, slots=True)
class Concept(Attribute):
    """The items that have one concept name. Its VR is SQ if a further step follows, and else that of each value."""

    written: str = field(default="", compare=False)
    scope: Scope = Scope.REPORT
    aspect: Aspect = Aspect.VALUE
    kind_of_unit: str = ""
    known_starts: tuple[str, ...] | None = None
    """How the terms of such items start in one archive, if those starts have been looked up."""

    @property
    def name(self) -> str:
        start = SR if self.scope is Scope.REPORT else ""
        ending = _UNIT_ENDING if self.aspect is Aspect.UNIT else ""
        return f"{start}[{self.written}]{ending}"

    @property
    def tag(self) -> int:
        return int(CONTENT_SEQUENCE, 16)

    @property
    def is_descriptive(self) -> bool:
        return self.aspect is Aspect.VALUE

    @property
    def as_holder(self) -> "Concept":
        return replace(self, vr="SQ")

    def fits(self, name: ConceptName) -> bool:
        wanted = readings_of(self.written)
        return name.meaning == wanted.meaning or name.code.value in wanted.values or name.code in wanted.codes


class Readings(NamedTuple):
    """What the text between the brackets may be."""

    meaning: str
    values: frozenset[str]
    """Code values in any scheme."""
    codes: frozenset[Code]


def compared_meaning(meaning: str) -> str:
    return unicodedata.normalize("NFC", " ".join(meaning.split()).casefold())


@lru_cache(maxsize=4096)
def name_of(code: Code, meaning: str) -> ConceptName:
    return ConceptName(codes.usual_form(Code(code.value, code.scheme.upper())), compared_meaning(meaning))


@lru_cache(maxsize=1024)
def readings_of(written: str) -> Readings:
    in_a_scheme = {codes.usual_form(Code(written, SNOMED_CT))} if codes.other_form(written) else set()
    scheme, colon, value = written.partition(":")
    if colon:
        in_a_scheme.add(codes.usual_form(Code(value.strip(), scheme.strip().upper())))
    return Readings(compared_meaning(written), frozenset([written]), frozenset(in_a_scheme))


def steps_in(path: str) -> tuple[str, ...] | None:
    """The steps of a path such as SR[A][B].Unit, or None if it does not begin with SR[."""
    path = path.strip()
    if path[:3].upper() != "SR[":
        return None
    found = _PATH.fullmatch(path)
    if not found:
        raise InvalidKey(f'"{path[:_LONGEST_QUOTED]}" is not of the form SR[CONCEPT] or SR[CONCEPT][CONCEPT].')
    steps = re.findall(r"\[[^\]]*\]", found[1])
    steps[0] = SR + steps[0]
    steps[-1] += found[2] or ""
    return tuple(steps)


def concept_named(step: str) -> Concept | None:
    """The concept of one step, or None if the step is something else."""
    found = _STEP.fullmatch(step)
    if not found:
        return None
    written = found[2].strip()
    if not 0 < len(written) <= _LONGEST_NAME:
        raise InvalidKey(
            f'"{step[:_LONGEST_QUOTED]}" needs a code or a meaning of up to {_LONGEST_NAME} characters between its '
            "brackets. `dicomseek values SR` lists them."
        )
    return Concept(
        f"{SR}[{compared_meaning(written)}]",
        creator="",
        written=written,
        scope=Scope.REPORT if found[1] else Scope.BELOW,
        aspect=Aspect.UNIT if found[3] else Aspect.VALUE,
    )
