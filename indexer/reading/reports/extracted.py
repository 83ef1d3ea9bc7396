"""What has been taken from a report."""

import re
import unicodedata
from typing import NamedTuple

from dicomseek.values.headers.encapsulated import LONGEST_TEXT, Gap

# Controls, surrogates, glyphs of private use, and what stands for an unknown character.
_NO_TEXT = re.compile("[\0-\x08\x0e-\x1f\x7f-\x9f\ud800-\uf8ff\ufffd-\uffff]")


class Extracted(NamedTuple):
    text: str = ""
    gap: Gap | None = None


def from_passages(passages: list[str], gap: Gap | None = None) -> Extracted:
    """The passages as one line each, within the limit. Ligatures and presentation forms become plain letters."""
    lines = []
    for passage in passages:
        words = _NO_TEXT.sub(" ", unicodedata.normalize("NFKC", passage)).split()
        if words:
            lines.append(" ".join(words))
    text = "\n".join(lines)
    if len(text) > LONGEST_TEXT:
        return Extracted(text[:LONGEST_TEXT], Gap.CUT)
    if text:
        return Extracted(text, gap)
    return Extracted(gap=Gap.SCAN if gap in (None, Gap.SOME_SCANS) else gap)
