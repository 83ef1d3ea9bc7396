"""What is known of vendors' private attributes. A creator is known in any letter case."""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from dicomseek.values.dictionary import vr as vrs

_NO_NAMES = ("?", "Unknown", "Private data")


class Known(NamedTuple):
    vr: str = "UN"
    name: str = ""


# pydicom lacks it, and without its VR an implicit file's value would be only bytes.
_FURTHER = {("IMAGE PRIVATE HEADER", "0065xx09"): Known("FD", "Diffusion B-Value")}


@cache
def _spellings() -> dict[str, dict[str, str]]:
    """The rows of each spelling of each creator, the usual spelling first."""
    _, *blocks = Path(__file__).with_name("private_dictionary.tsv").read_text(encoding="utf-8").split("\n\n")
    found: dict[str, dict[str, str]] = {}
    for block in blocks:
        creator, _, rows = block.partition("\n")
        found.setdefault(creator.upper(), {})[creator] = f"\n{rows}\n"
    return found


def usual_spelling(creator: str) -> str:
    """The dictionary's spelling of a creator, or the given one if it is unknown."""
    return next(iter(_spellings().get(creator.upper(), ())), creator)


@lru_cache(maxsize=16384)
def look_up(tag: str, creator: str) -> Known:
    """The VR and the name of a private element. The rows under the creator's exact spelling go first."""
    spellings = _spellings().get(creator.upper(), {})
    for rows in (spellings.get(creator, ""), *spellings.values()):
        for mask in (tag, f"{tag[:4]}xx{tag[6:]}", f"{tag[:2]}xxxx{tag[6:]}"):
            if (at := rows.find(f"\n{mask}\t")) >= 0:
                _, vr, name = rows[at + 1 : rows.index("\n", at + 1)].split("\t")
                return Known(vr if vr in vrs.ALL else "UN", "" if name in _NO_NAMES else name)
    return _FURTHER.get((creator.upper(), f"{tag[:4]}xx{tag[6:]}"), Known())
