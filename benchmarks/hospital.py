"""Made-up studies in real headers, in the shapes that a hospital has: mostly one to four files, and some hundreds."""

import random
import re
import struct
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pydicom.data import get_testdata_file

from benchmarks import copies, corpus
from benchmarks.copies import Sample
from benchmarks.corpus import Elements, element, elements

Files = Iterator[tuple[str, bytes]]

SMALL_STUDIES = 3000
STUDIES_IN_THE_MIX = 1000

_HEADERS_FROM_A_SET = 2
_OWN_UID = re.compile(rb"(?<![\d.])(?!1\.2\.840\.10008)[12]\.\d+(?:\.\d+){4,}")
_MEASURED_NUMBER = re.compile(rb"(\x40\x00\x0a\xa3DS..)\d", re.DOTALL)
# The settings and doses that differ between two exposures.
_EXPOSURE = (0x00180060, 0x00181150, 0x00181151, 0x00181152, 0x0018115E, 0x001811A0, 0x00281050, 0x00281051)


class Kind(NamedTuple):
    """A kind of study."""

    percent: int
    modalities: tuple[str, ...]
    series: tuple[int, int]
    """The least and the most in a study."""
    images: tuple[int, int] | None
    """The least and the most in a series. None takes a real series whole."""
    stand_ins: tuple[str, ...]
    """Sample files of pydicom, for when the folders have none of these modalities."""


_RADIOGRAPHS = ("RG1_UNCR.dcm", "RG3_UNCR.dcm")
KINDS = (
    Kind(50, ("CR", "DX"), (1, 3), (1, 1), _RADIOGRAPHS),
    Kind(18, ("CT",), (2, 3), None, ("CT_small.dcm",)),
    Kind(13, ("US",), (1, 1), (5, 30), ("OBXXXX1A.dcm", "US1_UNCR.dcm", "gdcm-US-ALOKA-16.dcm")),
    Kind(9, ("MR",), (3, 7), None, ("MR_small.dcm",)),
    Kind(6, ("MG",), (4, 4), (1, 1), _RADIOGRAPHS),
    Kind(4, ("SR",), (1, 1), (1, 1), ("test-SR.dcm", "reportsi.dcm")),
)


def small_studies(folder: Path) -> Files:
    """Studies of one to four one-file series, from two plain CT or MR headers of each set in the folder."""
    patterns = []
    for of_a_set in sorted(path for path in folder.iterdir() if path.is_dir()):
        samples = copies.samples_of(copies.files_in(of_a_set))
        samples = [sample for sample in samples if sample.modality in ("CT", "MR") and not sample.is_enhanced]
        patterns += random.Random(0).sample(samples, min(len(samples), _HEADERS_FROM_A_SET))
    for study in range(SMALL_STUDIES):
        chance = random.Random(study)
        yield from _study(study, [[chance.choice(patterns)]] * chance.randint(1, 4))


def mix(folders: list[Path]) -> Files:
    """Studies of each kind in its share, in no order."""
    samples = copies.samples_of(path for folder in folders for path in copies.files_in(folder))
    series_by_kind = {kind: _series_for(kind, samples) for kind in KINDS}
    for study in range(STUDIES_IN_THE_MIX):
        chance = random.Random(study)
        (kind,) = chance.choices(KINDS, [kind.percent for kind in KINDS])
        count = chance.randint(*kind.series)
        if kind.images:
            image = chance.choice(series_by_kind[kind])[0]
            series = [[image] * chance.randint(*kind.images) for _ in range(count)]
        else:
            series = chance.choices(series_by_kind[kind], k=count)
        yield from _study(study, series)


def _series_for(kind: Kind, samples: list[Sample]) -> list[list[Sample]]:
    of_the_kind = [sample for sample in samples if sample.modality in kind.modalities]
    stand_ins = copies.samples_of(Path(get_testdata_file(name)) for name in kind.stand_ins)
    return copies.series_of(of_the_kind or stand_ins)


@cache
def _pattern(path: Path) -> Elements:
    with warnings.catch_warnings(action="ignore"):
        return corpus.template_of(path)


def _study(study: int, series: list[list[Sample]]) -> Files:
    values = corpus.study_values(study)
    of_the_study = elements(**values)
    chance = random.Random(study)
    for number, samples in enumerate(series, 1):
        uid = f"{values['StudyInstanceUID']}.{number}"
        of_the_series = elements(SeriesInstanceUID=uid, SeriesNumber=number, SeriesTime=_clock(values, chance))
        for index, sample in enumerate(samples, 1):
            is_repeated = len(samples) == 1 or samples[0] is samples[-1]
            header = _anew(_pattern(sample.path), values, chance if is_repeated else None, study * 100 + number)
            of_the_image = elements(SOPInstanceUID=f"{uid}.{index}", InstanceNumber=index)
            yield (
                f"{study:06}/{number}/{index:05}.dcm",
                corpus.file(header | of_the_study | of_the_series | of_the_image),
            )


def _clock(values: dict[str, object], chance: random.Random) -> str:
    return f"{str(values['StudyTime'])[:4]}{chance.randrange(60):02}.{chance.randrange(1000):03}"


def _anew(header: Elements, values: dict[str, object], chance: random.Random | None, copy: int) -> Elements:
    """The header with the study's date and time, and other UIDs. With `chance`, its exposure is another too."""
    changed = {}
    for tag, raw in header.items():
        vr = raw[4:6]
        if vr in (b"UI", b"SQ"):
            changed[tag] = _OWN_UID.sub(lambda uid: copies.renamed(uid[0], copy), raw)
            if chance:
                changed[tag] = _MEASURED_NUMBER.sub(
                    lambda head: b"%b%d" % (head[1], chance.randint(1, 9)), changed[tag]
                )
        elif not struct.unpack_from("<H", raw, 6)[0]:  # It is empty, or binary.
            continue
        elif vr == b"DA":
            changed[tag] = element(tag, "DA", str(values["StudyDate"]).encode())
        elif vr == b"TM":
            changed[tag] = element(tag, "TM", str(values["StudyTime"])[:4].encode() + raw[12:].rstrip())
        elif chance and tag in _EXPOSURE:
            changed[tag] = element(tag, vr.decode(), b"%d" % chance.randint(20, 400))
    return header | changed
