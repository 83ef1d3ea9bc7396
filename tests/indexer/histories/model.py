"""A folder that knows what it holds, and so what an index of it has to answer. It uses none of the indexer's code."""

import io
import os
import time
import zipfile
from collections import Counter
from typing import NamedTuple

from tests.factory import file_bytes, instance

_FIRST_MOMENT = 1_600_000_000


class Copy(NamedTuple):
    """One state of an instance. Of two copies, the one of the later moment is the newer."""

    study: int
    series: int
    number: int
    patient: str
    moment: int
    rejects: tuple[int, int, int] | None = None
    """If it is a rejection note, the study, series and number of the instance that it rejects."""

    @property
    def attributes(self):
        own = {"PatientID": self.patient, "PatientName": f"Name of {self.patient}", "ContentLabel": self.label}
        if self.rejects:
            own |= _rejecting(instance(*self.rejects))
        return instance(self.study, self.series, self.number, **own)

    @property
    def label(self):
        return f"MOMENT{self.moment}"

    @property
    def modified(self):
        return _FIRST_MOMENT + 2 * self.moment  # A ZIP keeps only even seconds.

    @property
    def entities(self):
        """Its patient, study, series and instance, each as a level with the value of that level's unique key."""
        return [(level, self.attributes[keyword]) for level, keyword in UNIQUE_KEYS.items()]


def _rejecting(image):
    series = {
        "SeriesInstanceUID": image["SeriesInstanceUID"],
        "ReferencedSOPSequence": [{"ReferencedSOPInstanceUID": image["SOPInstanceUID"]}],
    }
    study = {"StudyInstanceUID": image["StudyInstanceUID"], "ReferencedSeriesSequence": [series]}
    return {
        "SOPClassUID": "1.2.840.10008.5.1.4.1.1.88.59",
        "ConceptNameCodeSequence": [{"CodeValue": "113037", "CodingSchemeDesignator": "DCM"}],
        "CurrentRequestedProcedureEvidenceSequence": [study],
    }


UNIQUE_KEYS = {
    "patient": "PatientID",
    "study": "StudyInstanceUID",
    "series": "SeriesInstanceUID",
    "instance": "SOPInstanceUID",
}
_COUNTS = {
    "patient": "NumberOfPatientRelatedInstances",
    "study": "NumberOfStudyRelatedInstances",
    "series": "NumberOfSeriesRelatedInstances",
}
DAMAGED = "a file that is cut off in its header"
DAMAGED_BUNDLE = "a ZIP that is cut off"
TEXT = "a file that is not DICOM"


def _bytes_of(content):
    if isinstance(content, Copy):
        return file_bytes(content.attributes)
    if content == DAMAGED:
        return file_bytes(instance(99))[:190]
    if content == DAMAGED_BUNDLE:
        return _bytes_of([DAMAGED])[:-30]
    if content == TEXT:
        return b"Notes"
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as bundle:
        for position, member in enumerate(content):
            modified = member.modified if isinstance(member, Copy) else _FIRST_MOMENT
            bundle.writestr(zipfile.ZipInfo(f"IM{position}", time.localtime(modified)[:6]), _bytes_of(member))
    return stream.getvalue()


class Folder:
    """What a file holds is a Copy, one of the three constants, or a list of those, which is a ZIP."""

    def __init__(self, scratch):
        self.root = scratch / "scans"
        self.root.mkdir(parents=True)
        self.files = {}
        self.labels = set()
        """Of every copy that has ever been here."""
        self._draft = scratch / "draft"
        self._writes = 0

    def put(self, name, content):
        path = self.root / name
        path.parent.mkdir(exist_ok=True)
        self._draft.write_bytes(_bytes_of(content))
        # Two writes may fall into one tick of the file system's clock, so no two bundles get the same time.
        self._writes += 1
        modified = content.modified if isinstance(content, Copy) else _FIRST_MOMENT + self._writes
        os.utime(self._draft, (modified, modified))
        self._draft.replace(path)
        self.files[name] = content
        self.labels.update(copy.label for _, copy in self.copies())

    def delete(self, name):
        (self.root / name).unlink()
        del self.files[name]

    def rename(self, name, new_name):
        (self.root / name).replace(self.root / new_name)
        self.files[new_name] = self.files.pop(name)

    def move_and_link(self, name, target):
        """Move a subfolder, and leave a link in its place."""
        (self.root / name).resolve().rename(target)
        (self.root / name).unlink(missing_ok=True)
        (self.root / name).symlink_to(target)

    def copies(self):
        """Each with its real path."""
        for name, content in self.files.items():
            path = os.path.realpath(self.root / name)
            if isinstance(content, Copy):
                yield path, content
            elif isinstance(content, list):
                for position, member in enumerate(content):
                    if isinstance(member, Copy):
                        yield f"{path}!/IM{position}", member

    def expected(self, removed=()):
        """What `answers` has to give, if these entities have been removed."""
        kept = [(path, copy) for path, copy in self.copies() if set(removed).isdisjoint(copy.entities)]
        newest = {}
        for _, copy in sorted(kept, key=lambda pair: pair[1].moment):
            newest[copy.attributes["SOPInstanceUID"]] = copy
        with_rejected = Counter(copy.attributes["SeriesInstanceUID"] for copy in newest.values())
        rejected = {instance(*copy.rejects)["SOPInstanceUID"] for copy in newest.values() if copy.rejects}
        newest = {uid: copy for uid, copy in newest.items() if uid not in rejected}
        counts = Counter(entity for copy in newest.values() for entity in copy.entities[:-1])
        return {
            "series with their rejected instances": dict(with_rejected),
            "paths": sorted(path for path, copy in kept if copy.attributes["SOPInstanceUID"] in newest),
            "instances": sorted((uid, copy.patient, copy.label) for uid, copy in newest.items()),
            "counts": dict(counts),
            "studies by patient": dict(
                Counter((copy.patient, copy.attributes["StudyInstanceUID"]) for copy in newest.values())
            ),
            "studies with outdated values": 0,
        }

    def answers(self, archive):
        """What the archive says, through its public methods."""
        found = list(archive.find(["PatientID", "SOPInstanceUID", "ContentLabel"], level="instance"))
        counts = {}
        for level, count in _COUNTS.items():
            for answer in archive.find([UNIQUE_KEYS[level], count], level=level):
                counts[level, answer[UNIQUE_KEYS[level]].value] = answer[count].value
        studies = {}
        for patient in sorted(value for level, value in counts if level == "patient"):
            for study in archive.find(PatientID=patient, level="study"):
                studies[study.PatientID, study.StudyInstanceUID] = study.NumberOfStudyRelatedInstances
        with_rejected = {}
        for series in archive.find(level="series", include_rejected=True):
            with_rejected[series.SeriesInstanceUID] = series.NumberOfSeriesRelatedInstances
        outdated = sorted(self.labels - {answer.ContentLabel for answer in found})
        return {
            "series with their rejected instances": with_rejected,
            "paths": sorted(archive.paths()),
            "instances": sorted((answer.SOPInstanceUID, answer.PatientID, answer.ContentLabel) for answer in found),
            "counts": counts,
            "studies by patient": studies,
            "studies with outdated values": archive.count(ContentLabel=["NONE", *outdated], level="study"),
        }


def remove(archive, entity):
    """Returns whether the archive held it."""
    level, value = entity
    return bool(archive.remove({UNIQUE_KEYS[level]: value}, level=level))


def assert_one_run_heals(archive, folder, removed=()):
    archive.index(folder.root, prune=True)
    assert folder.answers(archive) == folder.expected(removed)
    assert archive.check().problems == ()
