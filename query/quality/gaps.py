"""The series that lack slices."""

from dicomseek.engine.queries import Json
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.stacks.gaps import GAPS_TAG

FINDING = "slice-gaps"
HAVE_GAPS: Json = {"range": {attributes.SLICE_GAPS.keyword: {"gt": 0}}}


def described(series: Header) -> str:
    """How many slices the series lacks, and which series it is."""
    missing = int(text_of(series, GAPS_TAG))
    noun = "slice" if missing == 1 else "slices"
    names = [text_of(series, attributes.named(keyword).key) for keyword in ("Modality", "SeriesDescription")]
    name = " ".join(filter(None, names)) or "the series"
    return f"{missing:,} {noun} missing from {name}"
