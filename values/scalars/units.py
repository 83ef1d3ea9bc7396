"""Units of measurement in UCUM's notation, and as real reports and people misspell it.

The table is our own, since the index holds converted values and a newer library must not change what they mean.
Gray, sievert, becquerel and the degree are kinds of their own here, so that a dose never equals a dose equivalent.
"""

import math
import re
from collections import Counter
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

_LONGEST = 64
_PREFIXES = {"T": 12, "G": 9, "M": 6, "k": 3, "h": 2, "da": 1, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12}
_PREFIXES |= {"f": -15}
_BASES = ("m", "g", "s", "A", "V", "Gy", "Sv", "Bq", "mol", "T", "K", "Pa", "J", "eV", "B", "U", "deg", "Cel")
_WITHOUT_PREFIXES = ("deg", "Cel")
_OF_THEIR_OWN_KIND = ("[hnsf'U]", "[iU]", "[pH]")
# Each as a factor and a unit that is defined before it.
_WITH_PREFIXES = {
    "l": ("1/1000", "m3"),
    "L": ("1", "l"),
    "Hz": ("1", "/s"),
    "W": ("1", "J/s"),
    "C": ("1", "A.s"),
    "Ci": ("37000000000", "Bq"),
    "R": ("0.000258", "C/kg"),
    "RAD": ("0.01", "Gy"),
    "REM": ("0.01", "Sv"),
    "rad": (repr(180 / math.pi), "deg"),
    "m[Hg]": ("133322", "Pa"),
    "bar": ("100000", "Pa"),
}
_PLAIN = {
    "min": ("60", "s"),
    "h": ("60", "min"),
    "d": ("24", "h"),
    "wk": ("7", "d"),
    "a": ("365.25", "d"),
    "mo": ("1/12", "a"),
    "%": ("1/100", "1"),
    "[ppm]": ("1/1000000", "1"),
    "[in_i]": ("2.54", "cm"),
    "[ft_i]": ("12", "[in_i]"),
    "[lb_av]": ("453.59237", "g"),
}
_OTHER_SPELLINGS = {
    "HU": "[hnsf'U]",
    "[IU]": "[iU]",
    "mmHg": "mm[Hg]",
    "cc": "cm3",
    "sec": "s",
    "msec": "ms",
    "kVp": "kV",
    "kv": "kV",
    "KV": "kV",
    "degree": "deg",
    "degrees": "deg",
    "ppm": "[ppm]",
    "bpm": "/min",
    "ratio": "1",
    "{ratio}": "1",
    "pulse": "1",
    "pulses": "1",
}
_SIGNS = str.maketrans({"µ": "u", "μ": "u", "²": "2", "³": "3", "·": ".", "×": ".", "*": ".", "^": "", "°": "deg"})
_ANNOTATION = re.compile(r"\{[^{}]*\}")
_FACTOR = re.compile(r"(.*?)([+-]?[1-4])?")
# Dose reports leave the dot out of these products: mGycm, Gym2, uAs.
_WITHOUT_A_DOT = re.compile(r"(?<=Gy)(?=[cdm]?m)|(?<=Sv)(?=[cdm]?m)|(?<=A)(?=m?s\b)")
_COUNT = re.compile(r"(?i)(x-ray sources|events|pixels|frames)")


class Unit(NamedTuple):
    kind: str
    """The base units with their powers, such as Gy.m. Only units of one kind can be compared."""
    factor: Fraction
    """How many of the base units it is."""

    def in_base_units(self, number: float) -> float | None:
        """The number in the base units, exactly as far as its decimals go. None if it is too large for a double."""
        try:
            return float(Fraction(repr(number)) * self.factor)
        except OverflowError:
            return None


class _Product(NamedTuple):
    powers: Counter[str]
    factor: Fraction


@lru_cache(maxsize=1024)
def unit_of(written: str) -> Unit | None:
    """What a unit's code means, or None if it is not known."""
    text = written.strip()
    text = _OTHER_SPELLINGS.get(text, text)
    if not text or len(text) > _LONGEST:
        return None
    # UCUM takes {events} and {pixels} for the number 1, but nobody compares the two.
    if _ANNOTATION.fullmatch(text) or _COUNT.fullmatch(text):
        return Unit("{" + text.strip("{}").lower() + "}", Fraction(1))
    product = _product(_WITHOUT_A_DOT.sub(".", _ANNOTATION.sub("", text).translate(_SIGNS)))
    if not product:
        return None
    powers = sorted((base, power) for base, power in product.powers.items() if power)
    kind = ".".join(base if power == 1 else f"{base}{power}" for base, power in powers)
    return Unit(kind or "1", product.factor)


def _product(text: str) -> _Product | None:
    """Factors with dots, spaces and slashes between them. A slash divides by the next factor or bracket alone."""
    powers = Counter[str]()
    factor = Fraction(1)
    if not re.fullmatch(r"/?(\([^()]+\)|[^()./ ]+)([./ ](\([^()]+\)|[^()./ ]+))*", text):
        return None
    for operator, piece in re.findall(r"([./ ]?)(\([^()]+\)|[^()./ ]+)", text):
        part, exponent = _power(piece)
        if not part:
            return None
        if operator == "/":
            exponent = -exponent
        factor *= part.factor**exponent
        for base, power in part.powers.items():
            powers[base] += power * exponent
    return _Product(powers, factor)


def _power(piece: str) -> tuple[_Product | None, int]:
    if piece.startswith("("):
        return _product(piece[1:-1]), 1
    if piece.isascii() and piece.isdigit():
        return (_Product(Counter(), Fraction(piece)) if int(piece) else None), 1
    found = _FACTOR.fullmatch(piece)
    if not found:
        return None, 1
    return _symbol(found[1]), int(found[2] or 1)


def _symbol(symbol: str) -> _Product | None:
    """One unit with its prefix, if it has one."""
    if symbol in _OTHER_SPELLINGS:
        return _product(_OTHER_SPELLINGS[symbol])
    if whole := _atom(symbol):
        return whole
    for prefix, exponent in _PREFIXES.items():
        rest = symbol.removeprefix(prefix)
        takes_prefixes = rest in _WITH_PREFIXES or (rest in _BASES and rest not in _WITHOUT_PREFIXES)
        if takes_prefixes and (atom := _atom(rest)):
            return _Product(atom.powers, atom.factor * Fraction(10) ** exponent)
    return None


def _atom(symbol: str) -> _Product | None:
    if symbol in _BASES or symbol in _OF_THEIR_OWN_KIND:
        return _Product(Counter([symbol]), Fraction(1))
    definition = _WITH_PREFIXES.get(symbol) or _PLAIN.get(symbol)
    if not definition:
        return None
    factor, unit = definition
    product = _product(unit)
    assert product
    return _Product(product.powers, product.factor * Fraction(factor))
